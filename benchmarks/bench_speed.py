"""Speed on one core: python benchmarks/bench_speed.py [rotorpy | mujoco | crazyflow]

In each comparison both sides count the same thing at the same rate, and either both keep every tick
or neither does.
"""

import os
import subprocess
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from common import PROJECT, best_rates, report_result, scratch_folder

import rotorloop
from rotorloop.controller.targets.choice import start
from rotorloop.simulation.job import prepare
from rotorloop.simulation.run import run_sim

RATE = 500  # Hz; of every controller
DURATION = 20  # s
CIRCLE = {
    "duration": DURATION,
    "controller.rate": RATE,
    "initial.position": [2, 0, 2],
    "mission.kind": "circle",
}
STATE = {"sensors.suite": "state"}
SIMPLE = {
    "plant.rotors": "quadratic",
    "plant.rate": RATE,
    "sensors.suite": "state",
    "sensors.noise_scale": 0,
}

FREE_BODY = """
<mujoco>
  <option timestep="0.001" integrator="Euler"/>
  <worldbody><body pos="0 0 2">
    <freejoint/><inertial pos="0 0 0" mass="1" diaginertia=".01 .01 .02"/>
    <site name="a" pos=".1 -.1 0"/><site name="b" pos="-.1 .1 0"/>
    <site name="c" pos=".1 .1 0"/><site name="d" pos="-.1 -.1 0"/>
  </body></worldbody>
  <actuator>
    <motor site="a" gear="0 0 1 0 0 -.02"/><motor site="b" gear="0 0 1 0 0 -.02"/>
    <motor site="c" gear="0 0 1 0 0 .02"/><motor site="d" gear="0 0 1 0 0 .02"/>
  </actuator>
</mujoco>
"""


def our_stored_flight(overrides: dict[str, Any], controller: str = "python") -> Callable[[], float]:
    """Return a function that flies and keeps every tick, and returns the number of ticks."""

    def run() -> float:
        flight = rotorloop.simulate("demo", CIRCLE | overrides, controller=controller)
        assert flight.summary["outcome"] == "completed"
        return len(flight.t) - 1

    return run


def our_flight(overrides: dict[str, Any]) -> Callable[[], float]:
    """Return a function that flies and keeps nothing, and returns the number of physics steps."""
    job = prepare("demo", CIRCLE | overrides | {"duration": 100})

    def run() -> float:
        summary, _ = run_sim(job, start(job.controller, job.scenario))
        assert summary["outcome"] == "completed"
        return summary["steps"]

    return run


def rotorpy() -> float:
    """Fly RotorPy, which keeps every tick, and return the number of ticks."""
    from rotorpy.controllers.quadrotor_control import SE3Control
    from rotorpy.vehicles.crazyflie_params import quad_params
    from rotorpy_circle import fly_circle

    return len(fly_circle(SE3Control(quad_params), RATE, 2.0)["time"]) - 1


def mujoco() -> Callable[[], float]:
    import mujoco

    model = mujoco.MjModel.from_xml_string(FREE_BODY)
    data = mujoco.MjData(model)
    data.ctrl[:] = 9.81 / 4

    def run() -> float:
        for _ in range(50):
            mujoco.mj_step(model, data, nstep=1000)
        return 50_000

    return run


def crazyflow(worlds: int, seconds: int) -> Callable[[], float]:
    from crazyflow.control import Control
    from crazyflow.sim import Sim

    sim = Sim(n_worlds=worlds, control=Control.state, freq=RATE, state_freq=RATE)
    goal = np.array(sim.data.controls.state.cmd)
    goal[..., 2] = 1.0
    sim.state_control(goal)

    def run() -> float:
        sim.step(RATE * seconds)
        sim.data.states.pos.block_until_ready()
        return RATE * seconds * worlds

    return run


def compare(name: str, ours: float, theirs: float, unit: str, at_least: float | None) -> None:
    detail = f"{ours:,.0f} and {theirs:,.0f} {unit} a second"
    report_result(name, ours / theirs, at_least=at_least, detail=detail)


def beside_rotorpy() -> None:
    mocap, state, law, theirs = best_rates(
        our_stored_flight({}),
        our_stored_flight(STATE),
        our_stored_flight({}, str(PROJECT / "examples/law.py")),
        rotorpy,
    )
    compare("blade element, mocap, estimator / RotorPy", mocap, theirs, "ticks", 1500)
    compare("blade element, state, noise / RotorPy", state, theirs, "ticks", 1000)
    compare("blade element, mocap, examples/law.py / RotorPy", law, theirs, "ticks", None)


def beside_mujoco() -> None:
    rates = best_rates(our_flight(STATE), mujoco())
    compare("blade element, state, noise / MuJoCo's free body", *rates, "steps", 1.5)


def beside_crazyflow() -> None:
    theirs = crazyflow(1, 100)  # first, because it must be imported before scipy
    rates = best_rates(our_flight(SIMPLE), theirs)
    compare("quadratic, 500 Hz / Crazyflow, 1 world", *rates, "steps", 10)


COMPARISONS = {"rotorpy": beside_rotorpy, "mujoco": beside_mujoco, "crazyflow": beside_crazyflow}

if __name__ == "__main__":
    match sys.argv[1:]:
        case []:
            # Each gets its own process: importing Crazyflow changes how scipy works for RotorPy.
            for peer in COMPARISONS:
                subprocess.run([sys.executable, __file__, peer], check=True)
        case [peer] if peer in COMPARISONS:
            os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
            with scratch_folder():  # MuJoCo writes a log
                COMPARISONS[peer]()
        case _:
            sys.exit(__doc__)
