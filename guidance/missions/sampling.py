"""Evaluates a list of segments at many times at once."""

import math
from collections.abc import Sequence

import numpy as np

from rotorloop.geometry.vector import Floats
from rotorloop.guidance.missions.curve import ORDERS
from rotorloop.guidance.segment import TERMS, Segment


class Trajectory:
    """A mission's x, y, z and yaw as functions of time."""

    def __init__(self, segments: Sequence[Segment]) -> None:
        self.durations = np.array([segment.duration for segment in segments])
        self.starts = np.append(0.0, np.cumsum(self.durations[:-1]))
        self._coefficients = np.zeros((len(segments), TERMS, 4))
        for terms, segment in zip(self._coefficients, segments, strict=True):
            position, angles = segment.position, segment.angles
            for power in range(position.terms):
                terms[power, :3] = position.coefficients[power]
            for power in range(angles.terms):
                terms[power, 3] = angles.coefficients[power].z
        waves = np.array([(s.amplitude, s.frequency, s.phase) for s in segments])
        self._amplitude, self._frequency, self._phase = waves.transpose(1, 0, 2)
        self.moves = self._coefficients[:, 1:, :3].any(axis=(1, 2))  # apart from its sinusoid
        slowest = np.where(self._amplitude != 0, np.abs(self._frequency), np.inf).min(axis=1)
        self.periods = 2 * math.pi / np.maximum(slowest, 1e-9)  # s; 0 if there is no sinusoid

    def at(self, times: Floats, order: int = 0) -> Floats:
        """Return a derivative at `times`, as (times, 4)."""
        i = np.searchsorted(self.starts[1:], times, side="right")
        t = (times - self.starts[i])[:, None]
        values = np.zeros((len(times), 4))
        for power in reversed(range(order, TERMS)):
            values = values * t + math.perm(power, order) * self._coefficients[i, power]
        if self._amplitude.any():
            angle = self._frequency[i] * t + self._phase[i] + order * math.pi / 2
            values[:, :3] += self._amplitude[i] * self._frequency[i] ** order * np.sin(angle)
        return values

    def states(self, times: Floats) -> Floats:
        """Return position to snap at `times`, as (times, ORDERS, 4)."""
        return np.stack([self.at(times, order) for order in range(ORDERS)], axis=1)
