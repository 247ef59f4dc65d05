"""Reads users' tables of numbers: CSV and similar text files."""
