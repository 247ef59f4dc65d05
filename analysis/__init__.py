"""What is worked out from flights: sweeps, margins, replay and fitting."""
