"""The plant as a process: its paced loop, and its links to the controller and the operator."""
