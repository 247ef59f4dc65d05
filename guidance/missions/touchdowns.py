"""Adds the waypoints that keep a route safe near the ground."""

import math

from rotorloop.geometry.vector import Vec3
from rotorloop.guidance.missions.limits.checks import GROUND_LEVEL
from rotorloop.guidance.missions.waypoint import Waypoint
from rotorloop.scenario.clearances import ground_clearance, landing_profile
from rotorloop.scenario.model import Scenario

_REST = 1.0  # s; the shortest stay on the ground
# At a setpoint of zero, a vehicle may float just above the ground, and a large one higher. So the
# setpoint goes under it: by a fixed depth in m, plus a fraction of the arm.
_PRESS_DEPTH, _PRESS_FRACTION = 0.005, 0.015
_ABOVE = 1e-3  # m; within this horizontal distance, one point is straight above another
_MIN_STEP = 0.01  # m; a point is not added this close to another


def with_touchdowns(scenario: Scenario, route: list[Waypoint]) -> list[Waypoint]:
    """Return the route with a vertical descent to each point on the ground, and a climb from it.

    No leg of `route` may run along the ground. After a take-off, guidance does the last landing,
    because it can tell when the vehicle is down. The route then ends above its last point.
    """
    result = route[:1]
    for point in route[1:]:
        before = result[-1]
        # The vehicle turns only in the air: after the climb, and before the descent.
        if before.position.z < GROUND_LEVEL <= point.position.z:
            above = _above(scenario, before.position, point.position)
            result.append(point._replace(position=above, wait=0.0, heading=None))
        elif point.position.z < GROUND_LEVEL <= before.position.z:
            stop = point._replace(
                position=_above(scenario, point.position, before.position), wait=0.0
            )
            result += [*_leave_low_air(scenario, before, stop), stop]
            if point is not route[-1] or not scenario.starts_on_ground or point.wait:
                result += _descent(scenario, stop.position.z, point._replace(heading=None))
            continue
        elif point.position.z < GROUND_LEVEL:  # it is down already
            point = point._replace(position=before.position, heading=None)
        result += [*_leave_low_air(scenario, result[-1], point), point]
    return result


def _above(scenario: Scenario, ground: Vec3, other: Vec3) -> Vec3:
    """Return where to stop above `ground`, on the way to or from `other`."""
    if math.dist(ground[:2], other[:2]) < _ABOVE:
        return other
    height = min(other.z, landing_profile(scenario).approach_height)
    return ground._replace(z=max(height, ground_clearance(scenario)))


def _descent(scenario: Scenario, height: float, point: Waypoint) -> list[Waypoint]:
    """Return the steps in which a descent from `height` to `point` slows down."""
    profile = landing_profile(scenario)
    steps = []
    speeds = point.speeds
    for level, speed in (
        (profile.approach_height, profile.approach_speed),
        (profile.flare_height, profile.landing_speed),
    ):
        if level < height - _MIN_STEP:
            position = point.position._replace(z=level)
            steps.append(point._replace(position=position, speeds=speeds, wait=None))
        speeds = speeds._replace(descent=min(speeds.descent, speed))
    down = point.position._replace(z=-_PRESS_DEPTH - _PRESS_FRACTION * scenario.vehicle.frame.reach)
    return [
        *steps,
        point._replace(position=down, speeds=speeds, wait=max(point.wait or 0.0, _REST)),
    ]


def _leave_low_air(scenario: Scenario, start: Waypoint, end: Waypoint) -> list[Waypoint]:
    """Return a point that splits a leg with one low end, so that only that part tilts less."""
    a, b = start.position, end.position
    clear = 2 * scenario.vehicle.frame.reach  # above this, the envelope allows any tilt
    low, high = sorted((a.z, b.z))
    if low >= clear / 2 or high <= 2 * clear + _MIN_STEP or math.dist(a[:2], b[:2]) < _ABOVE:
        return []
    return [end._replace(position=a + (clear - a.z) / (b.z - a.z) * (b - a), wait=None)]
