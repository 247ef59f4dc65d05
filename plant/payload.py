"""Point masses on the vehicle: they change its mass, centre of mass and inertia."""

from rotorloop.geometry.rotation import rotate
from rotorloop.geometry.vector import E1, E2, E3, ZERO, Mat3, Vec3, apply, cross, dot, inverse, norm
from rotorloop.kernels.jit import kernel, large_kernel
from rotorloop.kernels.structs import Struct
from rotorloop.plant.physics.airframe import Airframe
from rotorloop.plant.physics.ground import Ground
from rotorloop.plant.physics.rigid_body import Body


class MassProperties(Struct):
    """Sums over the parts of a body, about the vehicle's own centre of mass."""

    mass: float  # kg
    first_moment: Vec3  # kg m, body
    inertia: Mat3  # kg m^2, body


@kernel
def add_point_mass(total: MassProperties, mass: float, lever: Vec3) -> None:
    total.mass += mass
    total.first_moment += mass * lever
    total.inertia = _with_point_mass(total.inertia, mass, lever)


@kernel
def _with_point_mass(inertia: Mat3, mass: float, lever: Vec3) -> Mat3:
    """Return `inertia` plus that of a point mass: the parallel-axis theorem."""
    squared = dot(lever, lever)
    return Mat3(
        inertia.x + mass * (squared * E1 - lever.x * lever),
        inertia.y + mass * (squared * E2 - lever.y * lever),
        inertia.z + mass * (squared * E3 - lever.z * lever),
    )


@large_kernel
def set_load(total: MassProperties, body: Body, airframe: Airframe, ground: Ground) -> None:
    """Give the body these mass properties. Every point of the vehicle keeps its motion."""
    centre = total.first_moment / total.mass
    move = centre + body.own_center  # of the centre of mass, in the body frame
    body.mass = total.mass
    body.own_center = ZERO - centre
    body.inertia = _with_point_mass(total.inertia, -total.mass, centre)
    body.inverse_inertia = inverse(body.inertia)
    body.momentum = apply(body.inertia, body.angular_velocity)
    body.position += rotate(body.attitude, move)
    body.velocity += rotate(body.attitude, cross(body.angular_velocity, move))
    for i in range(4):
        airframe.rotors[i].hub -= move
        ground.feet[i].position -= move
        ground.foot_distance = max(ground.foot_distance, norm(ground.feet[i].position))
