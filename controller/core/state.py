"""The flight core's estimate of the vehicle's motion."""

from rotorloop.geometry.rotation import Quat
from rotorloop.geometry.vector import Vec3
from rotorloop.kernels.structs import Struct


class State(Struct):
    """The estimated state of the rigid body."""

    position: Vec3  # m, world
    velocity: Vec3  # m/s, world
    attitude: Quat
    angular_velocity: Vec3  # rad/s, body
