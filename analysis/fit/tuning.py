"""Initial gains for a vehicle, from its motors' lag and the angular acceleration they can give."""

import math

from rotorloop.analysis.fit.sizing import GRAVITY
from rotorloop.scenario.vehicle import GainsConfig, VehicleConfig

_MAX_BANDWIDTH = 20.0  # 1/s; more would amplify the noise of ordinary sensors
_SENSOR_LAG = 0.015  # s; the loop's lag with instant motors


def starting_gains(vehicle: VehicleConfig) -> GainsConfig:
    """Return gains whose bandwidths respect the noise, the lag and the control authority."""
    rotor, motor, inertia = vehicle.rotor, vehicle.motor, vehicle.inertia
    weight = vehicle.mass * GRAVITY
    thrust_margin = min(weight, vehicle.max_thrust() - weight)  # N; up or down from hover
    # The angular accelerations that this thrust can give, in rad/s^2.
    tilt_acceleration = (
        thrust_margin * min(vehicle.frame.arms[:2]) / max(inertia[0][0], inertia[1][1])
    )
    yaw_acceleration = (
        thrust_margin * rotor.torque_coefficient / rotor.thrust_coefficient / inertia[2][2]
    )

    # The core's lag compensation makes the motors three times as fast.
    lag = _SENSOR_LAG + max(motor.lag_up, motor.lag_down) / 3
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
