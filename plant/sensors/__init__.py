"""The simulated sensors: sampling, delay, noise and bias."""
