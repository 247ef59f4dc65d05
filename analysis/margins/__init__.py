"""Stability margins of any controller, measured from its flights."""
