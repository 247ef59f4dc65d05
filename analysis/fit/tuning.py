"""Starting gains for a vehicle, from how soon and how hard its motors can turn it."""

import math

from rotorloop.analysis.fit.sizing import GRAVITY
from rotorloop.scenario.vehicle import GainsConfig, VehicleConfig

_FASTEST = 20.0  # 1/s; more would amplify the noise of ordinary sensors
_SENSING = 0.015  # s; the loop's lag with instant motors


def starting_gains(vehicle: VehicleConfig) -> GainsConfig:
    rotor, motor, inertia = vehicle.rotor, vehicle.motor, vehicle.inertia
    weight = vehicle.mass * GRAVITY
    spare = min(weight, vehicle.max_thrust() - weight)  # N; what the rotors can trade at hover
    lean = spare * vehicle.moment_arm / max(inertia[0][0], inertia[1][1])  # rad/s^2
    turn = spare * rotor.torque_coefficient / rotor.thrust_coefficient / inertia[2][2]

    lag = _SENSING + max(motor.lag_up, motor.lag_down) / 3  # the core overdrives them threefold
    tilt = min(_FASTEST, 0.5 / lag, 1.5 * math.sqrt(lean))
    yaw = min(tilt / 2, 2.5 * math.sqrt(turn))
    return GainsConfig(
        position=(tilt / 6.5,) * 3,
        velocity=(tilt / 4,) * 3,
        attitude=(tilt, tilt, 0.75 * yaw),
        rate=(tilt, tilt, yaw),
        force_observer=0.375 * tilt,
        moment_observer=0.75 * tilt,
    )
