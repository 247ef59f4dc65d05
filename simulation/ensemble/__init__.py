"""Many flights of one scenario: how they differ, and how they fly side by side."""
