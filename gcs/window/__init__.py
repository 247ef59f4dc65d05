"""The window and its views. Only this package imports Qt."""
