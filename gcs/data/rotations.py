"""Vectorized attitude conversions for display. Quaternions are w, x, y, z along the last axis."""

import numpy as np

from rotorloop.geometry.rotation import Quat, to_matrix
from rotorloop.geometry.vector import Floats


def euler_degrees(q: Floats) -> Floats:
    """Return roll, pitch and yaw in the 3-2-1 order. With y left, positive pitch is nose down."""
    w, x, y, z = q.T
    roll = np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    pitch = np.arcsin(np.clip(2 * (w * y - z * x), -1, 1))
    yaw = np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    return np.asarray(np.degrees([roll, pitch, yaw]).T)


def rotation_vector_degrees(to: Floats, start: Floats) -> Floats:
    """Return the rotation vector from `start` to `to`, about the world's axes, the short way."""
    (a, b, c, d), (w, x, y, z) = to.T, start.T
    scalar = a * w + b * x + c * y + d * z
    vector = np.array(
        [
            b * w - a * x - c * z + d * y,
            c * w - a * y - d * x + b * z,
            d * w - a * z - b * y + c * x,
        ]
    )
    sine = np.sqrt((vector * vector).sum(axis=0))
    angle = np.copysign(2 * np.arctan2(sine, np.abs(scalar)), scalar)
    return np.asarray(np.degrees(vector * angle / np.maximum(sine, 1e-300)).T)


def rotation_matrix(q: Floats) -> Floats:
    """Return the rotation matrix of one attitude. Its columns are the body's axes."""
    return np.array(to_matrix(Quat(*q.tolist())))
