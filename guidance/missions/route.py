"""Plans a path within the vehicle's limits through waypoints, which have no times."""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rotorloop.geometry.vector import Floats, vec3
from rotorloop.guidance.missions.curve import Curve, hold, join
from rotorloop.guidance.missions.headings import (
    TurnLimits,
    turn_limits,
    turn_on_the_spot,
    with_yaws,
)
from rotorloop.guidance.missions.limits.advice import advice_for_speed
from rotorloop.guidance.missions.limits.checks import GROUND_LEVEL, advice_to_raise, check_range
from rotorloop.guidance.missions.limits.conditions import (
    ceiling_problem,
    planning_height,
    worst_case,
)
from rotorloop.guidance.missions.limits.envelope import Envelope, Performance, Speeds
from rotorloop.guidance.missions.touchdowns import with_touchdowns
from rotorloop.guidance.missions.waypoint import Waypoint
from rotorloop.scenario.errors import InputError, warn
from rotorloop.scenario.fields import MAX_DURATION
from rotorloop.scenario.mission import MAX_WAYPOINTS
from rotorloop.scenario.model import Scenario

_MERGE_DISTANCE = 1e-3  # m; closer waypoints are merged
_TAKE_OFF_HEIGHT = 1.0  # m; the height of the take-off when the first point is on the ground
_MIN_DURATION = 1.0  # s
_SETTLING_TIME = 1.0  # s; what smoothing adds to a turn


class _Leg(NamedTuple):
    length: float  # m; 0 for a turn on the spot
    duration: float  # s; at least
    envelope: Envelope
    turns: TurnLimits


def plan_route(scenario: Scenario, route: list[Waypoint]) -> Curve:
    """Return a path from rest at the vehicle, through the waypoints, to rest at the last one.

    If the vehicle takes off first, the path starts above it.
    """
    _check_points(scenario, route)
    highest = max(route, key=lambda waypoint: waypoint.position.z)
    if problem := ceiling_problem(scenario, highest.position.z):
        raise InputError(f"{highest.where}: {problem}")

    @functools.cache
    def performance_at(height: float) -> Performance:
        return Performance(worst_case(scenario, height))

    def performance(*ends: Waypoint) -> Performance:
        return performance_at(planning_height(scenario, max(end.position.z for end in ends)))

    at_top, worst = performance(highest), worst_case(scenario, highest.position.z)
    if speed := scenario.mission.speed:
        level = at_top.envelope(Speeds(speed))
        if level.speed_limited_by:
            warn(
                f"mission.speed = {speed:g} is held down by {level.speed_limited_by}; "
                f"flying at {level.speeds.total:.3g} m/s; "
                f"{advice_for_speed(worst, speed)}"
            )
    route = _prepend_start(scenario, route)
    if scenario.has_ground:
        _check_clear_of_ground(scenario, route)
        route = with_touchdowns(scenario, route)
    route, yaws = with_yaws(scenario, route)
    turns = turn_limits(worst)
    legs = [
        _plan_leg(performance(*ends), turns, *ends, abs(after - before))
        for ends, (before, after) in zip(
            itertools.pairwise(route), itertools.pairwise(yaws), strict=True
        )
    ]
    _check_duration(route, legs)
    return join(list(_curves(scenario, route, np.array(yaws), legs)))


