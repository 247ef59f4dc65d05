"""Evaluates planned segments with scipy, for the tests of the mission planner."""

import json

import numpy as np
from scipy.interpolate import PPoly


def norm(vectors):
    return np.linalg.norm(vectors, axis=-1)


class Sampled:
    """Segments as x, y, z and yaw. `t` holds times from their start to their end."""

    def __init__(self, segments, step=0.02):
        terms = [
            [(*s.position.coefficients[i], s.angles.coefficients[i].z) for s in segments]
            for i in reversed(range(10))
        ]
        self.breaks = np.cumsum([0, *(s.duration for s in segments)])
        self.polynomial = PPoly(terms, self.breaks)
        self.waves = np.array([(s.amplitude, s.frequency, s.phase) for s in segments])
        self.end = self.breaks[-1]
        self.t = np.linspace(0, self.end, min(int(self.end / step) + 2, 200_000))

    def __call__(self, order=0, t=None):
        t = self.t if t is None else np.atleast_1d(t)
        i = np.searchsorted(self.breaks[1:-1], t, side="right")
        amplitude, frequency, phase = self.waves[i].transpose(1, 0, 2)
        angle = frequency * (t - self.breaks[i])[:, None] + phase
        values = self.polynomial(t, order)
        values[:, :3] += (amplitude * (1j * frequency) ** order * np.exp(1j * angle)).imag
        return values

    def largest_jump(self):
        """The largest step in position to snap, from one segment to the next."""
        joints = self.breaks[1:-1]
        steps = [self(n, joints - 1e-10) - self(n, joints + 1e-10) for n in range(5)]
        return np.abs(steps).max(initial=0)

    def rests_at(self, t):
        return max(np.abs(self(order, t)).max() for order in range(1, 5)) < 1e-4


def ground_station_plan(*items, **keys):
    """A .plan file at 45 N, 7 E. An item is a command, four parameters, east, north and up."""
    entries = []
    for command, params, *place in items:
        east, north, up = place or (0, 0, 0)
        position = [45 + north / 111_132, 7 + east / 78_847] if place else [0, 0]
        entries.append({"command": command, "frame": 3, "params": [*params, *position, up]})
    mission = {"plannedHomePosition": [45, 7, 300], "hoverSpeed": 5, "items": entries, **keys}
    return json.dumps({"fileType": "Plan", "mission": mission})
