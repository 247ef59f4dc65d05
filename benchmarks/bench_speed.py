"""Plant steps a second on one core, beside RotorPy, MuJoCo and Crazyflow."""

import os
from collections.abc import Callable
from typing import Any

from common import best_rates, report_result, scratch_folder

import rotorloop
from rotorloop.controller.targets.choice import start
from rotorloop.simulation.job import prepare
from rotorloop.simulation.run import run_sim

CIRCLE = {"duration": 20, "initial.position": [2, 0, 2], "mission.kind": "circle"}
SIMPLE = {
    "plant.rotors": "quadratic",
    "plant.rate": 500,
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


def our_flight(overrides: dict[str, Any]) -> Callable[[], float]:
    """Return a function that flies as `rotorloop sim` does, and returns the number of steps."""
    job = prepare("demo", CIRCLE | overrides | {"duration": 100})

    def run() -> float:
        summary, _ = run_sim(job, start(job.controller, job.scenario))
        assert summary["outcome"] == "completed"
        return summary["steps"]

    return run


def our_sweep() -> float:
    vary = {"plant.vehicle.mass*": "uniform(0.9, 1.1)"}
    table = rotorloop.sweep("demo", vary, CIRCLE | SIMPLE, flights=1024, workers=1)
    assert table.pass_rate == 1
    return 500 * float(table["duration"].sum())


def rotorpy() -> float:
    from rotorpy.controllers.quadrotor_control import SE3Control
    from rotorpy.environments import Environment
    from rotorpy.trajectories.circular_traj import ThreeDCircularTraj
    from rotorpy.vehicles.crazyflie_params import quad_params
    from rotorpy.vehicles.multirotor import Multirotor

    world = Environment(
        Multirotor(quad_params), SE3Control(quad_params), ThreeDCircularTraj(), sim_rate=1000
    )
    return len(world.run(t_final=0.5, terminate=False)["time"]) - 1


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


def crazyflow(worlds: int, calls: int) -> Callable[[], float]:
    import numpy as np
    from crazyflow.control import Control
    from crazyflow.sim import Sim

    sim = Sim(n_worlds=worlds, control=Control.state, freq=500)
    goal = np.array(sim.data.controls.state.cmd)
    goal[..., 2] = 1.0
    sim.state_control(goal)

    def run() -> float:
        for _ in range(calls):
            sim.step(500)
        sim.data.states.pos.block_until_ready()
        return 500 * worlds * calls

    return run


def main() -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    for name, own, peer, at_least in (
        (
            "blade element, state, noise / RotorPy",
            our_flight({"sensors.suite": "state"}),
            rotorpy,
            1000,
        ),
        ("blade element, mocap, estimator / RotorPy", our_flight({}), rotorpy, 1500),
        (
            "blade element, state, noise / MuJoCo's free body",
            our_flight({"sensors.suite": "state"}),
            mujoco(),
            1.5,
        ),
        ("quadratic, 500 Hz / Crazyflow, 1 world", our_flight(SIMPLE), crazyflow(1, 30), 10),
        ("the same, sweep of 1,024 / Crazyflow, 1,024 worlds", our_sweep, crazyflow(1024, 10), 1.2),
    ):
        a, b = best_rates(own, peer, rounds=2 if own is our_sweep else 5)
        report_result(
            name, a / b, at_least=at_least, detail=f"{a:,.0f} and {b:,.0f} steps a second"
        )


if __name__ == "__main__":
    with scratch_folder():  # MuJoCo writes a log
        main()
