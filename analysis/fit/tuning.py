"""Initial gains and limits for a vehicle, from its thrust, drag, inertia and motor lag."""

import math

import numpy as np

from rotorloop.analysis.fit.sizing import GRAVITY
from rotorloop.guidance.missions.limits.advice import top_speed
from rotorloop.scenario.load import load_scenario
from rotorloop.scenario.performance import hover_speed
from rotorloop.scenario.vehicle import GainsConfig, LimitsConfig, VehicleConfig

_MAX_BANDWIDTH = 20.0  # 1/s; more would amplify the noise of ordinary sensors
_SENSOR_LAG = 0.015  # s; the loop's lag with instant motors
_MAX_TILT = 1.53  # rad
_SWING_TIME = 0.125  # s; the acceleration limit is at most g times the bandwidth times this
_CRUISE_TIME = 0.08  # s; times the bandwidth, the tangent of the tilt that sets the speed limit
_MAX_YAW_RATE = 6.0  # rad/s
_YAW_BRAKING_ANGLE = 0.5  # rad; the rotors can stop the fastest turn within this


def starting_gains(vehicle: VehicleConfig) -> GainsConfig:
    """Return gains whose bandwidths respect the noise, the lag and the control authority."""
    tilt_acceleration, yaw_acceleration = _angular_accelerations(vehicle)
    # The core's lag compensation makes the motors three times as fast.
    lag = _SENSOR_LAG + max(vehicle.motor.lag_up, vehicle.motor.lag_down) / 3
    tilt_bandwidth = min(_MAX_BANDWIDTH, 0.5 / lag, 1.5 * math.sqrt(tilt_acceleration))
    yaw_bandwidth = min(tilt_bandwidth / 2, 2.5 * math.sqrt(yaw_acceleration))
    return GainsConfig(
        position=(tilt_bandwidth / 6.5,) * 3,
        velocity=(tilt_bandwidth / 4,) * 3,
        attitude=(tilt_bandwidth, tilt_bandwidth, 0.75 * yaw_bandwidth),
        rate=(tilt_bandwidth, tilt_bandwidth, yaw_bandwidth),
        force_observer=0.375 * tilt_bandwidth,
        moment_observer=0.75 * tilt_bandwidth,
    )


def starting_limits(vehicle: VehicleConfig) -> LimitsConfig:
    """Return the limits of docs/fitting-rotors.md, for sea-level air and `starting_gains`."""
    thrust_to_weight = vehicle.max_thrust() / (vehicle.mass * GRAVITY)
    level = math.sqrt(thrust_to_weight**2 - 1)  # the tangent of the steepest level flight
    # A strong vehicle also tilts further than that, when it turns as it falls.
    tilt = min(math.atan(max(level, level**3 / 4)), _MAX_TILT)
    bandwidth = starting_gains(vehicle).attitude[0]
    acceleration = GRAVITY * min((thrust_to_weight - 1) / 2, _SWING_TIME * bandwidth)
    # The controller's model of drag errs at high speed, and a slow loop lets the error grow.
    cruise_tilt = min(tilt, math.atan(_CRUISE_TIME * bandwidth))

    scenario = load_scenario({"mission": {"kind": "none"}}).model_copy(update={"vehicle": vehicle})
    # Sinking at over half of the rotors' induced velocity, a real vehicle meets its own wake.
    wake = vehicle.rotor.hover_inflow * vehicle.rotor.radius * hover_speed(scenario)
    yaw_rate = math.sqrt(2 * _YAW_BRAKING_ANGLE * _angular_accelerations(vehicle)[1])
    return LimitsConfig(
        tilt=tilt,
        speed=max(top_speed(scenario, 0.0, cruise_tilt), 0.5),
        climb_speed=max(top_speed(scenario, 1.0, tilt), 0.1),
        descent_speed=max(min(top_speed(scenario, -1.0, tilt), wake / 2), 0.5),
        acceleration=max(acceleration, 0.05),
        yaw_rate=min(max(yaw_rate, 0.05), _MAX_YAW_RATE),
    )


def _angular_accelerations(vehicle: VehicleConfig) -> tuple[float, float]:
    """Return what the rotors can give in hover, in rad/s^2: about the weaker tilt axis, and in yaw.

    The first rotor to stop or to reach its full thrust sets each.
    """
    frame = vehicle.frame
    hover = vehicle.mass * GRAVITY * frame.mixer[:, 0]
    margins = np.minimum(hover, vehicle.max_thrust() * frame.hover_share - hover)  # N
    moments = 1 / (np.abs(frame.mixer[:, 1:]) / margins[:, None]).max(axis=0)
    roll, pitch, yaw = (moments / np.diag(vehicle.inertia)).tolist()
    return min(roll, pitch), yaw
