"""Converts from the frames and motor numbers of PX4 and ArduPilot to rotorloop's.

Their body frame is forward, right, down, and their world is north, east, down.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment
from scipy.spatial.transform import Rotation

from rotorloop.geometry.vector import Floats
from rotorloop.scenario.flight_logs.signals import X_DIRECTIONS, X_SPINS, LoggedSeries

BODY = np.diag([1.0, -1.0, -1.0])
WORLD = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])


def rotated(matrix: Floats, signal: LoggedSeries | None) -> LoggedSeries | None:
    return LoggedSeries(signal.t, signal.values @ matrix.T) if signal else None


def converted_attitude(signal: LoggedSeries | None) -> LoggedSeries | None:
    """Convert an attitude that is given as w, x, y, z, or as roll, pitch and yaw in degrees."""
    if signal and signal.values.shape[1] == 4:
        signal = signal.where(np.abs(np.linalg.norm(signal.values, axis=1) - 1) < 0.1)
    if not signal:
        return None
    if signal.values.shape[1] == 4:
        theirs = Rotation.from_quat(signal.values, scalar_first=True)
    else:
        theirs = Rotation.from_euler("xyz", signal.values, degrees=True)
    ours = Rotation.from_matrix(WORLD) * theirs * Rotation.from_matrix(BODY)
    return LoggedSeries(signal.t, ours.as_quat(scalar_first=True))


def directions(bearings: ArrayLike) -> Floats:
    """Return unit vectors in the body frame, for angles in degrees clockwise from the nose."""
    angles = np.radians(bearings)
    return np.column_stack([np.cos(angles), np.sin(-angles), np.zeros_like(angles)]).round(15)


def rotor_order(positions: Floats, spins: NDArray[np.int64]) -> list[int]:
    """Return the indices of the front right, rear left, front left and rear right rotors.

    A plus frame fits in two ways, and then the spins decide.
    """
    offsets = positions - positions.mean(axis=0)
    likeness = X_DIRECTIONS @ offsets.T / np.abs(offsets).max() + 1e-3 * np.outer(X_SPINS, spins)
    return [int(i) for i in linear_sum_assignment(likeness, maximize=True)[1]]
