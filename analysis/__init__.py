"""Analysis of flights: sweeps, margins, replay and parameter fitting."""
