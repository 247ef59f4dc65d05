"""A geometric PD law, between rotorloop's estimator and its allocation.

rotorloop fly --controller examples/law.py
"""

import math

import numpy as np

ATTITUDE_GAINS = np.array([90.0, 90.0, 10.0])  # 1/s^2
RATE_GAINS = np.array([16.0, 16.0, 5.0])  # 1/s


# For three numbers, plain floats are many times faster than np.cross or scipy's Rotation.
def cross(a, b):
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def dot(a, b):
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def unit(a):
    length = math.hypot(*a)
    return a[0] / length, a[1] / length, a[2] / length


def body_axes(w, x, y, z):
    """Returns the columns of a quaternion's rotation matrix."""
    return (
        (1 - 2 * (y * y + z * z), 2 * (x * y + w * z), 2 * (x * z - w * y)),
        (2 * (x * y - w * z), 1 - 2 * (x * x + z * z), 2 * (y * z + w * x)),
        (2 * (x * z + w * y), 2 * (y * z - w * x), 1 - 2 * (x * x + y * y)),
    )


class Law:
    def __init__(self, vehicle):
        self.vehicle = vehicle

    def step(self, state, setpoint):
        """Returns the thrust in N, and the moment in N m in the body frame."""
        vehicle = self.vehicle
        acceleration = (
            setpoint.acceleration
            + 6.0 * (setpoint.position - state.position)
            + 4.0 * (setpoint.velocity - state.velocity)
        ).tolist()
        acceleration[2] += vehicle.gravity

        # The axes that the body should have, and those that it has.
        up = unit(acceleration)
        left = unit(cross(up, (math.cos(setpoint.yaw), math.sin(setpoint.yaw), 0.0)))
        forward = cross(left, up)
        x, y, z = body_axes(*state.attitude.tolist())

        error = (  # the vee map of (R' Rd - Rd' R) / 2
            0.5 * (dot(z, left) - dot(y, up)),
            0.5 * (dot(x, up) - dot(z, forward)),
            0.5 * (dot(y, forward) - dot(x, left)),
        )
        turn = ATTITUDE_GAINS * error - RATE_GAINS * state.angular_velocity
        return vehicle.mass * dot(acceleration, z), vehicle.inertia.dot(turn)
