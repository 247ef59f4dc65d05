"""The thesis's backstepping law for position: a thrust, and the attitude that points it.

Forces are per unit mass. compensated_law.py builds on the same pieces.
"""

from typing import NamedTuple

from rotorloop.bus.messages import Setpoint
from rotorloop.controller.core.parameters import Parameters
from rotorloop.controller.core.state import State
from rotorloop.geometry.rotation import Quat, body_z, from_axes, rotate
from rotorloop.geometry.trig import sincos
from rotorloop.geometry.vector import E3, ZERO, Vec3, cross, dot, norm, norm_limit_factor
from rotorloop.kernels.jit import kernel

# The desired attitude is singular where the force is zero, and where it is along the heading.
_MIN_FORCE = 1e-3  # m/s^2
_MIN_SINE = 0.02  # of the angle between the force and the heading
# The feed-forward grows without bound near either singularity.
_MAX_RATE = 12.0  # rad/s
_MAX_ANGULAR_ACCELERATION = 150.0  # rad/s^2


class Desired(NamedTuple):
    """The output of a position law: the thrust, and the reference for the attitude law."""

    thrust: float  # m/s^2
    attitude: Quat
    angular_velocity: Vec3  # rad/s, in the desired body frame
    angular_acceleration: Vec3  # rad/s^2


class FeedbackGains(NamedTuple):
    """The gains of the position law in proportional-derivative form."""

    k_r: Vec3  # 1/s^2; on the position error
    k_v: Vec3  # 1/s; on the velocity error


class WithDerivatives(NamedTuple):
    """A vector and its first two time derivatives."""

    value: Vec3
    rate: Vec3
    acceleration: Vec3


@kernel
def position_law(p: Parameters, state: State, setpoint: Setpoint) -> Desired:
    """Return the thrust and desired attitude that track `setpoint`."""
    k = feedback_gains(p.gains.position, p.gains.velocity)
    b3, b3_rate = body_z(state.attitude), body_z_rate(state)
    weight = p.gravity * E3

    e_r = state.position - setpoint.position
    e_v = state.velocity - setpoint.velocity
    force = pd_law(k, setpoint.acceleration, e_r, e_v) + weight  # A
    thrust = dot(force, b3)

    # A's derivatives come from the model's acceleration and jerk, never from finite differences.
    acceleration = thrust * b3 - weight
    e_a = acceleration - setpoint.acceleration
    force_rate = pd_law(k, setpoint.jerk, e_v, e_a)
    thrust_rate = dot(force_rate, b3) + dot(force, b3_rate)

    jerk = thrust_rate * b3 + thrust * b3_rate
    e_j = jerk - setpoint.jerk
    force_acceleration = pd_law(k, setpoint.snap, e_a, e_j)

    return point_thrust(
        thrust, WithDerivatives(force, force_rate, force_acceleration), state, setpoint
    )


@kernel
def feedback_gains(position: Vec3, velocity: Vec3) -> FeedbackGains:
    """Return k_r and k_v for the backstepping gains `position` and `velocity`.

    With v_tar = v_d - position e_r, the thesis's d/dt v_tar - velocity (v - v_tar) multiplies out
    to a_d - k_v e_v - k_r e_r.
    """
    return FeedbackGains(position * velocity, position + velocity)


@kernel
def pd_law(k: FeedbackGains, feed_forward: Vec3, error: Vec3, error_rate: Vec3) -> Vec3:
    """Return a_d - k_v e_v - k_r e_r or, given the derivatives of these three, its derivative."""
    return feed_forward - k.k_v * error_rate - k.k_r * error


@kernel
def body_z_rate(state: State) -> Vec3:
    """Return the time derivative of the thrust axis, R (w x e3)."""
    return rotate(state.attitude, cross(state.angular_velocity, E3))


@kernel
def point_thrust(
    thrust: float, force: WithDerivatives, state: State, setpoint: Setpoint
) -> Desired:
    """Return `thrust` with the attitude R_d that points it along `force`, at the setpoint's yaw.

    R_d = [b2 x b3, b2, b3], with b3 along the force and b2 along b3 x b1d. Its body rate and
    angular acceleration are its analytic derivatives.
    """
    if dot(force.value, force.value) > _MIN_FORCE * _MIN_FORCE:
        b3 = _unit_vector(force)
    else:  # free fall: the force has no direction, so keep the thrust axis where it is
        b3 = WithDerivatives(body_z(state.attitude), ZERO, ZERO)

    sine, cosine = sincos(setpoint.yaw)
    b1d = Vec3(cosine, sine, 0.0)
    left = cross(E3, b1d)
    b1d_rate = setpoint.yaw_rate * left
    b1d_acceleration = (
        setpoint.yaw_acceleration * left - setpoint.yaw_rate * setpoint.yaw_rate * b1d
    )
    side = WithDerivatives(
        cross(b3.value, b1d),
        cross(b3.rate, b1d) + cross(b3.value, b1d_rate),
        cross(b3.acceleration, b1d)
        + 2.0 * cross(b3.rate, b1d_rate)
        + cross(b3.value, b1d_acceleration),
    )
    if dot(side.value, side.value) < _MIN_SINE * _MIN_SINE:
        # The thrust is along the heading: keep body y to the left of the heading.
        side = WithDerivatives(left - dot(left, b3.value) * b3.value, ZERO, ZERO)
    b2 = _unit_vector(side)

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


@kernel
def _unit_vector(a: WithDerivatives) -> WithDerivatives:
    """Return b = a / |a| and its derivatives."""
    inverse_norm = 1.0 / norm(a.value)
    b = inverse_norm * a.value
    norm_rate = dot(b, a.rate)
    b_rate = inverse_norm * (a.rate - norm_rate * b)
    norm_acceleration = dot(b_rate, a.rate) + dot(b, a.acceleration)
    b_acceleration = inverse_norm * (
        a.acceleration - 2.0 * norm_rate * b_rate - norm_acceleration * b
    )
    return WithDerivatives(b, b_rate, b_acceleration)
