"""Vectors, rotations, and masks of rows."""
