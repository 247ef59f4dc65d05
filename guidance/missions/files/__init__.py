"""Readers for each format of mission file."""
