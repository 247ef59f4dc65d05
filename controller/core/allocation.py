"""Control allocation (motor mixing): from a thrust and moment to four motor commands.

When the motors saturate, it keeps roll and pitch first, then thrust, then yaw.
"""

import math

from rotorloop.controller.core.parameters import Rotors
from rotorloop.geometry.vector import Vec3, clamp, limit_factor
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Array


@kernel
def allocate(rotors: Rotors, thrust: float, moment: Vec3, motors: Array[float]) -> bool:
    """Fill in `motors` for `thrust` in N and `moment` in N m. True if the motors saturated."""
    # Thrusts here are fractions of one rotor's maximum. Rotors 1 and 2 lie on one diagonal and turn
    # counter-clockwise; 3 and 4 lie on the other. Roll and pitch come from the differential thrust
    # within each pair.
    per_moment = 1.0 / (4.0 * rotors.moment_arm * rotors.max_thrust)
    differential_12 = -per_moment * (moment.x + moment.y)
    differential_34 = per_moment * (moment.x - moment.y)
    demanded_mean = thrust * (0.25 / rotors.max_thrust)
    demanded_yaw = moment.z * (0.25 / (rotors.torque_ratio * rotors.max_thrust))

    low, high = rotors.lowest_thrust, rotors.highest_thrust
    factor = limit_factor(max(abs(differential_12), abs(differential_34)), 0.5 * (high - low))
    differential_12 *= factor
    differential_34 *= factor
    # Yaw moves thrust from one diagonal to the other, so each pair's mean has its own range.
    a, b = abs(differential_12), abs(differential_34)
    mean = clamp(demanded_mean, low + 0.5 * (a + b), high - 0.5 * (a + b))
    min_yaw = max(mean + a - high, low + b - mean)
    max_yaw = min(mean - a - low, high - b - mean)
    yaw = clamp(demanded_yaw, min_yaw, max_yaw)

    motors[0] = _speed_for(rotors, mean - yaw + differential_12)
    motors[1] = _speed_for(rotors, mean - yaw - differential_12)
    motors[2] = _speed_for(rotors, mean + yaw + differential_34)
    motors[3] = _speed_for(rotors, mean + yaw - differential_34)
    return factor < 1.0 or mean != demanded_mean or yaw != demanded_yaw


@kernel
def _speed_for(rotors: Rotors, thrust: float) -> float:
    """Return the rotor speed that gives `thrust`, both as fractions of their maximum."""
    thrust = clamp(thrust, rotors.lowest_thrust, rotors.highest_thrust)  # against rounding
    return math.copysign(math.sqrt(abs(thrust)), thrust)


@kernel
def rotor_wrench(rotors: Rotors, speeds: Array[float]) -> tuple[float, Vec3]:
    """Return the thrust and moment at `speeds`, which are fractions of the maximum."""
    f1, f2 = speeds[0] * abs(speeds[0]), speeds[1] * abs(speeds[1])
    f3, f4 = speeds[2] * abs(speeds[2]), speeds[3] * abs(speeds[3])
    roll_pitch_yaw = Vec3(f2 + f3 - f1 - f4, f2 + f4 - f1 - f3, f3 + f4 - f1 - f2)
    arms = Vec3(rotors.moment_arm, rotors.moment_arm, rotors.torque_ratio)
    return rotors.max_thrust * (f1 + f2 + f3 + f4), rotors.max_thrust * arms * roll_pitch_yaw
