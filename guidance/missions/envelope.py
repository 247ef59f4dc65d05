"""The flight envelope: the limits of speed and acceleration for a planned path."""

import math
from typing import NamedTuple

import numpy as np

from rotorloop.guidance.missions.curve import Curve
from rotorloop.guidance.transition import MAX_VERTICAL_SPEED
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.performance import hover_drag, max_thrust_per_mass

# A path may use this fraction of the spare thrust, and of gravity. The rest is for the controller.
_USABLE_FRACTION = 0.7
BANDWIDTH = 3.0  # 1/s; the ratio of jerk to acceleration, and of snap to jerk


class Envelope(NamedTuple):
    """The limits for a planned path."""

    speed: float  # m/s
    acceleration: float  # m/s^2, in any direction

    @property
    def jerk(self) -> float:
        return self.acceleration * BANDWIDTH

    @property
    def snap(self) -> float:
        return self.jerk * BANDWIDTH

    def required_time_scale(self, curve: Curve) -> float:
        """Return the factor on `curve`'s duration that brings it to these limits."""
        return max(
            float(curve.peak_norm(1).max()) / self.speed,
            float(np.abs(curve.sample(1)[..., 2]).max()) / MAX_VERTICAL_SPEED,
            math.sqrt(curve.peak_norm(2).max() / self.acceleration),
        )


def envelope_of(scenario: Scenario, height: float = math.inf) -> Envelope:
    """Return the envelope of the scenario's vehicle.

    At a low `height` the envelope allows less tilt, to keep the rotors off the ground.
    """
    limits = scenario.controller.limits
    gravity = scenario.world.gravity
    # Acceleration and drag that add up to no more than this keep both tilt and thrust in bounds.
    budget = _USABLE_FRACTION * (max_thrust_per_mass(scenario) - gravity)
    if budget <= 0:
        raise InputError("no path can be planned: the rotors cannot lift vehicle.mass")
    if gravity > 0:
        ground_limit = height / (2 * scenario.vehicle.arm) if scenario.has_ground else math.inf
        budget = min(budget, gravity * min(math.sin(limits.tilt), _USABLE_FRACTION, ground_limit))
    linear, quadratic = drag_per_mass(scenario)
    speed = limits.speed
    if linear * speed + quadratic * speed**2 > budget / 2:  # drag may take half of the budget
        speed = budget / (linear + math.sqrt(linear**2 + 2 * quadratic * budget))
    return Envelope(speed, min(limits.acceleration, budget - linear * speed - quadratic * speed**2))


def drag_per_mass(scenario: Scenario) -> tuple[float, float]:
    """Return the linear and quadratic drag coefficients, for level flight in still air."""
    drag = hover_drag(scenario)
    return drag.linear, drag.quadratic
