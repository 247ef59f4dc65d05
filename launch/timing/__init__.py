"""`rotorloop timing`: measures the real-time loop against a bare ZeroMQ echo."""
