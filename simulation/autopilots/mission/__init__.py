"""Flies the scenario's mission over MAVLink, and scores what was really asked."""
