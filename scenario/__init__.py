"""The typed scenario, the bundled scenarios and vehicles, and readers of users' files."""
