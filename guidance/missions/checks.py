"""Refuses a path that cannot be flown, and says what would make it flyable."""

import math
import warnings
from collections.abc import Callable

import numpy as np

from rotorloop.geometry.vector import Floats
from rotorloop.guidance.missions.curve import Curve, lengths
from rotorloop.guidance.missions.envelope import drag_per_mass, envelope_of
from rotorloop.scenario.errors import InputError, InputWarning
from rotorloop.scenario.fields import MAX_DURATION
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.performance import max_thrust_per_mass

Where = Callable[[int], str]  # from the index of a point or piece to its place in the input

GROUND_LEVEL = 0.02  # m; this near to the ground is on it
MAX_DISTANCE = 1e6  # m from the origin
_FAR_START = 0.5  # m


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def check_range(points: Floats, where: Where) -> None:
    """`points` is (n, 3) or (n, samples, 3)."""
    largest = np.abs(points).reshape(len(points), -1).max(axis=1)
    for i in np.flatnonzero(~(largest <= MAX_DISTANCE)).tolist():
        raise InputError(
            f"{where(i)}: is over {MAX_DISTANCE / 1e3:g} km from the origin; "
            "give positions in metres from a place near the start"
        )


def raise_it(scenario: Scenario, lowest: float) -> str:
    """The way out for a path that goes down to `lowest`."""
    if scenario.mission.kind != "file":
        return "z points up, so raise it or set world.ground = false"
    x, y, z = scenario.mission.offset or (0.0, 0.0, 0.0)
    offset = f"[{x:g}, {y:g}, {math.ceil(z - lowest + 0.5)}]"
    return f"z points up, so raise the path with mission.offset = {offset}"


def check_timed(scenario: Scenario, curve: Curve, where: Where) -> None:
    """For a path that brings its own times, after `mission.time_scale` and `mission.offset`."""
    positions = curve.sample()[..., :3]
    check_range(positions, where)
    if curve.durations.sum() > MAX_DURATION:
        raise InputError(
            f"{where(len(positions) - 1)}: comes after more than {MAX_DURATION:g} s; "
            "check the unit of time, or lower mission.time_scale"
        )
    heights = positions[..., 2].min(axis=1)
    lowest = int(heights.argmin())
    if scenario.has_ground and (
        heights[lowest] < -GROUND_LEVEL or positions[..., 2].max() < GROUND_LEVEL
    ):
        what = "goes under" if heights[lowest] < -GROUND_LEVEL else "never leaves"
        raise InputError(
            f"{where(lowest)}: the path {what} the ground (z = {heights[lowest]:.3g} m); "
            f"{raise_it(scenario, heights[lowest])}"
        )
    _check_effort(scenario, curve, where)
    start = positions[0, 0]
    away = math.dist(start, scenario.initial.position)
    if not scenario.starts_on_ground and away > _FAR_START:
        warn(
            f"{where(0)}: the path starts at once, {away:.3g} m from the vehicle; "
            f"to start on it, set initial.position = {(start.round(3) + 0.0).tolist()}"
        )


def _check_effort(scenario: Scenario, curve: Curve, where: Where) -> None:
    limits, mass = scenario.controller.limits, scenario.vehicle.mass
    rates = curve.sample(1)
    velocity, (linear, square) = rates[..., :3], drag_per_mass(scenario)
    force = curve.sample(2)[..., :3] + (linear + square * lengths(velocity))[..., None] * velocity
    force[..., 2] += scenario.world.gravity
    thrust, available = lengths(force).max(axis=1), max_thrust_per_mass(scenario)
    tilt = np.arctan2(lengths(force[..., :2]), force[..., 2]).max(axis=1)
    yaw_rate = np.abs(rates[..., 3]).max(axis=1)

    def slow_down() -> str:
        envelope = envelope_of(scenario)
        factor = scenario.mission.time_scale * max(
            envelope.slowdown(curve),
            (curve.size(3).max() / envelope.jerk) ** (1 / 3),
            yaw_rate.max() / limits.yaw_rate,
        )
        if factor / scenario.mission.time_scale * curve.durations.sum() > MAX_DURATION:
            return "correct that row"
        return f"slow it down with mission.time_scale = {math.ceil(10 * factor) / 10:g}"

    if thrust.max() > available:
        raise InputError(
            f"{where(int(thrust.argmax()))}: the path needs {mass * thrust.max():.3g} N of thrust "
            f"and the rotors give {mass * available:.3g} N; {slow_down()}"
        )
    if math.isfinite(available) and scenario.world.gravity > 0 and tilt.max() > math.pi / 2:
        warn(
            f"{where(int(tilt.argmax()))}: the path accelerates downward faster than gravity "
            f"pulls, so the vehicle will lag behind; {slow_down()}"
        )
        return
    for name, unit, values, limit in (
        ("tilt", "rad", tilt * (scenario.world.gravity > 0), limits.tilt),
        ("speed", "m/s", lengths(velocity).max(axis=1), limits.speed),
        ("yaw_rate", "rad/s", yaw_rate, limits.yaw_rate),
    ):
        if values.max() > 1.01 * limit:
            warn(
                f"{where(int(values.argmax()))}: the path reaches {values.max():.3g} {unit}, over "
                f"controller.limits.{name} = {limit:g}; if it is tracked badly, {slow_down()}"
            )
            return
