"""The reference while an autopilot chooses its own timing: the nearest point of a straight leg."""

import math
from collections.abc import Sequence

from rotorloop.geometry.vector import Vec3


class Legs:
    """The legs between some corners. Leg i leads to corner i + 1."""

    def __init__(self, corners: Sequence[Vec3]) -> None:
        self.corners = list(corners)
        self.misses = [math.inf] * len(self.corners)  # m; how near the vehicle came to each
        self._nearest = 0

    def follow(self, position: Vec3, leg: int) -> None:
        """Take in where the vehicle is, and which leg the autopilot says that it flies.

        An autopilot rounds its corners, so the leg before or after may be the nearest.
        """
        near = range(max(leg - 1, 0), min(leg + 2, len(self.corners) - 1))
        self._nearest = min(near, key=lambda i: math.dist(position, self._project(position, i)))
        for i in range(near.start, near.stop + 1):
            self.misses[i] = min(self.misses[i], math.dist(position, self.corners[i]))

    def reference(self, position: Vec3) -> Vec3:
        return self._project(position, self._nearest)

    def _project(self, position: Vec3, leg: int) -> Vec3:
        (ax, ay, az), (bx, by, bz) = self.corners[leg : leg + 2]
        x, y, z = position
        dx, dy, dz = bx - ax, by - ay, bz - az
        along = (x - ax) * dx + (y - ay) * dy + (z - az) * dz
        part = min(max(along / (dx * dx + dy * dy + dz * dz or 1.0), 0.0), 1.0)
        return Vec3(ax + part * dx, ay + part * dy, az + part * dz)
