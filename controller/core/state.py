"""What the flight core believes about the vehicle's motion."""

from rotorloop.geometry.rotation import Quat
from rotorloop.geometry.vector import Vec3
from rotorloop.kernels.structs import Struct


class State(Struct):
    position: Vec3  # m, world
    velocity: Vec3  # m/s, world
    attitude: Quat
    angular_velocity: Vec3  # rad/s, body
