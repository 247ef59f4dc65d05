"""The backstepping law for position: a thrust, and the attitude that points it. Per unit mass."""

import math
from typing import NamedTuple

from rotorloop.bus.messages import Setpoint
from rotorloop.controller.core.parameters import Limits, Parameters
from rotorloop.controller.core.state import State
from rotorloop.geometry.rotation import Quat, body_z, from_axes, rotate
from rotorloop.geometry.trig import sincos
from rotorloop.geometry.vector import (
    E3,
    ZERO,
    Vec3,
    clamp,
    cross,
    dot,
    horizontal,
    norm,
    norm_limit_factor,
)
from rotorloop.kernels.hints import unlikely
from rotorloop.kernels.jit import kernel

_LEAST_FORCE = 1e-3  # m/s^2; below it the force has no direction worth turning to
_LEAST_SINE = 0.02  # of the angle between the thrust axis and the heading
# The feed-forward grows without bound on the way to either singularity.
_MAX_RATE = 12.0  # rad/s
_MAX_ANGULAR_ACCELERATION = 150.0  # rad/s^2
_LEAST_LIFT = 0.15  # of gravity; with limits, it stays upright even if asked to fall freely


class ForceEstimate(NamedTuple):
    """What `compensation` adds to the model: a = (thrust + axial) b3 - drag v + unknown - g e3."""

    drag: float  # 1/s
    axial: float  # m/s^2
    unknown: Vec3  # m/s^2, world
    unknown_rate: Vec3  # m/s^3
    thrust: float  # m/s^2; what the rotors give now


class Desired(NamedTuple):
    thrust: float  # m/s^2
    attitude: Quat
    angular_velocity: Vec3  # rad/s, in the desired body frame
    angular_acceleration: Vec3  # rad/s^2


class Moving(NamedTuple):
    """A vector and its first two derivatives."""

    value: Vec3
    rate: Vec3
    acceleration: Vec3


@kernel
def position_law(
    p: Parameters, state: State, setpoint: Setpoint, air: ForceEstimate, level: bool
) -> Desired:
    """`level` keeps the vehicle upright, for when it stands on the ground."""
    e_r, e_v = state.position - setpoint.position, state.velocity - setpoint.velocity
    position = p.gains.position
    if p.compensation:  # no faster towards the setpoint than it can stop from
        speed2 = dot(position * e_r, position * e_r)
        allowed2 = min(p.limits.speed * p.limits.speed, p.limits.acceleration * norm(e_r))
        if speed2 > allowed2:
            unlikely()
            position *= math.sqrt(allowed2 / speed2)
    # d/dt v_tar - velocity (v - v_tar), multiplied out, is a_d - k_v e_v - k_r e_r.
    k_r, k_v = position * p.gains.velocity, position + p.gains.velocity
    if p.compensation:
        ease = norm_limit_factor(k_r * e_r + k_v * e_v, p.limits.acceleration)
        k_r, k_v = ease * k_r, ease * k_v

    weight = p.gravity * E3 + air.drag * state.velocity - air.unknown
    force = setpoint.acceleration - k_v * e_v - k_r * e_r + weight  # A
    follows = Vec3(1.0, 1.0, 1.0)  # how far each axis still follows its demand
    if p.compensation:
        force, follows = _within_limits(force, p.limits, p.gravity, level)

    # Its derivatives come from the model's acceleration and jerk, never from differences.
    b3, b3_rate = body_z(state.attitude), rotate(state.attitude, cross(state.angular_velocity, E3))
    thrust = dot(force, b3)
    acting = air.thrust + air.axial if p.compensation else thrust
    acceleration = acting * b3 - weight
    e_a = acceleration - setpoint.acceleration
    weight_rate = air.drag * acceleration - air.unknown_rate
    force_rate = follows * (setpoint.jerk - k_v * e_a - k_r * e_v + weight_rate)
    thrust_rate = dot(force_rate, b3) + dot(force, b3_rate)
    jerk = thrust_rate * b3 + acting * b3_rate - weight_rate
    e_j = jerk - setpoint.jerk
    force_acceleration = follows * (setpoint.snap - k_v * e_j - k_r * e_a + air.drag * jerk)

    axis = Moving(b3, ZERO, ZERO)
    if dot(force, force) > _LEAST_FORCE * _LEAST_FORCE:
        axis = _direction(Moving(force, force_rate, force_acceleration))
    if p.compensation:
        thrust += p.rotors.lag * thrust_rate - air.axial
    return _point(thrust, axis, setpoint)


@kernel
def _within_limits(force: Vec3, limits: Limits, gravity: float, level: bool) -> tuple[Vec3, Vec3]:
    """Height comes first; what thrust and tilt are left go sideways."""
    up = clamp(force.z, _LEAST_LIFT * gravity, 0.95 * limits.thrust)
    room = min(up * limits.tilt_tangent, math.sqrt(limits.thrust * limits.thrust - up * up))
    side = 0.0 if level else norm_limit_factor(horizontal(force), room)
    follows = Vec3(side * side, side * side, 1.0 if up == force.z else 0.0)
    return Vec3(side * force.x, side * force.y, up), follows


@kernel
def _direction(a: Moving) -> Moving:
    inverse = 1.0 / norm(a.value)
    b = inverse * a.value
    growth = dot(b, a.rate)
    rate = inverse * (a.rate - growth * b)
    bend = dot(rate, a.rate) + dot(b, a.acceleration)
    return Moving(b, rate, inverse * (a.acceleration - 2.0 * growth * rate - bend * b))


@kernel
def _point(thrust: float, b3: Moving, setpoint: Setpoint) -> Desired:
    """R_d = [b2 x b3, b2, b3] with b2 along b3 x b1d, and its body rate and acceleration."""
    sine, cosine = sincos(setpoint.yaw)
    ahead = Vec3(cosine, sine, 0.0)  # b1d
    left = cross(E3, ahead)
    ahead_rate = setpoint.yaw_rate * left
    ahead_acceleration = (
        setpoint.yaw_acceleration * left - setpoint.yaw_rate * setpoint.yaw_rate * ahead
    )
    side = Moving(
        cross(b3.value, ahead),
        cross(b3.rate, ahead) + cross(b3.value, ahead_rate),
        cross(b3.acceleration, ahead)
        + 2.0 * cross(b3.rate, ahead_rate)
        + cross(b3.value, ahead_acceleration),
    )
    if dot(side.value, side.value) < _LEAST_SINE * _LEAST_SINE:
        # Thrust along the heading: keep the left side to the left.
        side = Moving(left - dot(left, b3.value) * b3.value, ZERO, ZERO)
    b2 = _direction(side)
    b1 = cross(b2.value, b3.value)
    b1_rate = cross(b2.rate, b3.value) + cross(b2.value, b3.rate)
    rate = Vec3(-dot(b2.value, b3.rate), dot(b1, b3.rate), -dot(b1, b2.rate))
    acceleration = Vec3(
        -dot(b2.rate, b3.rate) - dot(b2.value, b3.acceleration),
        dot(b1_rate, b3.rate) + dot(b1, b3.acceleration),
        -dot(b1_rate, b2.rate) - dot(b1, b2.acceleration),
    )
    return Desired(
        thrust,
        from_axes(b1, b2.value, b3.value),
        norm_limit_factor(rate, _MAX_RATE) * rate,
        norm_limit_factor(acceleration, _MAX_ANGULAR_ACCELERATION) * acceleration,
    )
