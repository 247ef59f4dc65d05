"""Vectors and rotations, and the plain data and compiler that every kernel is written with."""
