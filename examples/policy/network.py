"""A neural network with one hidden layer, whose weights are one vector."""

import numpy as np

INPUTS, HIDDEN, OUTPUTS = 22, 6, 4
SIZE = (INPUTS + OUTPUTS) * HIDDEN


def act(weights, observations):
    """Return the actions for rows of observations. `weights` may be a stack of networks too."""
    first, second = np.split(weights, [INPUTS * HIDDEN], axis=-1)
    stack = weights.shape[:-1]
    # In a hover on the setpoint, only the z axis and the heading are not zero.
    errors = observations.copy()
    errors[..., [11, 12]] -= 1.0
    hidden = np.tanh(errors @ first.reshape(*stack, INPUTS, HIDDEN))
    return np.tanh(hidden @ second.reshape(*stack, HIDDEN, OUTPUTS))
