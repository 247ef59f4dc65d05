"""What a planned path may ask of the vehicle."""

import math
from typing import NamedTuple

import numpy as np

from rotorloop.guidance.missions.curve import Curve
from rotorloop.guidance.transition import VERTICAL_SPEED
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.performance import hover_drag, max_thrust_per_mass

_SHARE = 0.7  # of the spare thrust, and of gravity; the rest is left for correcting errors
AGILITY = 3.0  # 1/s; the ratio of jerk to acceleration, and of snap to jerk


class Envelope(NamedTuple):
    speed: float  # m/s
    acceleration: float  # m/s^2, in any direction

    @property
    def jerk(self) -> float:
        return self.acceleration * AGILITY

    @property
    def snap(self) -> float:
        return self.jerk * AGILITY

    def slowdown(self, curve: Curve) -> float:
        """The stretch of time that brings `curve` to the limits of speed and acceleration."""
        return max(
            float(curve.size(1).max()) / self.speed,
            float(np.abs(curve.sample(1)[..., 2]).max()) / VERTICAL_SPEED,
            math.sqrt(curve.size(2).max() / self.acceleration),
        )


def envelope_of(scenario: Scenario, height: float = math.inf) -> Envelope:
    """At a low `height` it tilts less, to keep the rotors off the ground."""
    limits, gravity = scenario.controller.limits, scenario.world.gravity
    # Acceleration and drag that add up to no more than this keep both tilt and thrust in bounds.
    budget = _SHARE * (max_thrust_per_mass(scenario) - gravity)
    if budget <= 0:
        raise InputError("no path can be planned: the rotors cannot lift vehicle.mass")
    if gravity > 0:
        clear = height / (2 * scenario.vehicle.arm) if scenario.has_ground else math.inf
        budget = min(budget, gravity * min(math.sin(limits.tilt), _SHARE, clear))
    linear, square = drag_per_mass(scenario)
    speed = limits.speed
    if linear * speed + square * speed**2 > budget / 2:
        speed = budget / (linear + math.sqrt(linear**2 + 2 * square * budget))
    return Envelope(speed, min(limits.acceleration, budget - linear * speed - square * speed**2))


def drag_per_mass(scenario: Scenario) -> tuple[float, float]:
    """The coefficients of speed and of its square, in level flight at any heading."""
    drag = hover_drag(scenario)
    return drag.rotor_linear, drag.broadside_quadratic
