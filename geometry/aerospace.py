"""Converts to the frames of PX4 and ArduPilot. Each conversion is its own inverse.

Their world is north, east, down (NED), and their body is forward, right, down (FRD).
"""

import math
from collections.abc import Sequence

from rotorloop.geometry.rotation import Quat
from rotorloop.geometry.vector import Vec3


def ned(world: Sequence[float]) -> Vec3:
    east, north, up = world
    return Vec3(north, east, -up)


def frd(body: Sequence[float]) -> Vec3:
    forward, left, up = body
    return Vec3(forward, -left, -up)


def ned_attitude(attitude: Sequence[float]) -> Quat:
    w, x, y, z = (math.sqrt(0.5) * part for part in attitude)
    return Quat(w + z, x + y, x - y, w - z)


def ned_yaw(yaw: float) -> float:
    """Convert from counter-clockwise from east to clockwise from north, within half a turn."""
    return math.remainder(math.pi / 2 - yaw, math.tau)
