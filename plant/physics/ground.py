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

_FRICTION = 0.8
# The legs are dampers: within their travel a foot may close its gap no faster than
# exponentially. So a landing takes time, as an IMU would see it, and ends at exactly z = 0.
_TRAVEL = 0.02  # m
_CUSHION = 0.02  # s
_MAX_SWEEPS = 50


class Foot(Struct):
    place: Vec3  # m, body; level with the centre of mass
    gap: float  # m; at the start of the step
    impulse: Vec3  # N s, world; from the last step, to start the next solve


class Ground(Struct):
    exists: bool
    reach: float  # m; from the centre of mass to a foot
    feet: Annotated[Array[Foot], 4]
    touching: bool


@kernel
def measure_gaps(ground: Ground, body: Body) -> bool:
    """Before a step: whether any foot can be on the ground."""
    if not ground.touching and body.position.z > ground.reach + _TRAVEL:
        return False
    up = unrotate(body.attitude, E3)
    for i in range(4):
        ground.feet[i].gap = body.position.z + dot(up, ground.feet[i].place)
    return True


@kernel
def push_back(ground: Ground, body: Body, h: float) -> None:
    """After a step taken as if in the air: add what the ground did, by projected Gauss-Seidel."""
    axes = to_matrix(body.attitude)  # its rows are the world's axes in the body frame
    velocity, angular_velocity = body.velocity, body.angular_velocity
    for i in range(4):
        foot = ground.feet[i]
        if foot.gap > _TRAVEL:
            foot.impulse = ZERO
        _kick(body, axes, foot.place, foot.impulse)

    for _ in range(_MAX_SWEEPS):
        largest = 0.0
        for i in range(4):
            if ground.feet[i].gap <= _TRAVEL:
                largest = max(largest, _settle(ground.feet[i], body, axes, max(_CUSHION, 2.0 * h)))
        if largest < 1e-12 * body.mass:
            break

    ground.touching = False
    for i in range(4):
        ground.touching |= ground.feet[i].impulse.z > 0.0
    # An impulse spread over the step moves the body half as far as its final speed would.
    moved = body.position + 0.5 * h * (body.velocity - velocity)
    body.position = Vec3(moved.x, moved.y, max(moved.z, 0.0))
    turned = 0.5 * h * (body.angular_velocity - angular_velocity)
    body.attitude = normalize(multiply(body.attitude, exp(turned)))
    body.turn += turned


@kernel
def _settle(foot: Foot, body: Body, axes: Mat3, cushion: float) -> float:
    """Correct one foot's impulse; returns by how much."""
    slip = body.velocity + apply(axes, cross(body.angular_velocity, foot.place))
    give_z = _compliance(body, foot.place, axes.z)
    give_flat = _compliance(body, foot.place, axes.x) + _compliance(body, foot.place, axes.y)
    support = max(foot.impulse.z - (slip.z + foot.gap / cushion) / give_z, 0.0)
    grip = horizontal(foot.impulse - slip / give_flat)
    impulse = norm_limit_factor(grip, _FRICTION * support) * grip + support * E3
    change, foot.impulse = impulse - foot.impulse, impulse
    _kick(body, axes, foot.place, change)
    return norm(change)


@kernel
def _compliance(body: Body, place: Vec3, direction: Vec3) -> float:
    """The speed that a unit impulse gives the point that it acts on."""
    arm = cross(place, direction)
    return 1.0 / body.mass + dot(arm, apply(body.inverse_inertia, arm))


@kernel
def _kick(body: Body, axes: Mat3, place: Vec3, impulse: Vec3) -> None:
    body.velocity += impulse / body.mass
    body.momentum += cross(place, impulse.x * axes.x + impulse.y * axes.y + impulse.z * axes.z)
    body.angular_velocity = apply(body.inverse_inertia, body.momentum)
