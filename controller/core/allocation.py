"""Shares a thrust and moment among four rotors: roll and pitch first, then thrust, then yaw."""

import math

from rotorloop.controller.core.parameters import Rotors
from rotorloop.geometry.vector import Vec3, clamp, limit_factor
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Array


@kernel
def allocate(rotors: Rotors, thrust: float, moment: Vec3, motors: Array[float]) -> bool:
    """Fill in `motors` for `thrust` in N and `moment` in N m. True if something had to give."""
    # Each is a share of one rotor's full thrust. Rotors 1 and 2 lie on one diagonal and turn
    # counter-clockwise; 3 and 4 lie on the other.
    per_moment = 1.0 / (4.0 * rotors.reach * rotors.max_thrust)
    first, second = -per_moment * (moment.x + moment.y), per_moment * (moment.x - moment.y)
    wanted_mean = thrust * (0.25 / rotors.max_thrust)
    wanted_yaw = moment.z * (0.25 / (rotors.torque_ratio * rotors.max_thrust))

    low = rotors.idle * rotors.idle
    keep = limit_factor(max(abs(first), abs(second)), 0.5 * (1.0 - low))
    first, second = keep * first, keep * second
    # Yaw moves thrust from one diagonal to the other, so each pair's mean has its own range.
    a, b = abs(first), abs(second)
    mean = clamp(wanted_mean, low + 0.5 * (a + b), 1.0 - 0.5 * (a + b))
    yaw = clamp(
        wanted_yaw, max(mean + a - 1.0, low + b - mean), min(mean - a - low, 1.0 - b - mean)
    )

    motors[0], motors[1] = _speed(mean - yaw + first), _speed(mean - yaw - first)
    motors[2], motors[3] = _speed(mean + yaw + second), _speed(mean + yaw - second)
    return keep < 1.0 or mean != wanted_mean or yaw != wanted_yaw


@kernel
def _speed(share: float) -> float:
    return math.sqrt(clamp(share, 0.0, 1.0))


@kernel
def rotor_wrench(rotors: Rotors, speeds: Array[float]) -> tuple[float, Vec3]:
    """The reverse: the thrust and moment from speeds given as fractions of the maximum."""
    f1, f2 = speeds[0] * speeds[0], speeds[1] * speeds[1]
    f3, f4 = speeds[2] * speeds[2], speeds[3] * speeds[3]
    roll, pitch, yaw = f2 + f3 - f1 - f4, f2 + f4 - f1 - f3, f3 + f4 - f1 - f2
    arms = Vec3(rotors.reach, rotors.reach, rotors.torque_ratio)
    return rotors.max_thrust * (f1 + f2 + f3 + f4), rotors.max_thrust * arms * Vec3(
        roll, pitch, yaw
    )
