"""Real flights of controllers that need more than their period."""

from pathlib import Path

import numpy as np
import pytest
from support import PROJECT, run, summary_of

import rotorloop

pytestmark = pytest.mark.slow

# Both have a memory, so a replay agrees only if it skips the same ticks.
LAW = """
import time
class Law:
    def __init__(self, vehicle):
        self.weight, self.steps = vehicle.mass * vehicle.gravity, 0
    def step(self, state, setpoint):
        time.sleep({})
        self.steps += 1
        return self.weight * (1 + 0.1 * (-1) ** self.steps), [0, 0, 0]
"""
CORE = """
import time
class Controller:
    def __init__(self, vehicle):
        self.steps = 0
    def step(self, sensors, setpoint):
        time.sleep({})
        self.steps += 1
        return [0.6 + 0.01 * (self.steps % 5) + 0.1 * sensors.imu.gyro[0]] * 4
"""


@pytest.mark.parametrize("source", [LAW, CORE], ids=["law", "core"])
def test_a_slow_controllers_commands_stay_fresh_and_its_log_replays(source, socket_folder):
    Path("slow.py").write_text(source.format(0.02))
    result = run(
        *("fly", "--headless", "--controller", "slow.py", "--log", "a.mcap", "--timeout", 60),
        *("--set", "duration=3", "--set", "world.ground=false", "--set", "expect.stray_max=1000"),
    )
    assert result.returncode == 0, result.stderr
    flight = rotorloop.load("a.mcap")
    ticks, acting = flight["truth.tick"], flight["truth.command.tick"]
    # A step takes 10 ticks. Behind a queue, the median command would be 670 ticks old.
    assert np.median(ticks - acting) < 150
    skipped = flight.summary["timing"]["skipped"]
    assert 0.5 * len(ticks) < skipped <= len(ticks) - len(set(acting) - {-1})
    assert f"skipped        {skipped:,} ticks" in result.stdout
    if source is LAW:
        assert list(flight["control.tick"]) == list(ticks)

    Path("fast.py").write_text(source.format(0))
    assert summary_of("replay", "a.mcap")["confirmed"]
    assert summary_of("replay", "a.mcap", "--controller", "fast.py")["largest_difference"] == 0


def test_a_controller_that_never_answers_has_no_latency(socket_folder):
    Path("mute.py").write_text(CORE.format(1000))
    result = run("fly", "--headless", "--controller", "mute.py", "--log", "a.mcap")
    assert (result.returncode, "latency" in result.stdout) == (3, False), result.stderr
    assert set(rotorloop.load("a.mcap").summary["timing"]["latency_us"].values()) == {None}
    assert run("report", "a.mcap").returncode == 0
    assert "Latency" not in Path("a.html").read_text("utf-8")


def test_lockstep_skips_nothing(socket_folder):
    arguments = ("--controller", PROJECT / "examples/law.py", "--set", "duration=1")
    summary = summary_of("fly", "--headless", "--clock", "lockstep", *arguments)
    assert summary["timing"]["skipped"] == 0
