"""Builds the flight core's parameters from a scenario.

They come from what the controller believes, and never from the truth in the `[plant]` table.
"""

import math

from rotorloop.controller.build_filter import NO_LIMIT, build_filter
from rotorloop.controller.build_prior import build_prior
from rotorloop.controller.build_rotors import build_motors, build_rotors
from rotorloop.controller.core.parameters import (
    Drag,
    Failsafes,
    Gains,
    Landing,
    Limits,
    Parameters,
)
from rotorloop.controller.core.supply import STEERING_RESERVE
from rotorloop.geometry.vector import inverse, mat3
from rotorloop.scenario.clearances import landing_profile
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.performance import (
    acceleration_limit,
    descent_limit,
    hover_drag,
    max_thrust_per_mass,
)
from rotorloop.scenario.sensors import DEVICES

_UNAIDED_DESCENT = 4.0  # m/s; dead reckoning gets worse with every second
_CRASH_ACCELERATION = 150.0  # m/s^2
_CRASH_NOISE_SIGMAS = 6  # standard deviations of noise that are allowed on top of that


def build_parameters(scenario: Scenario) -> Parameters:
    vehicle, controller = scenario.vehicle, scenario.controller
    gains = Gains(**vars(controller.gains))
    max_gain = 0.3 * controller.rate  # keeps the observers' explicit Euler steps stable
    gains.force_observer = min(gains.force_observer, max_gain)
    gains.moment_observer = min(gains.moment_observer, max_gain)
    return Parameters(
        period=1 / controller.rate,
        gravity=scenario.world.gravity,
        mass=vehicle.mass,
        inertia=mat3(vehicle.inertia),
        inverse_inertia=inverse(mat3(vehicle.inertia)),
        home=scenario.initial.position,
        has_ground=scenario.has_ground,
        compensation=controller.compensation,
        gains=gains,
        limits=_build_limits(scenario),
        rotors=build_rotors(scenario),
        motors=build_motors(scenario),
        drag=_build_drag(scenario),
        filter=build_filter(scenario),
        prior=build_prior(scenario),
        landing=_build_landing(scenario),
        unaided_landing=_build_landing(scenario, 0.0, _UNAIDED_DESCENT),
        failsafes=_build_failsafes(scenario),
    )


def _build_limits(scenario: Scenario) -> Limits:
    limits = scenario.controller.limits
    thrust = min(max_thrust_per_mass(scenario), NO_LIMIT)
    return Limits(
        tilt_tangent=math.tan(limits.tilt),
        speed=limits.speed,
        acceleration=acceleration_limit(scenario),
        yaw_rate=limits.yaw_rate,
        thrust=thrust,
        vertical_thrust=thrust - STEERING_RESERVE * max(thrust - scenario.world.gravity, 0.0),
    )


def _build_landing(scenario: Scenario, sigma: float | None = None, speed: float = 0.0) -> Landing:
    profile = landing_profile(scenario, sigma)
    return Landing(descent_speed=descent_limit(scenario, speed), **profile._asdict())


def _build_drag(scenario: Scenario) -> Drag:
    drag = hover_drag(scenario)
    return Drag(**{name: getattr(drag, name) for name in Drag.fields})


def _build_failsafes(scenario: Scenario) -> Failsafes:
    sensors, controller = scenario.sensors, scenario.controller
    inertial = getattr(sensors, DEVICES[sensors.suite][0])
    # The noise on the specific force, as a standard deviation.
    sample_rate = scenario.rate_of(inertial)
    if sensors.suite == "state":  # there it comes from differences of a noisy velocity
        noise = max(sensors.state.velocity.noise_density) * math.sqrt(2 * sample_rate) * sample_rate
    else:
        noise = (
            max(sensors.imu.accelerometer.noise_density) * math.sqrt(sample_rate)
            + sensors.imu.vibration
        )
    crash_acceleration = _CRASH_ACCELERATION + _CRASH_NOISE_SIGMAS * sensors.noise_scale * noise
    return Failsafes(
        fence_radius=controller.geofence.radius or NO_LIMIT,
        fence_ceiling=controller.geofence.ceiling or NO_LIMIT,
        crash_acceleration=crash_acceleration,
    )
