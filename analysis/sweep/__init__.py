"""Parameter sweeps and Monte Carlo studies: many flights of one scenario, with keys varied."""
