"""Guidance, and the flight core that follows it."""
