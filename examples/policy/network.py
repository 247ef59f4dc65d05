"""A neural network of one layer, whose weights are one vector."""

import numpy as np

INPUTS, OUTPUTS = 22, 4
SIZE = INPUTS * OUTPUTS

# The observation in a hover on the setpoint: only the z axis and the heading are not zero.
HOVER = np.zeros(INPUTS, np.float32)
HOVER[[11, 12]] = 1.0


def act(weights, observations):
    """Return the actions for rows of observations. `weights` may be a stack of networks too."""
    return np.tanh((observations - HOVER) @ weights.reshape(*weights.shape[:-1], INPUTS, OUTPUTS))
