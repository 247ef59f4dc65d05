"""The equations of motion: rigid body, motors, rotors, air and ground contact."""
