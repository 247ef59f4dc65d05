"""The panel from which the operator commands the flight."""
