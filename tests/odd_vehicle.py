"""The heavy vehicle on an uneven frame with tilted rotors, a throttle curve and a battery."""

import numpy as np

HUBS = [[0.2, -0.3, 0.02], [-0.28, 0.2, 0.0], [0.22, 0.31, 0.02], [-0.27, -0.19, -0.03]]
AXES = [[0.02, 0.05, 1.0], [0.1, -0.08, 1.0], [0.02, -0.08, 1.0], [0.1, 0.05, 1.0]]
SPINS = [1, 1, -1, -1]
CENTER = [0.0, 0.025, -0.02]

FRAME = {
    "vehicle.rotor_positions": HUBS,
    "vehicle.rotor_axes": AXES,
    "vehicle.center_of_mass": CENTER,
}
CURVE = {"vehicle.motor.curvature": 0.4, "vehicle.motor.dead_band": 0.06}
BATTERY = {"vehicle.battery": {"cells": 6, "capacity": 5, "resistance": 0.05, "charge": 0.6}}
ODD = FRAME | CURVE | BATTERY


def wrench_matrix(center=CENTER):
    """Return the force and the moment for 1 N of each rotor's thrust, as six rows, by statics."""
    axes = AXES / np.linalg.norm(AXES, axis=1, keepdims=True)
    torques = -1.96e-6 / 8.2e-5 * np.array(SPINS)[:, None] * axes
    return np.hstack([axes, np.cross(np.subtract(HUBS, center), axes) + torques]).T
