"""Contact with the ground at z = 0: four feet with Coulomb friction, solved as impulses."""

from typing import Annotated

from rotorloop.geometry.rotation import exp, multiply, normalize, to_matrix, unrotate
from rotorloop.geometry.vector import (
    E3,
    ZERO,
    Mat3,
    Vec3,
    apply,
    cross,
    dot,
    horizontal,
    norm,
    norm_limit_factor,
)
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Array, Struct
from rotorloop.plant.physics.rigid_body import Body

_FRICTION = 0.8  # Coulomb's coefficient
# The landing gear acts as a damper: within its travel, a foot may close its gap no faster than
# exponentially. So a landing takes time, as an IMU would see it, and ends at exactly z = 0.
_GEAR_TRAVEL = 0.02  # m
_GEAR_TIME_CONSTANT = 0.02  # s
_MAX_ITERATIONS = 50


class Foot(Struct):
    """One contact point of the vehicle."""

    position: Vec3  # m, body; under a hub, level with the vehicle's own centre of mass
    gap: float  # m; the height above the ground at the start of the step
    impulse: Vec3  # N s, world; from the last step, as the next step's initial guess


class Ground(Struct):
    """The state of the contact between the feet and the ground."""

    exists: bool
    foot_distance: float  # m; from the centre of mass to the farthest foot
    feet: Annotated[Array[Foot], 4]
    touching: bool


@kernel
def measure_gaps(ground: Ground, body: Body) -> bool:
    """Update each foot's gap before a step. Return false if no foot can be in contact."""
    if not ground.touching and body.position.z > ground.foot_distance + _GEAR_TRAVEL:
        return False
    up = unrotate(body.attitude, E3)
    for i in range(4):
        ground.feet[i].gap = body.position.z + dot(up, ground.feet[i].position)
    return True


@kernel
def lowest_gap(ground: Ground, body: Body) -> float:
    """Return the height of the lowest foot."""
    up = unrotate(body.attitude, E3)
    lowest = dot(up, body.own_center)
    for i in range(4):
        lowest = min(lowest, dot(up, ground.feet[i].position))
    return body.position.z + lowest


@kernel
def resolve_contact(ground: Ground, body: Body, h: float) -> None:
    """Apply the ground's contact impulses, after a step that was taken without contact.

    The impulses are solved for by projected Gauss-Seidel iteration.
    """
    axes = to_matrix(body.attitude)  # its rows are the world's axes in the body frame
    free_velocity = body.velocity
    free_angular_velocity = body.angular_velocity
    for i in range(4):
        foot = ground.feet[i]
        if foot.gap > _GEAR_TRAVEL:
            foot.impulse = ZERO
        _apply_impulse(body, axes, foot.position, foot.impulse)

    time_constant = max(_GEAR_TIME_CONSTANT, 2.0 * h)
    for _ in range(_MAX_ITERATIONS):
        largest_change = 0.0
        for i in range(4):
            if ground.feet[i].gap <= _GEAR_TRAVEL:
                change = _solve_foot(ground.feet[i], body, axes, time_constant)
                largest_change = max(largest_change, change)
        if largest_change < 1e-12 * body.mass:
            break

    ground.touching = False
    for i in range(4):
        ground.touching |= ground.feet[i].impulse.z > 0.0
    # An impulse spread over the step moves the body half as far as its final speed would.
    position = body.position + 0.5 * h * (body.velocity - free_velocity)
    body.position = Vec3(
        position.x, position.y, max(position.z, 0.0 - dot(axes.z, body.own_center))
    )
    rotation = 0.5 * h * (body.angular_velocity - free_angular_velocity)
    body.attitude = normalize(multiply(body.attitude, exp(rotation)))
    body.step_rotation += rotation


@kernel
def _solve_foot(foot: Foot, body: Body, axes: Mat3, time_constant: float) -> float:
    """Correct one foot's impulse, and return the size of the correction."""
    foot_velocity = body.velocity + apply(axes, cross(body.angular_velocity, foot.position))
    compliance_z = _compliance(body, foot.position, axes.z)
    compliance_x = _compliance(body, foot.position, axes.x)
    compliance_y = _compliance(body, foot.position, axes.y)
    allowed_descent = foot.gap / time_constant  # m/s
    normal = max(foot.impulse.z - (foot_velocity.z + allowed_descent) / compliance_z, 0.0)
    friction = horizontal(foot.impulse - foot_velocity / (compliance_x + compliance_y))
    impulse = norm_limit_factor(friction, _FRICTION * normal) * friction + normal * E3
    change = impulse - foot.impulse
    foot.impulse = impulse
    _apply_impulse(body, axes, foot.position, change)
    return norm(change)


@kernel
def _compliance(body: Body, point: Vec3, direction: Vec3) -> float:
    """Return the speed along `direction` that a unit impulse gives the point that it acts on."""
    arm = cross(point, direction)
    return 1.0 / body.mass + dot(arm, apply(body.inverse_inertia, arm))


@kernel
def _apply_impulse(body: Body, axes: Mat3, point: Vec3, impulse: Vec3) -> None:
    """Apply an impulse, given in the world frame, at a point given in the body frame."""
    body.velocity += impulse / body.mass
    body.momentum += cross(point, impulse.x * axes.x + impulse.y * axes.y + impulse.z * axes.z)
    body.angular_velocity = apply(body.inverse_inertia, body.momentum)
