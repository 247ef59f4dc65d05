"""What is particular to ArduCopter."""
