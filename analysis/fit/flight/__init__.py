"""`rotorloop fit flight` and `rotorloop fit check`: a vehicle beside its flights."""
