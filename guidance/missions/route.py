"""Plans a path within the vehicle's limits through waypoints, which have no times."""

import itertools
import math

import numpy as np

from rotorloop.geometry.vector import vec3
from rotorloop.guidance.missions.checks import GROUND_LEVEL, advice_to_raise, check_range, warn
from rotorloop.guidance.missions.curve import Curve, hold, join
from rotorloop.guidance.missions.envelope import Envelope, Performance, Speeds
from rotorloop.guidance.missions.touchdowns import with_touchdowns
from rotorloop.guidance.missions.waypoint import Waypoint
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.fields import MAX_DURATION
from rotorloop.scenario.mission import MAX_WAYPOINTS
from rotorloop.scenario.model import Scenario

_MERGE_DISTANCE = 1e-3  # m; closer waypoints are merged
_TAKE_OFF_HEIGHT = 1.0  # m; the height of the take-off when the first point is on the ground
_MIN_DURATION = 1.0  # s


def plan_route(scenario: Scenario, route: list[Waypoint]) -> Curve:
    """Return a path from rest at the vehicle, through the waypoints, to rest at the last one.

    If the vehicle takes off first, the path starts above it.
    """
    from rotorloop.guidance.missions.shape import shapes_through  # these import scipy
    from rotorloop.guidance.missions.speed_profile import time_parameterize

    _check_points(scenario, route)
    performance = Performance(scenario)
    if speed := scenario.mission.speed:
        level = performance.envelope(Speeds(speed))
        if level.speed_limited_by:
            warn(
                f"mission.speed = {speed:g} is held down by {level.speed_limited_by}; "
                f"flying at {level.speeds.total:.3g} m/s"
            )
    route = _prepend_start(scenario, route)
    if scenario.has_ground:
        _check_clear_of_ground(scenario, route)
        route = with_touchdowns(scenario, route)
    points = np.array([waypoint.position for waypoint in route])
    leg_envelopes = [_envelope_between(performance, *pair) for pair in itertools.pairwise(route)]
    _check_duration(route, [leg.speeds.total for leg in leg_envelopes])
    stops = [i for i, waypoint in enumerate(route) if waypoint.wait is not None]
    curves = [hold(points[0], route[0].wait)] if route[0].wait else []
    for first, last, shape in shapes_through(points, stops, scenario.has_ground):
        curves.append(time_parameterize(shape, leg_envelopes[first:last]))
        if wait := route[last].wait:
            curves.append(hold(points[last], wait))
    return join(curves or [hold(points[0], _MIN_DURATION)])


def _prepend_start(scenario: Scenario, route: list[Waypoint]) -> list[Waypoint]:
    """Return the route with the vehicle's start in front, and with repeated points merged."""
    start = vec3(scenario.initial.position)
    if scenario.starts_on_ground:
        remaining = itertools.dropwhile(
            lambda w: math.dist(w.position, start) < GROUND_LEVEL, route
        )
        route = list(remaining) or route[-1:]
        height = route[0].position.z
        start = start._replace(z=height if height >= GROUND_LEVEL else _TAKE_OFF_HEIGHT)
    merged = [Waypoint(start, "initial.position")]
    for waypoint in route:
        last = merged[-1]
        if math.dist(waypoint.position, last.position) >= _MERGE_DISTANCE:
            merged.append(waypoint)
        elif waypoint.wait is not None:
            merged[-1] = last._replace(wait=(last.wait or 0.0) + waypoint.wait)
    return merged


def _envelope_between(performance: Performance, start: Waypoint, end: Waypoint) -> Envelope:
    """Return the limits for the leg from `start` to `end`."""
    a, b = start.position, end.position
    slope = (b.z - a.z) / math.dist(a, b)
    return performance.envelope(end.speeds, slope, max(min(a.z, b.z), GROUND_LEVEL))


def _check_points(scenario: Scenario, route: list[Waypoint]) -> None:
    if len(route) > MAX_WAYPOINTS:
        raise InputError(
            f"{route[MAX_WAYPOINTS].where}: is past the limit of {MAX_WAYPOINTS:,} waypoints; "
            "thin them out"
        )
    check_range(np.array([waypoint.position for waypoint in route]), lambda i: route[i].where)
    lowest = min(route, key=lambda waypoint: waypoint.position.z)
    if scenario.has_ground and lowest.position.z < 0:
        raise InputError(
            f"{lowest.where}: z = {lowest.position.z:g} m is under the ground; "
            f"{advice_to_raise(scenario, lowest.position.z)}"
        )


def _check_clear_of_ground(scenario: Scenario, route: list[Waypoint]) -> None:
    """Refuse a leg along the ground."""
    for before, after in itertools.pairwise(route):
        a, b = before.position, after.position
        if max(a.z, b.z) < GROUND_LEVEL < math.dist(a, b):
            raise InputError(
                f"{after.where}: the leg to it runs along the ground; "
                f"{advice_to_raise(scenario, 0.0)}"
            )


def _check_duration(route: list[Waypoint], speeds: list[float]) -> None:
    """Refuse a route that takes too long."""
    elapsed = route[0].wait or 0.0
    for (before, after), speed in zip(itertools.pairwise(route), speeds, strict=True):
        elapsed += math.dist(before.position, after.position) / speed + (after.wait or 0)
        if elapsed > MAX_DURATION:
            raise InputError(
                f"{after.where}: is not reached within {MAX_DURATION:g} s at {speed:.3g} m/s; "
                "check the units, shorten the mission or raise its speed"
            )
