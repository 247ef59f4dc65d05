"""A point of a route, with what is asked of the leg to it."""

from typing import NamedTuple

from rotorloop.geometry.vector import Vec3
from rotorloop.guidance.missions.envelope import Speeds


class Waypoint(NamedTuple):
    """A point that the path goes through."""

    position: Vec3
    where: str  # its location in the input, for messages
    speeds: Speeds = Speeds()  # on the leg to it
    wait: float | None = None  # s at rest there; None passes through
