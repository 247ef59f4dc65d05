"""The backstepping law for attitude."""

from rotorloop.controller.core.parameters import Parameters
from rotorloop.controller.core.position_law import Desired
from rotorloop.controller.core.state import State
from rotorloop.geometry.rotation import (
    Quat,
    conjugate,
    multiply,
    shortest_rotation,
    unrotate,
    vector_part,
)
from rotorloop.geometry.vector import Vec3, apply, cross
from rotorloop.kernels.jit import kernel


@kernel
def attitude_error(actual: Quat, desired: Quat) -> Quat:
    """E, the rotation from `desired` to `actual` the short way round; its vector part is e_R."""
    # The matrix form of e_R divides by zero at 180 degrees; this one does not.
    return shortest_rotation(multiply(conjugate(desired), actual))


@kernel
def attitude_law(p: Parameters, state: State, desired: Desired, disturbance: Vec3) -> Vec3:
    """Return the moment, in N m. `disturbance` is an angular acceleration to cancel."""
    w = state.angular_velocity
    error = attitude_error(state.attitude, desired.attitude)
    e_r = vector_part(error)
    w_d = unrotate(error, desired.angular_velocity)
    e_w = w - w_d
    e_r_rate = 0.5 * (error.w * e_w + cross(e_r, e_w))  # beta e_W
    target = w_d - p.gains.attitude * e_r  # w_tar
    target_rate = (
        unrotate(error, desired.angular_acceleration) - cross(w, w_d) - p.gains.attitude * e_r_rate
    )
    acceleration = target_rate - p.gains.rate * (w - target) - disturbance
    return cross(w, apply(p.inertia, w)) + apply(p.inertia, acceleration)
