"""The position law with compensation: limits, drag, disturbance rejection and thrust lead.

It takes the same steps as position_law.py, which is the one to read first. Forces are per unit
mass.
"""

import math

from rotorloop.bus.messages import Setpoint
from rotorloop.controller.core.attitude_law import attitude_error
from rotorloop.controller.core.compensation import ForceEstimate
from rotorloop.controller.core.parameters import Parameters
from rotorloop.controller.core.position_law import (
    Desired,
    FeedbackGains,
    WithDerivatives,
    body_z_rate,
    feedback_gains,
    pd_law,
    point_thrust,
)
from rotorloop.controller.core.state import State
from rotorloop.geometry.rotation import Quat, body_z, multiply, unrotate
from rotorloop.geometry.vector import (
    E3,
    Vec3,
    clamp,
    dot,
    horizontal,
    limit_factor,
    norm,
    norm_limit_factor,
)
from rotorloop.kernels.hints import unlikely
from rotorloop.kernels.jit import kernel

_MIN_VERTICAL_FORCE = 0.15  # of gravity; the vehicle stays upright even if asked to fall freely
_VERTICAL_SHARE = 0.8  # of a limit; the height may always use this much of it
_MAX_YAW_ERROR = 0.5  # as e_R, the sine of half the angle: 60 degrees


@kernel
def compensated_law(
    p: Parameters, state: State, setpoint: Setpoint, forces: ForceEstimate, max_tilt_tangent: float
) -> Desired:
    """Return the thrust and desired attitude that track `setpoint` within `p.limits`."""
    b3, b3_rate = body_z(state.attitude), body_z_rate(state)
    e_r = state.position - setpoint.position
    e_v = state.velocity - setpoint.velocity
    k = _limited_gains(p, e_r, e_v)
    # The load is what the thrust must cancel: weight, drag and the disturbance.
    load = p.gravity * E3 + forces.drag * state.velocity - forces.disturbance
    unlimited = pd_law(k, setpoint.acceleration, e_r, e_v) + load
    force, derivative_scale = limit_force(p, unlimited, forces.axial, max_tilt_tangent)  # A
    thrust = dot(force, b3)

    # The motors lag, so the model's acceleration has the thrust that acts now, not the demand.
    acting_thrust = forces.thrust + forces.axial
    acceleration = acting_thrust * b3 - load
    e_a = acceleration - setpoint.acceleration
    load_rate = forces.drag * acceleration - forces.disturbance_rate
    force_rate = derivative_scale * (pd_law(k, setpoint.jerk, e_v, e_a) + load_rate)
    thrust_rate = dot(force_rate, b3) + dot(force, b3_rate)

    jerk = thrust_rate * b3 + acting_thrust * b3_rate - load_rate
    e_j = jerk - setpoint.jerk
    force_acceleration = derivative_scale * (
        pd_law(k, setpoint.snap, e_a, e_j) + forces.drag * jerk
    )

    # Lead the thrust by the motors' remaining lag, and leave out what the air supplies.
    thrust += p.rotors.residual_lag * thrust_rate - forces.axial
    desired = point_thrust(
        thrust, WithDerivatives(force, force_rate, force_acceleration), state, setpoint
    )
    return tilt_first(p, state, desired)


@kernel
def _limited_gains(p: Parameters, e_r: Vec3, e_v: Vec3) -> FeedbackGains:
    """Return the feedback gains, reduced so as to keep to the speed and acceleration limits."""
    limits = p.limits
    # Approach the setpoint no faster than the vehicle can stop from.
    approach = p.gains.position * e_r
    level = norm_limit_factor(
        horizontal(approach), math.sqrt(limits.acceleration * norm(horizontal(e_r)))
    )
    vertical = limit_factor(abs(approach.z), math.sqrt(limits.acceleration * abs(e_r.z)))
    position = p.gains.position * Vec3(level, level, vertical)
    position *= _height_first(position * e_r, limits.speed)
    k = feedback_gains(position, p.gains.velocity)
    factors = _height_first(k.k_r * e_r + k.k_v * e_v, limits.acceleration)
    return FeedbackGains(factors * k.k_r, factors * k.k_v)


@kernel
def _height_first(demand: Vec3, limit: float) -> Vec3:
    """Return the factor on each axis that brings `demand` within `limit`, favouring z."""
    if dot(demand, demand) <= limit * limit:
        return Vec3(1.0, 1.0, 1.0)
    unlikely()
    vertical = max(limit / norm(demand), limit_factor(abs(demand.z), _VERTICAL_SHARE * limit))
    used = vertical * demand.z
    level = norm_limit_factor(horizontal(demand), math.sqrt(max(limit * limit - used * used, 0.0)))
    return Vec3(level, level, vertical)


@kernel
def limit_force(
    p: Parameters, force: Vec3, axial: float, max_tilt_tangent: float
) -> tuple[Vec3, Vec3]:
    """Return `force` within the thrust and tilt limits, and a scale for its derivatives.

    The vertical part has priority, and the horizontal part gets the thrust and tilt that are left.
    The scale is 1 on an axis that is not limited, and falls towards 0 on one that is.
    """
    limits = p.limits
    vertical = clamp(force.z, _MIN_VERTICAL_FORCE * p.gravity, limits.vertical_thrust)
    available = max(limits.thrust + min(axial, 0.0), 0.0)  # air through the rotors costs thrust
    reserve2 = limits.thrust * limits.thrust - limits.vertical_thrust * limits.vertical_thrust
    max_horizontal = min(
        vertical * max_tilt_tangent,
        math.sqrt(max(available * available - vertical * vertical, reserve2)),
    )
    factor = norm_limit_factor(horizontal(force), max_horizontal) if max_horizontal > 0.0 else 0.0
    derivative_scale = Vec3(factor * factor, factor * factor, 1.0 if vertical == force.z else 0.0)
    return Vec3(factor * force.x, factor * force.y, vertical), derivative_scale


@kernel
def tilt_first(p: Parameters, state: State, desired: Desired) -> Desired:
    """Return `desired`, rotated about its thrust axis so that the yaw error is within a limit.

    With a large yaw error, e_R does not point in the direction that corrects the tilt. The limit
    is the error at which the attitude law settles to the limit on yaw rate.
    """
    error = attitude_error(state.attitude, desired.attitude)
    attitude_gain, rate_gain = p.gains.attitude.z, p.gains.rate.z
    gain_product = attitude_gain * rate_gain + 1e-9  # never zero
    max_sine = min(
        p.limits.yaw_rate * (rate_gain + 0.5 * attitude_gain) / gain_product, _MAX_YAW_ERROR
    )
    # The twist is the error's rotation about the thrust axis. It is undefined when upside down.
    twist_norm2 = error.w * error.w + error.z * error.z
    if twist_norm2 < 1e-6 or error.z * error.z <= max_sine * max_sine * twist_norm2:
        return desired
    twist_norm = math.sqrt(twist_norm2)
    twist = Quat(error.w / twist_norm, 0.0, 0.0, error.z / twist_norm)
    max_twist_inverse = Quat(
        math.sqrt(1.0 - max_sine * max_sine), 0.0, 0.0, -max_sine if error.z > 0.0 else max_sine
    )
    excess = multiply(twist, max_twist_inverse)
    return Desired(
        desired.thrust,
        multiply(desired.attitude, excess),
        unrotate(excess, desired.angular_velocity),
        unrotate(excess, desired.angular_acceleration),
    )
