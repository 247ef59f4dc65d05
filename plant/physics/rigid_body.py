"""The second-order variational integrator on SO(3) x R^3."""

import math

from rotorloop.geometry.rotation import Quat, exp, multiply, renormalize, rotate, unrotate
from rotorloop.geometry.vector import Mat3, Vec3, apply, cross, dot
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Struct

_MAX_ITERATIONS = 100


class Body(Struct):
    mass: float  # kg
    inertia: Mat3  # kg m^2, body; about the joint if pivoted, else about the centre of mass
    inverse_inertia: Mat3
    pivoted: bool
    joint: Vec3  # m, world
    lever: Vec3  # m, body; from the joint to the centre of mass

    position: Vec3  # m, world; of the centre of mass
    velocity: Vec3  # m/s, world
    attitude: Quat
    momentum: Vec3  # kg m^2/s, body; kept because J (J^-1 momentum) would drift by rounding
    angular_velocity: Vec3  # rad/s, body

    turn: Vec3  # rad, body; f of the last step
    midpoint: Quat  # the attitude halfway through the last step


@kernel
def _coefficients(a2: float) -> tuple[float, float]:
    """c and k of the step, for the squared angle `a2`."""
    if a2 < 1e-3:
        return 1 / 12 + a2 * (1 / 720 + a2 * (1 / 30240)), 1 / 4 + a2 * (1 / 192 + a2 * (1 / 7680))
    a = math.sqrt(a2)
    return (1.0 - 0.5 * a / math.tan(0.5 * a)) / a2, math.tan(0.25 * a) / a


@kernel
def step_body(
    body: Body, h: float, body_force: Vec3, world_force: Vec3, moment: Vec3, guess: Vec3
) -> bool:
    """Advance by `h` under loads taken at the midpoint; false if it turns too far in one step.

    The forces act at the centre of mass. `guess` is roughly the midpoint's angular velocity.
    """
    f, total, converged = h * guess, moment, False
    for _ in range(_MAX_ITERATIONS):
        if body.pivoted:  # gravity's moment depends on the midpoint, so it is solved with f
            midpoint = multiply(body.attitude, exp(0.5 * f))
            total = moment + cross(body.lever, body_force + unrotate(midpoint, world_force))
        c, k = _coefficients(dot(f, f))
        fp = cross(f, apply(body.inertia, f))  # h f x p
        impulse = body.momentum + 0.5 * h * (total + k * cross(f, total))
        previous, f = f, apply(body.inverse_inertia, h * impulse - 0.5 * fp - c * cross(f, fp))
        # About 2 |f| of this change is still to come. The pivot's moment is a whole pass behind.
        f2 = dot(f, f)
        left2 = 1.0 if body.pivoted else min(4.0 * f2 + 1e-8, 1.0)
        if left2 * dot(f - previous, f - previous) <= 1e-26 * f2 + 1e-36:
            converged = f2 < math.pi**2
            break

    half = exp(0.5 * f)
    body.turn, body.midpoint = f, multiply(body.attitude, half)
    body.attitude = renormalize(multiply(body.midpoint, half))
    # Equal to p - f x p / 2 + c f x (f x p) + h/2 (M - k f x M), but written as two half turns,
    # which conserve the spatial momentum however closely f was solved.
    body.momentum = unrotate(half, unrotate(half, body.momentum) + h * total)
    body.angular_velocity = apply(body.inverse_inertia, body.momentum)

    if body.pivoted:
        body.position = body.joint + rotate(body.attitude, body.lever)
        body.velocity = rotate(body.attitude, cross(body.angular_velocity, body.lever))
    else:
        change = (h / body.mass) * (rotate(body.midpoint, body_force) + world_force)
        body.position += h * (body.velocity + 0.5 * change)
        body.velocity += change
    return converged
