"""Chooses the yaw at each waypoint, and plans the turns between them."""

import math
from typing import NamedTuple

import numpy as np

from rotorloop.geometry.rotation import Quat, heading
from rotorloop.geometry.vector import Floats
from rotorloop.guidance.missions.curve import (
    ORDERS,
    RAMP_ACCELERATION,
    Curve,
    interpolate_states,
    ramp,
)
from rotorloop.guidance.missions.limits.checks import GROUND_LEVEL
from rotorloop.guidance.missions.waypoint import Heading, Waypoint
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.performance import max_thrust_per_mass

_MOMENT_FRACTION = 0.25  # of the yaw moment that the rotors can give in a hover
_RATE_MARGIN = 0.999  # for rounding
_MIN_RAMP_TIME = 0.7  # s
_MIN_LEVEL_FRACTION = 0.05  # of a leg's length; a leg with less is too steep to face along
_MIN_TURN = 1e-6  # rad


class TurnLimits(NamedTuple):
    """The limits for a planned change of heading."""

    rate: float  # rad/s
    acceleration: float  # rad/s^2


def turn_limits(scenario: Scenario) -> TurnLimits:
    """Return the limits of a turn. It takes moment from the thrust that a hover leaves."""
    vehicle, gravity = scenario.vehicle, scenario.world.gravity
    thrust = vehicle.mass * min(max_thrust_per_mass(scenario) - gravity, gravity or math.inf)
    moment = thrust * vehicle.rotor.torque_coefficient / vehicle.rotor.thrust_coefficient
    acceleration = _MOMENT_FRACTION * moment / vehicle.inertia[2][2]
    rate = min(scenario.controller.limits.yaw_rate, math.sqrt(acceleration * math.pi / 2))
    return TurnLimits(_RATE_MARGIN * rate, acceleration)


def with_yaws(scenario: Scenario, route: list[Waypoint]) -> tuple[list[Waypoint], list[float]]:
    """Return the route with any turns on the spot added, and the unwrapped yaw at each point.

    The yaws leave out `mission.yaw`.
    """
    result, yaws = route[:1], [0.0]
    waits_on_ground = scenario.starts_on_ground and route[0].position.z < GROUND_LEVEL
    if waits_on_ground:
        yaws = [heading(Quat(*scenario.initial.attitude)) - scenario.mission.yaw]
    for point in route[1:]:
        before = result[-1]
        x, y, z = point.position - before.position
        target = point.heading
        faces_path = scenario.mission.face_path and math.hypot(x, y) > _MIN_LEVEL_FRACTION * abs(z)
        if not target and faces_path:
            target = Heading(math.atan2(y, x))
            if before.wait is not None or len(result) == 1:
                result.append(before._replace(wait=0.0, heading=target))
                yaws.append(_turned(yaws[-1], target))
        elif not target and waits_on_ground and (x or y):
            target = Heading(0.0)
        waits_on_ground &= not target
        result.append(point)
        yaws.append(_turned(yaws[-1], target) if target else yaws[-1])
    if scenario.starts_on_ground and result[1:] and not result[0].wait:
        first = result[1].heading
        if result[1].position == result[0].position and first and first == Heading(first.angle):
            yaws[0] = yaws[1]  # guidance makes this turn as it takes off
    return result, yaws


def _turned(yaw: float, target: Heading) -> float:
    """Return the yaw after a turn from `yaw` to `target`."""
    if target.relative:
        return yaw + target.angle
    change = math.remainder(target.angle - yaw, math.tau)
    if abs(change) < _MIN_TURN:
        return yaw
    return yaw + change + (math.tau * target.direction if change * target.direction < 0 else 0.0)


def turn_on_the_spot(point: Floats, start: float, end: float, limits: TurnLimits) -> Curve:
    """Return a turn from rest at the yaw `start` to rest at the yaw `end`."""
    angle = abs(end - start)
    rate = min(
        limits.rate,
        math.sqrt(angle * limits.acceleration / RAMP_ACCELERATION),
        angle / _MIN_RAMP_TIME,
    )
    ramp_time = max(RAMP_ACCELERATION * rate / limits.acceleration, _MIN_RAMP_TIME)
    steady_time = max(angle / rate - ramp_time, 0.01)
    rate = math.copysign(angle / (ramp_time + steady_time), end - start)
    times = np.cumsum([0.0, ramp_time, steady_time, ramp_time])
    states = np.zeros((4, ORDERS, 4))
    states[:, 0, :3] = point
    states[:2, :, 3] = rate * ramp(times[:2], ramp_time)
    states[2:, :, 3] = states[1::-1, :, 3]
    states[:, 0, 3] = start, start + states[1, 0, 3], end - states[1, 0, 3], end
    return interpolate_states(times, states)


def follow(start: float, targets: Floats, limits: TurnLimits, step: float) -> Floats:
    """Return yaws, `step` seconds apart, that follow `targets` within the limits.

    They begin at `start`, and go on until they have reached the last target.
    """
    most = limits.rate * step
    yaws = [start]
    for target in targets[1:].tolist():
        yaws.append(min(max(target, yaws[-1] - most), yaws[-1] + most))
    remaining = math.ceil(abs(targets[-1] - yaws[-1]) / most)
    yaws += np.linspace(yaws[-1], targets[-1], remaining + 1)[1:].tolist()
    # A moving average bounds the acceleration.
    width = max(math.ceil(limits.rate / (limits.acceleration * step)), 1)
    padded = np.pad(yaws, width - 1, mode="edge")
    return np.convolve(padded, np.full(width, 1 / width), mode="valid")
