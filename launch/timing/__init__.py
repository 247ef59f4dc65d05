"""`rotorloop timing`: the stack against the wall clock, and a controller against delay."""
