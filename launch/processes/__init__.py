"""Starts, places, supervises and stops the process of each node."""
