"""rotorloop/Track-v0 for many vehicles in lanes."""

import runpy
import shutil
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from support import HANG_TIMEOUT, PROJECT, summary_of

import rotorloop.gym  # noqa: F401
from rotorloop.kernels.lanes.native import supported_widths

pytestmark = pytest.mark.slow  # each width compiles for a while

VARY = {
    "vehicle.preset": ["crazyflie", "racer", "x500"],
    "plant.world.wind": "disc(4)",
    "controller.delay": "uniform(1, 12)",
}
UNLIKE = {
    "sensors.suite": ["state", "mocap", "gnss"],
    "controller.law_rate": [50, 125],
    "mission": [{"kind": "hover"}, {"kind": "waypoints", "points": [[1, 0, 5], [1, 1, 6]]}],
}


def make(count, **arguments):
    return gymnasium.make_vec("rotorloop/Track-v0", count, **arguments)


def random_actions(count, steps):
    return np.random.default_rng(0).uniform(-1, 1, (steps, count, 4)).astype(np.float32)


@pytest.mark.parametrize(
    "arguments", [{"draws": 5}, {"vary": VARY, "action": "motors"}, {"vary": VARY | UNLIKE}]
)
def test_each_width_gives_the_same_bits(arguments, monkeypatch):
    results = []
    for width in supported_widths():
        monkeypatch.setenv("ROTORLOOP_LANES", str(width))
        env = make(43, overrides={"duration": 1.5}, **arguments)
        observations, _ = env.reset(seed=4)
        steps = [env.step(actions)[:4] for actions in random_actions(43, 200)]
        results.append([observations.tobytes(), *(a.tobytes() for step in steps for a in step)])
    assert results == [results[0]] * len(results)
    assert sum(terminated.sum() for _, _, terminated, _ in steps) > 20


def test_each_vehicle_flies_its_episodes_as_one_alone_would():
    """So nothing is left over from the episode before, and no lane touches another."""
    env = make(11, vary=VARY, overrides={"duration": 1})
    observations, _ = env.reset(seed=2)
    alone = [None] * 11
    for step, actions in enumerate(random_actions(11, 160)):
        for i, settings in enumerate(env.settings):
            if alone[i] is None:
                overrides = {"duration": 1} | settings
                alone[i] = gymnasium.make("rotorloop/Track-v0", overrides=overrides)
                assert alone[i].reset(seed=settings["seed"])[0].tolist() == observations[i].tolist()
        observations, rewards, terminated, truncated, infos = env.step(actions)
        assert observations in env.observation_space
        for i, single in enumerate(alone):
            found = observations[i].tolist(), rewards[i], terminated[i], truncated[i]
            if single == "ended":
                assert found[1:] == (0, False, False)
                alone[i] = None
                continue
            observation, *rest, info = single.step(actions[i])
            assert found == (observation.tolist(), pytest.approx(rest[0]), *rest[1:]), (step, i)
            assert infos["error"][i] == info["error"]
            alone[i] = "ended" if any(rest[1:]) else single


def test_gymnasiums_own_wrappers_take_it():
    env = make(8, overrides={"duration": 0.2})
    env = gymnasium.wrappers.vector.RecordEpisodeStatistics(env)
    env.reset(seed=0)
    for _ in range(3 * 11):
        env.step(np.zeros((8, 4), np.float32))
    assert list(env.length_queue) == [10] * 24


def test_the_example_learns_and_its_law_flies():
    shutil.copytree(PROJECT / "examples/policy", "policy")
    command = [sys.executable, "policy/train.py", "--generations", "21"]
    output = subprocess.run(command, capture_output=True, text=True, timeout=HANG_TIMEOUT).stdout
    first, last = (float(line.split()[-1]) for line in output.splitlines() if "reward" in line)
    assert last > 2 * first
    assert np.load("policy.npy").shape == (runpy.run_path("policy/network.py")["SIZE"],)
    arguments = "track", "--controller", "policy/law.py", "--set", "duration=0.5"
    assert summary_of("fly", *arguments, "--headless", "--clock", "lockstep")["duration"] == 0.5
