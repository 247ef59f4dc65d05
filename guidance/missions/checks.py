"""Refuses a path that cannot be flown, and says what would make it flyable."""

import math
import warnings
from collections.abc import Callable

import numpy as np

from rotorloop.geometry.vector import Floats
from rotorloop.guidance.missions.curve import Curve, lengths
from rotorloop.guidance.missions.envelope import envelope_of
from rotorloop.scenario.errors import InputError, InputWarning
from rotorloop.scenario.fields import MAX_DURATION
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.performance import hover_drag, max_thrust_per_mass

# Maps the index of a point or piece to its location in the input, such as a file's line.
Where = Callable[[int], str]

GROUND_LEVEL = 0.02  # m; a point below this height counts as on the ground
MAX_DISTANCE = 1e6  # m from the origin
_MAX_START_GAP = 0.5  # m from the vehicle; a path that starts farther away gets a warning


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def check_range(points: Floats, where: Where) -> None:
    """Raise `InputError` for a point too far from the origin, or one that is not finite.

    `points` is (n, 3) or (n, samples, 3).
    """
    largest = np.abs(points).reshape(len(points), -1).max(axis=1)
    too_far = ~(largest <= MAX_DISTANCE)
    if too_far.any():
        i = int(too_far.argmax())
        raise InputError(
            f"{where(i)}: is over {MAX_DISTANCE / 1e3:g} km from the origin; "
            "give positions in metres from a place near the start"
        )


def advice_to_raise(scenario: Scenario, lowest: float) -> str:
    """Return the advice for an error message about a path that goes down to z = `lowest`."""
    if scenario.mission.kind not in ("file", "track"):
        return "z points up, so raise it or set world.ground = false"
    x, y, z = scenario.mission.offset or (0.0, 0.0, 0.0)
    offset = f"[{x:g}, {y:g}, {math.ceil(z - lowest + 0.5)}]"
    return f"z points up, so raise the path with mission.offset = {offset}"


def check_timed(scenario: Scenario, curve: Curve, where: Where) -> None:
    """Check a path that has its own times against the ground and the vehicle's limits.

    `mission.time_scale` and `mission.offset` must have been applied to `curve`.
    """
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
            f"{advice_to_raise(scenario, heights[lowest])}"
        )
    _check_feasible(scenario, curve, where)
    start = positions[0, 0]
    start_gap = math.dist(start, scenario.initial.position)
    if not scenario.starts_on_ground and start_gap > _MAX_START_GAP:
        rounded = (start.round(3) + 0.0).tolist()  # adding 0.0 turns -0.0 into 0.0
        warn(
            f"{where(0)}: the path starts at once, {start_gap:.3g} m from the vehicle; "
            f"to start on it, set initial.position = {rounded}"
        )


def _check_feasible(scenario: Scenario, curve: Curve, where: Where) -> None:
    """Refuse a path that needs too much thrust, and warn of one over the controller's limits."""
    limits = scenario.controller.limits
    mass = scenario.vehicle.mass
    rates = curve.sample(1)
    velocity = rates[..., :3]
    coefficients = hover_drag(scenario)
    drag = (coefficients.linear + coefficients.quadratic * lengths(velocity))[..., None] * velocity
    force = curve.sample(2)[..., :3] + drag  # per unit mass
    force[..., 2] += scenario.world.gravity
    thrust = lengths(force).max(axis=1)
    available = max_thrust_per_mass(scenario)
    tilt = np.arctan2(lengths(force[..., :2]), force[..., 2]).max(axis=1)
    yaw_rate = np.abs(rates[..., 3]).max(axis=1)

    def advice_to_slow() -> str:
        envelope = envelope_of(scenario)
        factor = scenario.mission.time_scale * max(
            envelope.required_time_scale(curve),
            (curve.peak_norm(3).max() / envelope.jerk) ** (1 / 3),
            yaw_rate.max() / limits.yaw_rate,
        )
        if factor / scenario.mission.time_scale * curve.durations.sum() > MAX_DURATION:
            return "correct that row"
        return f"slow it down with mission.time_scale = {math.ceil(10 * factor) / 10:g}"

    if thrust.max() > available:
        raise InputError(
            f"{where(int(thrust.argmax()))}: the path needs {mass * thrust.max():.3g} N of thrust "
            f"and the rotors give {mass * available:.3g} N; {advice_to_slow()}"
        )
    if math.isfinite(available) and scenario.world.gravity > 0 and tilt.max() > math.pi / 2:
        warn(
            f"{where(int(tilt.argmax()))}: the path accelerates downward faster than gravity "
            f"pulls, so the vehicle will lag behind; {advice_to_slow()}"
        )
        return
    for name, unit, values, limit in (
        ("tilt", "rad", tilt if scenario.world.gravity > 0 else np.zeros_like(tilt), limits.tilt),
        ("speed", "m/s", lengths(velocity).max(axis=1), limits.speed),
        ("yaw_rate", "rad/s", yaw_rate, limits.yaw_rate),
    ):
        if values.max() > 1.01 * limit:
            warn(
                f"{where(int(values.argmax()))}: the path reaches {values.max():.3g} {unit}, over "
                f"controller.limits.{name} = {limit:g}; if it is tracked badly, {advice_to_slow()}"
            )
            return
