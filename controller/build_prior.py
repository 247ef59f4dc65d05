"""Builds the estimator's first guess from a scenario."""

import random

from rotorloop.controller.core.inertial import ONES
from rotorloop.controller.core.parameters import Prior
from rotorloop.geometry.rotation import Quat, exp, multiply
from rotorloop.geometry.vector import Vec3, vec3
from rotorloop.scenario.model import Scenario

# The standard deviations of the estimate of a vehicle at rest, when it has just been aligned.
_RESTING_VELOCITY = 0.1  # m/s
_ALIGNED_ATTITUDE = Vec3(0.05, 0.05, 0.15)  # rad
_MIN_PRIOR_SIGMA = 0.01  # m, m/s or rad


def build_prior(scenario: Scenario) -> Prior:
    """Return the estimator's first guess: `[initial]`, wrong by `controller.initial_error`."""
    initial, error = scenario.initial, scenario.controller.initial_error
    scale = scenario.sensors.noise_scale
    stream = random.Random(f"{scenario.seed} initial error")

    def draw(sigma: float) -> Vec3:
        return vec3(stream.gauss(0.0, scale * sigma) for _ in range(3))

    def variance(sigma: float) -> Vec3:
        return max(scale * sigma, _MIN_PRIOR_SIGMA) ** 2 * ONES

    prior = Prior(
        position=vec3(initial.position) + draw(error.position),
        position_variance=variance(error.position),
        velocity_variance=_RESTING_VELOCITY**2 * ONES,
        attitude_variance=_ALIGNED_ATTITUDE * _ALIGNED_ATTITUDE,
    )
    if not scenario.starts_on_ground:  # an accelerometer in the air does not show the vertical
        prior.has_attitude = True
        prior.velocity = vec3(initial.velocity) + draw(error.velocity)
        prior.attitude = multiply(exp(draw(error.attitude)), Quat(*initial.attitude))
        prior.velocity_variance = variance(error.velocity)
        prior.attitude_variance = variance(error.attitude)
    return prior
