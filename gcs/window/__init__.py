"""The window and its views: all that imports Qt."""
