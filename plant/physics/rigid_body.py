"""The rigid body, stepped by a second-order variational integrator on SO(3) x R^3.

The symbols are those of docs/models.md.
"""

import math

from rotorloop.geometry.rotation import Quat, exp, multiply, renormalize, rotate, unrotate
from rotorloop.geometry.vector import Mat3, Vec3, apply, cross, dot
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Struct

_MAX_ITERATIONS = 100


class Body(Struct):
    """The mass properties and the state of the rigid body."""

    mass: float  # kg
    inertia: Mat3  # kg m^2, body; about the joint if pivoted, else about the centre of mass
    inverse_inertia: Mat3
    pivoted: bool  # whether it hangs on a ball joint
    joint: Vec3  # m, world
    lever: Vec3  # m, body; from the joint to the centre of mass
    # m, body; from the centre of mass to the one without payloads, whose position is logged
    own_center: Vec3

    position: Vec3  # m, world; of the centre of mass
    velocity: Vec3  # m/s, world
    attitude: Quat
    momentum: Vec3  # kg m^2/s, body; kept because J (J^-1 momentum) would drift by rounding
    angular_velocity: Vec3  # rad/s, body

    step_rotation: Vec3  # rad, body; f, the rotation vector of the last step
    midpoint: Quat  # the attitude halfway through the last step


@kernel
def own_motion(body: Body) -> tuple[Vec3, Vec3]:
    """Return the position and velocity of the vehicle's own centre of mass, in the world frame."""
    lever = body.own_center
    if dot(lever, lever) == 0.0:
        return body.position, body.velocity
    return (
        body.position + rotate(body.attitude, lever),
        body.velocity + rotate(body.attitude, cross(body.angular_velocity, lever)),
    )


@kernel
def _coefficients(a2: float) -> tuple[float, float]:
    """Return the step's coefficients c and k, for the squared angle `a2`."""
    if a2 < 1e-3:  # Taylor series for small angles
        return 1 / 12 + a2 * (1 / 720 + a2 * (1 / 30240)), 1 / 4 + a2 * (1 / 192 + a2 * (1 / 7680))
    a = math.sqrt(a2)
    return (1.0 - 0.5 * a / math.tan(0.5 * a)) / a2, math.tan(0.25 * a) / a


@kernel
def step_body(
    body: Body, h: float, body_force: Vec3, world_force: Vec3, moment: Vec3, guess: Vec3
) -> bool:
    """Advance by `h` under the loads at the midpoint. Return false if it turns too far in one step.

    The forces act at the centre of mass. `guess` is roughly the midpoint's angular velocity.
    """
    f = h * guess
    total_moment = moment
    converged = False
    for _ in range(_MAX_ITERATIONS):  # solve for f by fixed-point iteration
        if body.pivoted:  # gravity's moment depends on the midpoint, so it is solved with f
            midpoint = multiply(body.attitude, exp(0.5 * f))
            total_moment = moment + cross(body.lever, body_force + unrotate(midpoint, world_force))
        c, k = _coefficients(dot(f, f))
        fp = cross(f, apply(body.inertia, f))  # h f x p
        impulse = body.momentum + 0.5 * h * (total_moment + k * cross(f, total_moment))
        previous = f
        f = apply(body.inverse_inertia, h * impulse - 0.5 * fp - c * cross(f, fp))
        # The remaining error in f is about 2 |f| times this iteration's change. With a pivot it is
        # as large as the change, because gravity's moment is one iteration behind.
        f2 = dot(f, f)
        contraction_sq = 1.0 if body.pivoted else min(4.0 * f2 + 1e-8, 1.0)
        if contraction_sq * dot(f - previous, f - previous) <= 1e-26 * f2 + 1e-36:
            converged = f2 < math.pi**2
            break

    half_rotation = exp(0.5 * f)
    body.step_rotation = f
    body.midpoint = multiply(body.attitude, half_rotation)
    body.attitude = renormalize(multiply(body.midpoint, half_rotation))
    # Equal to p - f x p / 2 + c f x (f x p) + h/2 (M - k f x M), but written as two half
    # rotations, which conserve the spatial momentum however closely f was solved.
    mid_momentum = unrotate(half_rotation, body.momentum) + h * total_moment
    body.momentum = unrotate(half_rotation, mid_momentum)
    body.angular_velocity = apply(body.inverse_inertia, body.momentum)

    if body.pivoted:
        body.position = body.joint + rotate(body.attitude, body.lever)
        body.velocity = rotate(body.attitude, cross(body.angular_velocity, body.lever))
    else:
        velocity_change = (h / body.mass) * (rotate(body.midpoint, body_force) + world_force)
        body.position += h * (body.velocity + 0.5 * velocity_change)
        body.velocity += velocity_change
    return converged
