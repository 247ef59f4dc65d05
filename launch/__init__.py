"""The command line, the processes of `rotorloop fly`, and timing measurements."""
