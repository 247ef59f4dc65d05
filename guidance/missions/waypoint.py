"""A point of a route, with what is asked of the leg to it."""

import math
from typing import NamedTuple

from rotorloop.geometry.vector import Vec3
from rotorloop.guidance.missions.limits.envelope import Speeds


class Heading(NamedTuple):
    """A heading to turn to."""

    angle: float  # rad; counter-clockwise from east, or from the last heading if `relative`
    relative: bool = False
    direction: int = 0  # 1 turns counter-clockwise, -1 clockwise, 0 the shorter way
    rate: float = math.inf  # rad/s; the limit for a turn on the spot


class Waypoint(NamedTuple):
    """A point that the path goes through. At the place of the one before, it turns on the spot."""

    position: Vec3
    where: str  # its location in the input, for messages
    speeds: Speeds = Speeds()  # on the leg to it
    wait: float | None = None  # s at rest there; None passes through
    heading: Heading | None = None  # reached on the leg to it
