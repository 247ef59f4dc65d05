"""Turns a mission and the operator's commands into a setpoint for every tick."""
