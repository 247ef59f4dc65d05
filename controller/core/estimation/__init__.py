"""The state estimator. estimator.py runs one tick of it."""