def _curves(
    scenario: Scenario, route: list[Waypoint], yaws: Floats, legs: list[_Leg]
) -> Iterator[Curve]:
    """Yield the runs from stop to stop, the turns on the spot and the waits, in order."""
    from rotorloop.guidance.missions.shape import shapes_through  # these import scipy
    from rotorloop.guidance.missions.speed_profile import time_parameterize

    points = np.array([waypoint.position for waypoint in route])
    on_the_spot = [i for i, leg in enumerate(legs) if not leg.length]
    stops = {i for i, waypoint in enumerate(route) if waypoint.wait is not None}
    stops |= {0, len(legs), *on_the_spot, *(i + 1 for i in on_the_spot)}
    if route[0].wait or not any(leg.duration for leg in legs):
        yield hold(np.append(points[0], yaws[0]), route[0].wait or _MIN_DURATION)
    for start, stop in itertools.pairwise(sorted(stops)):
        turns = legs[start].turns
        if legs[start].length:
            for first, last, shape in shapes_through(points[start : stop + 1], scenario.has_ground):
                envelopes = [leg.envelope for leg in legs[start + first : start + last]]
                yield time_parameterize(
                    shape, envelopes, yaws[start + first : start + last + 1], turns
                )
        elif yaws[start] != yaws[stop]:
            yield turn_on_the_spot(points[start], yaws[start], yaws[stop], turns)
        if wait := route[stop].wait:
            yield hold(np.append(points[stop], yaws[stop]), wait)


def _prepend_start(scenario: Scenario, route: list[Waypoint]) -> list[Waypoint]:
    """Return the route with the vehicle's start in front, and with repeated points merged.

    A route that begins with a wait on the ground starts there, and otherwise above it.
    """
    start = vec3(scenario.initial.position)
    if scenario.starts_on_ground:
        at_start = list(
            itertools.takewhile(lambda w: math.dist(w.position, start) < GROUND_LEVEL, route)
        )
        route = route[len(at_start) :] or route[-1:]
        height = route[0].position.z
        above = start._replace(z=height if height >= GROUND_LEVEL else _TAKE_OFF_HEIGHT)
        if wait := sum(waypoint.wait or 0.0 for waypoint in at_start):
            climb = route[0]._replace(position=above, wait=0.0, heading=None)
            route = [Waypoint(start, at_start[0].where, wait=wait), climb, *route]
        else:
            start = above
    merged = [Waypoint(start, "initial.position")]
    for waypoint in route:
        last = merged[-1]
        turns = waypoint.heading and (waypoint.heading != last.heading or waypoint.heading.relative)
        if math.dist(waypoint.position, last.position) >= _MERGE_DISTANCE:
            merged.append(waypoint)
        elif turns and not (scenario.has_ground and last.position.z < GROUND_LEVEL):
            merged.append(waypoint._replace(position=last.position))
        elif waypoint.wait is not None:
            merged[-1] = last._replace(wait=(last.wait or 0.0) + waypoint.wait)
    return merged


def _plan_leg(
    performance: Performance, turns: TurnLimits, start: Waypoint, end: Waypoint, turn: float
) -> _Leg:
    """Return the limits from `start` to `end`, slow enough to turn by `turn` rad on the way."""
    a, b = start.position, end.position
    length = math.dist(a, b)
    if not length and end.heading:
        turns = turns._replace(rate=min(turns.rate, end.heading.rate))
    duration = turn / turns.rate
    speeds = end.speeds
    if turn and length:
        if end.heading:  # it is to be reached on arrival
            duration += turns.rate / turns.acceleration + _SETTLING_TIME
        speeds = speeds._replace(total=min(speeds.total, length / duration))
    slope = (b.z - a.z) / length if length else 0.0
    envelope = performance.envelope(speeds, slope, max(min(a.z, b.z), GROUND_LEVEL))
    return _Leg(length, max(duration, length / envelope.speeds.total), envelope, turns)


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


def _check_duration(route: list[Waypoint], legs: list[_Leg]) -> None:
    """Refuse a route that takes too long."""
    elapsed = route[0].wait or 0.0
    for after, leg in zip(route[1:], legs, strict=True):
        elapsed += leg.duration + (after.wait or 0)
        if elapsed > MAX_DURATION:
            limit = leg.envelope.speed_limited_by
            raise InputError(
                f"{after.where}: is not reached within {MAX_DURATION:g} s at "
                f"{leg.envelope.speeds.total:.3g} m/s{f', set by {limit}' if limit else ''}; "
                "check the units, shorten the mission or raise its speed"
            )
