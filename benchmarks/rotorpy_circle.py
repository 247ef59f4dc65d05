"""The flight in RotorPy that the speed and tracking benchmarks compare with."""

from typing import Any

import numpy as np
from rotorpy.environments import Environment
from rotorpy.trajectories.circular_traj import ThreeDCircularTraj
from rotorpy.vehicles.crazyflie_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor


def fly_circle(controller: Any, rate: int, duration: float) -> dict[str, Any]:
    """Fly RotorPy's Crazyflie round a circle of 1 m at 0.2 Hz, and return RotorPy's results."""
    hover = np.sqrt(quad_params["mass"] * 9.81 / (4 * quad_params["k_eta"]))
    start = {
        "x": np.array([1.0, 0, 0]),
        "q": np.array([0.0, 0, 0, 1]),
        "rotor_speeds": np.full(4, hover),
    }
    start |= {name: np.zeros(3) for name in ("v", "w", "wind")}
    circle = ThreeDCircularTraj(radius=np.array([1, 1, 0]), freq=np.array([0.2, 0.2, 0]))
    world = Environment(
        Multirotor(quad_params, initial_state=start), controller, circle, sim_rate=rate
    )
    flown = world.run(t_final=duration, terminate=False)
    assert flown["time"][-1] >= duration
    return flown
