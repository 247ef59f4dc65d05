"""The points of a loiter's circle."""

import math

from rotorloop.geometry.vector import Vec3

_MAX_STEP = math.radians(10)
_MAX_BULGE = 0.05  # m; of the circle over the line between two points


def angle_step(radius: float) -> float:
    """Return the largest angle between two points of a circle, in rad."""
    return min(_MAX_STEP, math.sqrt(8 * _MAX_BULGE / abs(radius)))


def arc(origin: Vec3, centre: Vec3, radius: float, angle: float, climb: float) -> list[Vec3]:
    """Return points that go `angle` rad around `centre`, clockwise if `radius` is positive.

    They start at a tangent from `origin`, or at the nearest point if that is inside the circle.
    On the way they rise by `climb`, to the height of `centre`.
    """
    sense = -math.copysign(1.0, radius)
    radius = abs(radius)
    x, y, _ = origin - centre
    first = math.atan2(y, x) + sense * math.acos(radius / max(math.hypot(x, y), radius))
    count = max(math.ceil(angle / angle_step(radius)), 1)
    points = []
    for n in range(count + 1):
        bearing = first + sense * angle * n / count
        height = climb * (n / count - 1)
        points.append(centre + Vec3(radius * math.cos(bearing), radius * math.sin(bearing), height))
    return points
