"""Builds the estimator's first guess from a scenario."""

import random

from rotorloop.controller.core.estimation.inertial import ONES
from rotorloop.controller.core.filter_parameters import StatePrior
from rotorloop.geometry.rotation import Quat, exp, multiply
from rotorloop.geometry.vector import Vec3, vec3
from rotorloop.scenario.model import Scenario

# Standard deviations.
_RESTING_VELOCITY = 0.1  # m/s
_UNKNOWN_VELOCITY = 10.0  # m/s
_ALIGNED_ATTITUDE = Vec3(0.05, 0.05, 0.15)  # rad; just after an alignment from the sensors
_MIN_SIGMA = 0.01  # m, m/s or rad


def build_prior(scenario: Scenario) -> StatePrior:
    """Return what the estimator knows before its first reading."""
    velocity_sigma = _RESTING_VELOCITY if scenario.starts_on_ground else _UNKNOWN_VELOCITY
    prior = StatePrior(
        # The first pose from motion capture is old, and the vehicle may have moved since.
        position_variance=(_MIN_SIGMA + velocity_sigma * scenario.sensors.mocap.delay) ** 2 * ONES,
        velocity_variance=velocity_sigma**2 * ONES,
        attitude_variance=_ALIGNED_ATTITUDE * _ALIGNED_ATTITUDE,
    )
    if scenario.sensors.suite == "gnss":
        _guess_initial_state(prior, scenario)
    return prior


def _guess_initial_state(prior: StatePrior, scenario: Scenario) -> None:
    """Set `prior` to `[initial]`, wrong by `controller.initial_error`.

    A GNSS fix is metres off, and an accelerometer in the air does not show the vertical.
    """
    initial, error = scenario.initial, scenario.controller.initial_error
    scale = scenario.sensors.noise_scale
    stream = random.Random(f"{scenario.seed} initial error")

    def draw(sigma: float) -> Vec3:
        return vec3(stream.gauss(0.0, scale * sigma) for _ in range(3))

    def variance(sigma: float) -> Vec3:
        return max(scale * sigma, _MIN_SIGMA) ** 2 * ONES

    prior.position = vec3(initial.position) + draw(error.position)
    prior.position_variance = variance(error.position)
    if not scenario.starts_on_ground:
        prior.has_attitude = True
        prior.velocity = vec3(initial.velocity) + draw(error.velocity)
        prior.attitude = multiply(exp(draw(error.attitude)), Quat(*initial.attitude))
        prior.velocity_variance = variance(error.velocity)
        prior.attitude_variance = variance(error.attitude)
