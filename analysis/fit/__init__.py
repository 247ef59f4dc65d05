"""Fits a vehicle's parameters to measurements, with the plant's own kernels as the model."""
