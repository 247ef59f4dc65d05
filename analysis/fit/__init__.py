"""Fits a vehicle to measurements, through the kernels that fly it."""
