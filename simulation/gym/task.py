"""The default observation and reward of `rotorloop/Track-v0`, and what its actions mean.

Each function takes the arrays of one vehicle, or arrays with one row for each of many.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rotorloop.controller.outer.outputs import Rates
from rotorloop.geometry.vector import Floats

ACTION_SCALE = (1.0, 6.0, 6.0, 3.0)  # weights of thrust, then rad/s about each body axis


def observe(
    state: SimpleNamespace, setpoint: SimpleNamespace, last_action: ArrayLike
) -> NDArray[np.float32]:
    """Return 22 numbers: five vectors in the body frame, the body rates and the last action.

    The vectors are the errors of the position and the velocity, the desired acceleration, the
    world's z axis, and the desired heading as a unit vector.
    """
    yaw = np.asarray(setpoint.yaw)
    # The vehicles are on the last axis here, so that numpy's loops are long.
    world = np.zeros((3, 5, *yaw.shape))
    world[:, 0] = (setpoint.position - state.position).T
    world[:, 1] = (setpoint.velocity - state.velocity).T
    world[:, 2] = setpoint.acceleration.T
    world[2, 3] = 1.0
    world[0, 4], world[1, 4] = np.cos(yaw), np.sin(yaw)
    body = _to_body(state.attitude, world).T.reshape(*yaw.shape, 15)
    return np.concatenate([body, state.angular_velocity, last_action], axis=-1, dtype=np.float32)


def reward(truth: SimpleNamespace, setpoint: SimpleNamespace, action: ArrayLike) -> Floats:
    """Return 1 on the setpoint and at rest, and less, down to 0, for each kind of error."""
    w, x, y, z = truth.attitude.T
    heading = np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    heading_error = np.abs((heading - setpoint.yaw + np.pi) % (2 * np.pi) - np.pi)
    distance, rate = _length(truth.position - setpoint.position), _length(truth.angular_velocity)
    return np.asarray(np.exp(-2.0 * distance - 0.5 * heading_error - 0.1 * rate))


def to_rates(
    action: ArrayLike, vehicle: SimpleNamespace, action_scale: ArrayLike = ACTION_SCALE
) -> Rates:
    """Return what a control law must answer to do what `action` does in the environment."""
    scaled = np.clip(np.asarray(action, float), -1.0, 1.0) * np.asarray(action_scale, float)
    return Rates(vehicle.mass * vehicle.gravity * (1.0 + scaled[0]), scaled[1:])


def _to_body(attitude: Floats, vectors: Floats) -> Floats:
    """Rotate `vectors`, whose first axis is x, y and z, from the world into the body frame."""
    w, x, y, z = np.ascontiguousarray(attitude.T)
    a, b, c = vectors
    d, e, f = 2 * (b * z - c * y), 2 * (c * x - a * z), 2 * (a * y - b * x)
    return np.array(
        [a + w * d + e * z - f * y, b + w * e + f * x - d * z, c + w * f + d * y - e * x]
    )


def _length(vectors: Floats) -> Any:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))
