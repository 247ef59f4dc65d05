"""One flight in one process, as `rotorloop sim` and `simulate` fly it."""
