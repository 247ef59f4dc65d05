"""Compares what a path with its own times needs with the rotors and with `controller.limits`."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rotorloop.geometry.vector import Floats
from rotorloop.guidance.missions.curve import Curve, lengths
from rotorloop.guidance.missions.limits.conditions import (
    at_height,
    ceiling_problem,
    planning_height,
)
from rotorloop.guidance.missions.limits.envelope import envelope_of
from rotorloop.scenario.errors import InputError, warn
from rotorloop.scenario.fields import MAX_DURATION
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.performance import (
    angular_acceleration_limits,
    hover_drag,
    max_thrust_per_mass,
)

_MIN_VERTICAL_FORCE = 0.15  # of gravity; the flight core asks for no less, to stay upright
_CORRECTION_FRACTION = 0.25  # of a path's acceleration; the model's errors need about so much
_MOMENT_TOLERANCE = 3.0  # the rotors' moment grows with their thrust, and a short peak is harmless


class Demands(NamedTuple):
    """The most that each piece of a path needs."""

    thrust: Floats  # m/s^2
    downward: Floats  # m/s^2; the force that upright rotors cannot give, if above 0
    tilt: Floats  # rad
    speed: Floats  # m/s
    acceleration: Floats  # m/s^2
    yaw_rate: Floats  # rad/s


def demands_of(scenario: Scenario, rates: Floats, acceleration: Floats) -> Demands:
    """Return the demands of samples, each as (pieces, samples, 4) of x, y, z and yaw."""
    gravity, coefficients = scenario.world.gravity, hover_drag(scenario)
    velocity = rates[..., :3]
    drag = (coefficients.linear + coefficients.quadratic * lengths(velocity))[..., None] * velocity
    force = acceleration[..., :3] + drag + [0.0, 0.0, gravity]  # per unit mass
    vertical = np.maximum(force[..., 2], _MIN_VERTICAL_FORCE * gravity)
    tilt = np.arctan2(lengths(force[..., :2]), vertical) if gravity else np.zeros_like(vertical)
    samples = (
        lengths(force),
        -force[..., 2],
        tilt,
        lengths(velocity),
        lengths(acceleration[..., :3]),
        np.abs(rates[..., 3]),
    )
    return Demands(*(each.max(axis=1) for each in samples))


def exceeded_limits(scenario: Scenario, demands: Demands) -> tuple[int, str]:
    """Return the worst piece, and a phrase with each limit that is too low; "" if none is."""
    correction = _CORRECTION_FRACTION * demands.acceleration
    exceeded = []
    for name, values, need in (
        ("tilt", demands.tilt, "reaches {:.3g} rad"),
        ("speed", demands.speed, "reaches {:.3g} m/s"),
        ("yaw_rate", demands.yaw_rate, "reaches {:.3g} rad/s"),
        ("acceleration", correction, "needs {:.3g} m/s^2 to correct errors"),
    ):
        limit = getattr(scenario.controller.limits, name)
        if values.max() > 1.01 * limit:
            phrase = f"{need.format(values.max())}, over controller.limits.{name} = {limit:g}"
            exceeded.append((int(values.argmax()), phrase))
    return (exceeded[0][0] if exceeded else 0), ", and ".join(phrase for _, phrase in exceeded)


def check_feasible(scenario: Scenario, curve: Curve, where: Callable[[int], str]) -> None:
    """Refuse a path that needs too much thrust, and warn of whatever else spoils its tracking."""
    demands = demands_of(scenario, curve.sample(1), curve.sample(2))
    heights = curve.sample()[..., 2].max(axis=1)
    if problem := ceiling_problem(scenario, float(heights.max())):
        raise InputError(f"{where(int(heights.argmax()))}: {problem}")
    levels = [planning_height(scenario, height) for height in heights.tolist()]
    thrusts = {level: max_thrust_per_mass(at_height(scenario, level)) for level in set(levels)}
    available = np.array([thrusts[level] for level in levels])

    def advice_to_slow() -> str:
        envelope = envelope_of(at_height(scenario, max(levels)))
        factor = scenario.mission.time_scale * max(
            envelope.required_time_scale(curve),
            (curve.peak_norm(3).max() / envelope.jerk) ** (1 / 3),
            demands.yaw_rate.max() / scenario.controller.limits.yaw_rate,
        )
        if factor / scenario.mission.time_scale * curve.durations.sum() > MAX_DURATION:
            return "correct that row"
        return f"slow it down with mission.time_scale = {math.ceil(10 * factor) / 10:g}"

    def warn_at(piece: int, message: str) -> None:
        warn(f"{where(piece)}: the path {message} {advice_to_slow()}")

    worst, mass = int((demands.thrust / available).argmax()), scenario.vehicle.mass
    if demands.thrust[worst] > available[worst]:
        raise InputError(
            f"{where(worst)}: the path needs {mass * demands.thrust[worst]:.3g} N of thrust and "
            f"the rotors give {mass * available[worst]:.3g} N, whatever the limits; "
            f"{advice_to_slow()}"
        )
    if math.isfinite(available[0]) and scenario.world.gravity > 0:
        turning = curve.peak_norm(4) / np.maximum(demands.thrust, scenario.world.gravity)
        authority = angular_acceleration_limits(scenario)[0]
        if demands.downward.max() > 0:
            warn_at(
                int(demands.downward.argmax()),
                "accelerates downward faster than gravity pulls, so the vehicle will lag behind, "
                "whatever the limits;",
            )
        elif turning.max() > _MOMENT_TOLERANCE * authority:
            warn_at(
                int(turning.argmax()),
                f"needs {turning.max():.3g} rad/s^2 in tilt and the rotors give {authority:.3g}, "
                "whatever the limits; if it is tracked badly, smooth it, or",
            )
    piece, phrase = exceeded_limits(scenario, demands)
    if phrase:
        warn_at(piece, f"{phrase}; if it is tracked badly, raise the limits, or")
