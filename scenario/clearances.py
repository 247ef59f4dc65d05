"""The room that a flight keeps from the ground and from the geofence.

Guidance, the path planner and the controller's own descent all use these figures.
"""

import math
from typing import NamedTuple

from rotorloop.scenario.model import Scenario
from rotorloop.scenario.performance import descent_limit

_HUB_CLEARANCE = 0.05  # m
# The height is known on the ground, so soon after a take-off it has only part of its error.
_CLEARANCE_SIGMAS, _MAX_HEIGHT_ERROR = 0.2, 0.5  # the second in m
_APPROACH_SPEED = 0.7  # m/s; the vehicle takes no harm if it meets the ground early at this speed
# The heights at which a landing slows down: a fixed part, plus standard deviations of the height.
_APPROACH_HEIGHT, _APPROACH_SIGMAS = 1.0, 3.0
_FLARE_HEIGHT, _FLARE_SIGMAS = 0.15, 1.2
_FENCE_MARGIN = 0.5  # m; for the tracking error
_MAX_FENCE_MARGIN = 0.25  # of the fence's size


class LandingProfile(NamedTuple):
    """The two steps in which a descent to the ground slows down."""

    approach_height: float  # m
    approach_speed: float  # m/s; the limit below that height
    flare_height: float  # m
    landing_speed: float  # m/s; the limit below that height


class Fence(NamedTuple):
    """A vertical cylinder around the start position. A side that is not fenced is infinite."""

    radius: float  # m
    ceiling: float  # m


def ground_clearance(scenario: Scenario) -> float:
    """Return the height, in m, above which no tilt brings a rotor to the ground."""
    height_error = min(_CLEARANCE_SIGMAS * position_drift(scenario)[2], _MAX_HEIGHT_ERROR)
    return scenario.vehicle.frame.reach + _HUB_CLEARANCE + height_error


def position_drift(scenario: Scenario) -> tuple[float, ...]:
    """Return how far the position sensor may drift: a standard deviation in m, on each axis."""
    sensors = scenario.sensors
    return tuple(sensors.noise_scale * b for b in getattr(sensors, sensors.suite).position.bias)


def landing_profile(scenario: Scenario, sigma: float | None = None) -> LandingProfile:
    """Return a landing that is slow wherever the ground may be, given the height's uncertainty.

    That is `sigma`, in m. By default it is the drift of the position sensor.
    """
    sigma = position_drift(scenario)[2] if sigma is None else sigma
    landing_speed = scenario.controller.limits.landing_speed
    return LandingProfile(
        approach_height=_APPROACH_HEIGHT + _APPROACH_SIGMAS * sigma,
        approach_speed=max(min(_APPROACH_SPEED, descent_limit(scenario)), landing_speed),
        flare_height=_FLARE_HEIGHT + _FLARE_SIGMAS * sigma,
        landing_speed=landing_speed,
    )


def geofence(scenario: Scenario) -> Fence:
    """Return `controller.geofence`."""
    fence = scenario.controller.geofence
    return Fence(fence.radius or math.inf, fence.ceiling or math.inf)


def stopping_fence(scenario: Scenario) -> Fence:
    """Return where a setpoint stops that is bound for outside the geofence."""
    drift = position_drift(scenario)
    return Fence._make(
        size - min(_FENCE_MARGIN + sigma, _MAX_FENCE_MARGIN * size)
        for size, sigma in zip(geofence(scenario), (max(drift[:2]), drift[2]), strict=True)
    )
