"""Vectors and rotations."""
