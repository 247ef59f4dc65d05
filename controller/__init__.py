"""The flight core in Python and C, the ways to replace it, and the controller node."""
