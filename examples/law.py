"""A geometric PD law, between rotorloop's estimator and its allocation.

rotorloop fly --controller examples/law.py
"""

import numpy as np
from scipy.spatial.transform import Rotation


class Law:
    def __init__(self, vehicle):
        self.vehicle = vehicle

    def step(self, state, setpoint):
        """Returns the thrust in N, and the moment in N m in the body frame."""
        vehicle, rate = self.vehicle, state.angular_velocity
        axes = Rotation.from_quat(state.attitude, scalar_first=True).as_matrix()

        force = vehicle.mass * (
            setpoint.acceleration
            + 6.0 * (setpoint.position - state.position)
            + 4.0 * (setpoint.velocity - state.velocity)
            + [0.0, 0.0, vehicle.gravity]
        )
        up = force / np.linalg.norm(force)
        left = np.cross(up, [np.cos(setpoint.yaw), np.sin(setpoint.yaw), 0.0])
        left /= np.linalg.norm(left)
        desired = np.column_stack([np.cross(left, up), left, up])

        relative = axes.T @ desired
        error = 0.5 * (relative - relative.T)[[2, 0, 1], [1, 2, 0]]  # the vee map
        return force @ axes[:, 2], vehicle.inertia @ ([90, 90, 10] * error - [16, 16, 5] * rate)
