"""The reference while an autopilot chooses its own timing: the nearest point of a straight leg."""

import itertools
import math
from collections.abc import Sequence

from rotorloop.geometry.vector import Vec3

_DESCENT = 0.5  # m
_LOOK_BACK = 3.0  # m; an autopilot counts each waypoint within its acceptance radius as reached


class Legs:
    """The legs between some corners. Leg i leads to corner i + 1."""

    def __init__(self, corners: Sequence[Vec3]) -> None:
        self.corners = list(corners)
        lengths = itertools.starmap(math.dist, itertools.pairwise(corners))
        self._along = list(itertools.accumulate(lengths, initial=0.0))  # m; to each corner
        self.misses = [math.inf] * len(self.corners)  # m; how near the vehicle came to each
        self.leg = 0  # the one that the autopilot says that it flies
        self._nearest = 0

    def follow(self, position: Vec3, leg: int) -> None:
        """Take in where the vehicle is, and which leg the autopilot says that it flies.

        An autopilot rounds its corners, so an earlier leg or the next may be the nearest.
        """
        corners, first = self.corners, max(leg - 1, 0)
        while first and self._along[leg] - self._along[first] < _LOOK_BACK:
            first -= 1
        near = range(first, min(leg + 2, len(corners) - 1))
        if leg == len(corners) - 2 and position.z < corners[leg].z - _DESCENT:
            near = range(leg, leg + 1)  # it has begun to land, so no leg overhead counts
        self._nearest = min(near, key=lambda i: math.dist(position, self._project(position, i)))
        # A later corner may be at the same place, and must still be flown to in its turn.
        for i in range(min(self.leg, leg), leg + 2):
            self.misses[i] = min(self.misses[i], math.dist(position, corners[i]))
        self.leg = leg

    def reference(self, position: Vec3) -> Vec3:
        return self._project(position, self._nearest)

    def _project(self, position: Vec3, leg: int) -> Vec3:
        (ax, ay, az), (bx, by, bz) = self.corners[leg : leg + 2]
        x, y, z = position
        dx, dy, dz = bx - ax, by - ay, bz - az
        along = (x - ax) * dx + (y - ay) * dy + (z - az) * dz
        part = min(max(along / (dx * dx + dy * dy + dz * dz or 1.0), 0.0), 1.0)
        return Vec3(ax + part * dx, ay + part * dy, az + part * dz)
