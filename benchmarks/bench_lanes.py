"""Many flights on one core: python benchmarks/bench_lanes.py [AVX-512 | AVX2]

Sweeps and rotorloop/Track-v0 run in vector lanes, beside scalar code and Crazyflow. For AVX2,
both simulators are kept to those instructions.
"""

import os
import subprocess
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from bench_speed import CIRCLE, DURATION, RATE, SIMPLE, compare, crazyflow
from common import best_rates, scratch_folder

import rotorloop

WORLDS = 1024
ACTION_RATE = 50  # Hz
WIDTHS = {"AVX-512": 8, "AVX2": 4}
SWEEP_TARGETS = {"AVX-512": 1.5, "AVX2": 1.1}
MASS = {"plant.vehicle.mass*": "uniform(0.9, 1.1)"}
EVERYTHING = MASS | {"plant.world.wind": "disc(3)", "controller.delay": "uniform(1, 4)"}


def sweep(width: int, overrides: dict[str, Any], flights: int) -> Callable[[], float]:
    """Return a function that runs a whole sweep, and returns the number of physics steps."""
    rate = overrides.get("plant.rate", 1000)

    def run() -> float:
        os.environ["ROTORLOOP_LANES"] = str(width)
        table = rotorloop.sweep("demo", MASS, CIRCLE | overrides, flights=flights, workers=1)
        assert table.pass_rate == 1
        return rate * float(table["duration"].sum())

    return run


def random_policy(name: str, **arguments: Any) -> Callable[[], float]:
    """Return a function that steps a vector environment, and returns the number of physics steps.

    Random actions end an episode in about a second, so its resets count too.
    """
    import gymnasium

    env = gymnasium.make_vec(name, WORLDS, **arguments)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(100)]

    def run() -> float:
        for action in actions:
            observations, *others, _ = env.step(action)
            parts = observations.values() if isinstance(observations, dict) else [observations]
            for array in (*parts, *others):
                np.asarray(array)  # waits for JAX
        return len(actions) * WORLDS * RATE / ACTION_RATE

    return run


def main(name: str) -> None:
    width = WIDTHS[name]
    theirs = crazyflow(WORLDS, DURATION)  # first, because it must be imported before scipy
    from crazyflow.dynamics import Dynamics

    import rotorloop.gym  # noqa: F401
    from rotorloop.kernels.lanes.native import supported_widths

    if width not in supported_widths():
        print(f"this processor has no {name}")
        return
    rates = best_rates(sweep(width, SIMPLE, WORLDS), theirs, rounds=5)
    compare(f"{name}: simple sweep / Crazyflow", *rates, "steps", SWEEP_TARGETS[name])
    rates = best_rates(sweep(width, {}, 256), sweep(1, {}, 64), rounds=3)
    compare(f"{name}: blade elements and estimator / scalar", *rates, "steps", 2)

    os.environ["ROTORLOOP_LANES"] = str(width)
    track, eight = "rotorloop/Track-v0", "DroneFigureEightTrajectory-v0"
    ours, drawn, fresh, fitted, physical = best_rates(
        random_policy(track, overrides=SIMPLE),
        random_policy(track, overrides=SIMPLE, vary=EVERYTHING, draws=WORLDS),
        random_policy(track, overrides=SIMPLE, vary=EVERYTHING),
        random_policy(eight, freq=ACTION_RATE),
        random_policy(eight, freq=ACTION_RATE, dynamics=Dynamics.first_principles),
        rounds=12,
    )
    compare(f"{name}: Track-v0 / Crazyflow's environment", ours, fitted, "steps", 1)
    compare(f"{name}: the same, with their rotor model", ours, physical, "steps", 1)
    compare(f"{name}: with 1,024 draws / theirs without any", drawn, fitted, "steps", None)
    compare(f"{name}: a new draw at each reset / the same", fresh, fitted, "steps", None)


if __name__ == "__main__":
    match sys.argv[1:]:
        case []:
            for instructions in WIDTHS:
                subprocess.run([sys.executable, __file__, instructions], check=True)
        case [instructions] if instructions in WIDTHS:
            os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
            if instructions == "AVX2":
                os.environ["XLA_FLAGS"] = "--xla_cpu_max_isa=AVX2"
            warnings.filterwarnings("ignore", "Attaching a spec")
            with scratch_folder():  # MuJoCo writes a log
                main(instructions)
        case _:
            sys.exit(__doc__)
