"""Flies PX4 or ArduPilot on the plant: their simulator links, and a MAVLink ground station."""
