"""The simulated world: rigid body, rotors, air, ground, sensors and faults."""
