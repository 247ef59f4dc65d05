"""`replay` of a Python law's log with its port to C."""

import re
import shutil
from pathlib import Path

import pytest
from c_support import on_both
from support import PROJECT, run, summary_of

import rotorloop

pytestmark = pytest.mark.slow

FLIGHT = {"initial.position": [0.5, 0.3, 5], "mission.kind": "circle", "mission.center": [0, 0, 5]}


def prepare(prototype, port, file="", old="", new=""):
    overrides = FLIGHT | {"duration": 2, "mission.yaw_rate": 0.5}
    rotorloop.simulate("demo", overrides, controller=PROJECT / "examples" / prototype, log="a.mcap")
    shutil.copytree(PROJECT / "examples" / port, "port")
    if file:
        source = Path("port", file).read_text()
        assert source.count(old) == 1
        Path("port", file).write_text(source.replace(old, new))


@on_both
@pytest.mark.parametrize(
    ("prototype", "port", "signals"),
    [("law.py", "geometric", []), ("pid.py", "pid", ["error", "integral", "velocity_error"])],
)
def test_a_faithful_port_agrees_to_rounding(prefix, prototype, port, signals):
    prepare(prototype, port)
    result = summary_of("replay", "a.mcap", "--controller", f"{prefix}port", "--tolerance", 1e-4)
    assert result["compared_signals"] == signals
    assert (result["first_signal"], result["hint"], result["unmatched_signals"]) == (None, None, [])


@on_both
def test_a_wrong_sign_is_found_in_its_moment(prefix):
    prepare("law.py", "geometric", "law.c", "e.y - k_rate.y", "e.y + k_rate.y")
    result = summary_of("replay", "a.mcap", "--controller", f"{prefix}port", status=1)
    assert result["first_signal"] == "truth.command.moment[1]"
    logged = rotorloop.load("a.mcap")
    tick = result["first_tick"]
    assert result["logged_value"] == pytest.approx(logged["truth.command.moment"][tick + 1, 1])
    rate = logged["control.estimate.angular_velocity"][tick, 1]
    error = 2 * 16 * 0.0845 * rate  # twice the damping's moment
    assert result["replayed_value"] - result["logged_value"] == pytest.approx(error, rel=0.01)


def test_a_wrong_sign_is_found_in_a_signal_before_the_motors_show_it():
    prepare("pid.py", "pid", "pid.cpp", "integral[i] + ki", "integral[i] - ki")
    result = run("replay", "a.mcap", "--controller", "port")
    assert result.returncode == 1
    found = re.search(r"first in user.integral\[\d\], which is (\S+) here and (\S+)", result.stdout)
    assert float(found[1]) == pytest.approx(-float(found[2]), rel=1e-3)


def test_a_mistake_within_the_tolerance_gets_a_hint_and_a_lone_signal_is_named():
    prepare("law.py", "geometric", "law.c", "kp = 6.0f, kd = 4.0f;", "kp = 6.0f, kd = 4.03f;")
    with Path("port/law.c").open("a") as source:
        source.write('RL_SIGNALS(RL_FLOATS("gain", &kp, 1));')
    result = summary_of("replay", "a.mcap", "--controller", "port")
    assert "--tolerance 0.0001" in result["hint"]
    assert result["unmatched_signals"] == ["gain"]
