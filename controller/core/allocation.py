"""Control allocation (motor mixing): from a thrust and moment to four rotor speeds.

When the motors saturate, it keeps roll and pitch first, then thrust, then yaw. Each stage is a
linear program, and with four rotors each has a closed form. A rotor's `load` here is its thrust as
a fraction of that at `motor.max_speed`.
"""

import math

from rotorloop.controller.core.parameters import Rotors
from rotorloop.geometry.vector import ZERO, Vec3, clamp, dot
from rotorloop.kernels.jit import kernel, large_kernel
from rotorloop.kernels.structs import Array

# A bound whose slope is less than this fraction of its terms is taken for flat. Rounding would
# decide it otherwise.
_MIN_SLOPE = 1e-4


@kernel
def allocate(rotors: Rotors, thrust: float, moment: Vec3, speeds: Array[float]) -> bool:
    """Fill in `speeds` for `thrust` in N and `moment` in N m. True if the motors saturated."""
    low, high = rotors.lowest_thrust, rotors.highest_thrust
    loads = speeds  # until their roots are taken
    saturated = False
    for i in range(4):
        rotor = rotors.each[i]
        loads[i] = rotor.per_thrust * thrust + dot(rotor.per_moment, moment)
        saturated |= not low <= loads[i] <= high
    if saturated:
        _allocate_by_priority(rotors, thrust, moment, loads)
    for i in range(4):
        load = clamp(loads[i], low, high)  # against rounding
        speeds[i] = math.copysign(math.sqrt(abs(load)), load)
    return saturated


@large_kernel
def _allocate_by_priority(rotors: Rotors, thrust: float, moment: Vec3, loads: Array[float]) -> None:
    """Fill in `loads` for a demand that the rotors cannot meet."""
    factor = _tilt_factor(rotors, moment)
    tilt_moment = Vec3(factor * moment.x, factor * moment.y, 0.0)
    for i in range(4):
        loads[i] = dot(rotors.each[i].per_moment, tilt_moment)
    thrust = _nearest_thrust(rotors, thrust, loads)
    for i in range(4):
        loads[i] += rotors.each[i].per_thrust * thrust
    yaw = _nearest_yaw(rotors, moment.z, loads)
    for i in range(4):
        loads[i] += rotors.each[i].per_moment.z * yaw


@kernel
def _tilt_factor(rotors: Rotors, moment: Vec3) -> float:
    """Return the largest part of the roll and pitch moment that any thrust and yaw allow.

    The moments that the rotors can give fill a polygon, with two edges along each rotor's own.
    """
    factor = 1.0
    for i in range(4):
        edge = rotors.each[i].moment
        normal = Vec3(-edge.y, edge.x, 0.0)
        if dot(normal, moment) < 0.0:
            normal = -normal
        reach = 0.0
        for j in range(4):
            part = dot(normal, rotors.each[j].moment)
            reach += part * (rotors.highest_thrust if part > 0.0 else rotors.lowest_thrust)
        reach = max(reach, 0.0)
        if factor * dot(normal, moment) > reach:
            factor = reach / dot(normal, moment)
    return factor


@kernel
def _nearest_thrust(rotors: Rotors, thrust: float, loads: Array[float]) -> float:
    """Return the thrust nearest to `thrust` that can be added to `loads`, with some yaw moment.

    Each rotor allows a range of yaw moments. All four overlap if each pair does.
    """
    middle = 0.5 * (rotors.highest_thrust + rotors.lowest_thrust)
    half_range = 0.5 * (rotors.highest_thrust - rotors.lowest_thrust)
    for i in range(3):
        for j in range(i + 1, 4):
            a, b = rotors.each[i], rotors.each[j]
            yaw_a, yaw_b = a.per_moment.z, b.per_moment.z
            slope = yaw_b * a.per_thrust - yaw_a * b.per_thrust
            if abs(slope) > _MIN_SLOPE * (abs(yaw_b) * a.per_thrust + abs(yaw_a) * b.per_thrust):
                gap = yaw_b * (loads[i] - middle) - yaw_a * (loads[j] - middle)
                thrust = _keep_within(thrust, gap, slope, half_range * (abs(yaw_a) + abs(yaw_b)))
    return thrust


@kernel
def _nearest_yaw(rotors: Rotors, yaw: float, loads: Array[float]) -> float:
    """Return the yaw moment nearest to `yaw` that can be added to `loads`."""
    middle = 0.5 * (rotors.highest_thrust + rotors.lowest_thrust)
    half_range = 0.5 * (rotors.highest_thrust - rotors.lowest_thrust)
    for i in range(4):
        slope = rotors.each[i].per_moment.z
        if abs(slope) * rotors.max_moment.z > _MIN_SLOPE:
            yaw = _keep_within(yaw, loads[i] - middle, slope, half_range)
    return yaw


@kernel
def _keep_within(x: float, offset: float, slope: float, bound: float) -> float:
    """Return the value nearest to `x` for which |offset + slope x| is at most `bound`."""
    value = offset + slope * x
    return (math.copysign(bound, value) - offset) / slope if abs(value) > bound else x


@kernel
def rotor_wrench(rotors: Rotors, speeds: Array[float]) -> tuple[float, Vec3]:
    """Return the thrust and moment at `speeds`, which are fractions of the maximum."""
    thrust, moment = 0.0, ZERO
    for i in range(4):
        load = speeds[i] * abs(speeds[i])
        thrust += load * rotors.each[i].thrust
        moment += load * rotors.each[i].moment
    return thrust, moment
