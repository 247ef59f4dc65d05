"""Users' controllers in Python: files, classes, instances and functions."""
