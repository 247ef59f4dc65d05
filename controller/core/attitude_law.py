"""The backstepping law for attitude."""

import math

from rotorloop.controller.core.parameters import Parameters
from rotorloop.controller.core.position_law import Desired
from rotorloop.controller.core.state import State
from rotorloop.geometry.rotation import Quat, conjugate, multiply, short_way, unrotate, vector_part
from rotorloop.geometry.vector import Vec3, apply, cross
from rotorloop.kernels.jit import kernel


@kernel
def attitude_error(actual: Quat, desired: Quat) -> Quat:
    """E, the rotation from `desired` to `actual` the short way round; its vector part is e_R."""
    # The matrix form of e_R divides by zero at 180 degrees; this one does not.
    return short_way(multiply(conjugate(desired), actual))


@kernel
def attitude_law(p: Parameters, state: State, desired: Desired, unknown: Vec3) -> Vec3:
    """The moment, in N m. `unknown` is an angular acceleration to cancel."""
    w, error = state.angular_velocity, attitude_error(state.attitude, desired.attitude)
    e_r = vector_part(error)
    w_d = unrotate(error, desired.angular_velocity)
    e_w = w - w_d
    e_r_rate = 0.5 * (error.w * e_w + cross(e_r, e_w))  # beta e_W
    target = w_d - p.gains.attitude * e_r
    target_rate = (
        unrotate(error, desired.angular_acceleration) - cross(w, w_d) - p.gains.attitude * e_r_rate
    )
    acceleration = target_rate - p.gains.rate * (w - target) - unknown
    return cross(w, apply(p.inertia, w)) + apply(p.inertia, acceleration)


@kernel
def tilt_first(p: Parameters, state: State, desired: Desired) -> Desired:
    """Turn `desired` about its thrust axis to within a set angle of the vehicle's heading.

    Beside a large heading error, e_R no longer points the way that rights the tilt. The angle is
    the one at which the law settles to the limit on yaw rate.
    """
    error = attitude_error(state.attitude, desired.attitude)
    attitude, rate = p.gains.attitude.z, p.gains.rate.z
    sine = min(p.limits.yaw_rate * (rate + 0.5 * attitude) / (attitude * rate + 1e-9), 0.5)
    size2 = error.w * error.w + error.z * error.z
    if size2 < 1e-6 or error.z * error.z <= sine * sine * size2:  # upside down, it has no heading
        return desired
    size = math.sqrt(size2)
    twist = Quat(error.w / size, 0.0, 0.0, error.z / size)
    excess = multiply(
        twist, Quat(math.sqrt(1.0 - sine * sine), 0.0, 0.0, -sine if error.z > 0.0 else sine)
    )
    return Desired(
        desired.thrust,
        multiply(desired.attitude, excess),
        unrotate(excess, desired.angular_velocity),
        unrotate(excess, desired.angular_acceleration),
    )
