"""Users' controllers: the examples, and each way in which one can fail."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from odd_vehicle import ODD
from support import HANG_TIMEOUT, PROJECT, ROTORLOOP, run, summary_of

import rotorloop
from rotorloop.analysis.sweep.design import to_toml
from rotorloop.controller.targets.choice import choose

EXAMPLES = PROJECT / "examples"
SHORT = ("--set", "mission.duration=2")
LOCKSTEP = ("fly", "--headless", "--clock", "lockstep")

SCRIPT = """
import ctypes, math
class Controller:
    def __init__(self, vehicle):
        print("chatter")
    def step(self, sensors, setpoint):
        if sensors.tick == 100:
            {}
        return [0.1, 0.2, 0.3, 0.4]
"""
C_FILE = """
#include "rotorloop.h"
RL_CONTROLLER(int);
void rl_control(void *self, const rl_vehicle *v, const rl_sensors *s,
                const rl_setpoint *p, rl_command *c) {{
    for (int i = 0; i < 4; i++) c->motors[i] = 0.1f * (i + 1);
    if (++*(int *)self > 100) {{ {} }}
}}
"""


@pytest.mark.parametrize("name", ["law.py", "law.c"])
@pytest.mark.slow
def test_an_example_law_takes_off_flies_and_lands(name):
    summary = summary_of("sim", "--controller", EXAMPLES / name, *SHORT)
    assert (summary["outcome"], summary["reason"]) == ("completed", "landed")
    assert summary["position_max"] < 0.2 < summary["speed_max"]


@pytest.mark.slow
def test_a_users_law_flies_the_same_in_every_process():
    arguments = ("--controller", EXAMPLES / "law.c", "--set", "duration=2")
    flight = rotorloop.simulate("demo", {"duration": 2}, controller=EXAMPLES / "law.c")
    digests = {summary_of(*command, *arguments)["digest"] for command in (["sim"], LOCKSTEP)}
    assert digests == {flight.summary["digest"]}


@pytest.mark.slow
@pytest.mark.parametrize("vehicle", [{}, ODD], ids=["X frame", "uneven, on a battery"])
def test_the_external_example_flies_from_the_address_that_is_printed(vehicle):
    arguments = [*ROTORLOOP, *LOCKSTEP, "--controller", "external", "--json", "--timeout", "60"]
    arguments += ["--set", "sensors.suite=state", *SHORT]
    arguments += [f"--set={key}={to_toml(value)}" for key, value in vehicle.items()]
    with subprocess.Popen(
        arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as flight:
        address = next(line for line in flight.stderr if "DEALER" in line).split()[-1]
        subprocess.run(
            [sys.executable, EXAMPLES / "external.py", address], check=True, timeout=HANG_TIMEOUT
        )
        summary = json.loads(flight.communicate(timeout=HANG_TIMEOUT)[0])
    assert (flight.returncode, summary["reason"]) == (0, "landed")
    assert summary["position_max"] < 0.2 < summary["speed_max"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("nativ", None, "did you mean native?"),
        ("gone.py", None, "gone.py: no such file"),
        ("bad.py", "def step(:\n", "line 1"),
        ("bare.py", "x = 1\n", "a class named Law or Controller"),
        ("bad.c", "int x = y;\n", "bad.c:1:9: error"),
        ("bare.c", "int x;\n", "RL_CONTROLLER"),
        ("old.c", "const unsigned rl_controller[2] = {7, 4};\n", "version 7 of rotorloop.h"),
        ("text.so", "not a library", "cannot be loaded"),
    ],
)
def test_a_controller_that_cannot_be_used_is_refused_before_the_flight(name, text, message):
    if text:
        Path(name).write_text(text)
    with pytest.raises(rotorloop.InputError) as refusal:
        rotorloop.simulate(controller=name)
    assert message in str(refusal.value)


@pytest.mark.slow
@pytest.mark.parametrize("command", [("sim",), LOCKSTEP], ids=["sim", "fly"])
@pytest.mark.parametrize(
    ("name", "bad_code", "status", "messages"),
    [
        ("mine.py", "1 / 0", 3, ["ZeroDivisionError at 0.2 s", "line 8, in step"]),
        ("mine.py", "while True: pass", 3, ["did not answer for 2 s", "line 8 in step"]),
        ("mine.py", "return [math.nan] * 4", 1, ["not a finite number"]),
        ("mine.c", "*(volatile int *)8 = 1;", 3, ["segmentation fault"]),
    ],
    ids=["raises", "hangs", "nan", "segfaults"],
)
def test_a_controller_that_fails_in_flight_is_named_and_the_log_is_complete(
    command, name, bad_code, status, messages
):
    Path(name).write_text((SCRIPT if name.endswith(".py") else C_FILE).format(bad_code))
    timeout = 2 if "while" in bad_code else 60
    result = run(*command, "--controller", name, "--log", "a.mcap", "--json", "--timeout", timeout)
    summary = json.loads(result.stdout)
    assert (result.returncode, summary["outcome"]) == (status, "aborted"), result.stderr
    for message in messages:
        assert message in result.stderr + summary["reason"]
    flight = rotorloop.load("a.mcap")
    assert len(flight.t) >= 100
    assert flight.summary["outcome"] == "aborted"
    np.testing.assert_allclose(flight["truth.command.motors"][99], [0.1, 0.2, 0.3, 0.4], rtol=1e-6)


@pytest.mark.slow
def test_a_controller_that_hangs_in_real_time_is_not_taken_for_a_crash():
    Path("mine.c").write_text(C_FILE.format("for (volatile int i = 1; i;) {}"))
    result = run("fly", "--headless", "--controller", "mine.c", "--set", "initial.position=[0,0,1]")
    assert result.returncode == 3
    assert "the controller did not answer for 3 s" in result.stdout


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SCRIPT.format("return 1"), "must return four motor commands, not 1"),
        ("import nowhere\nclass Law: pass", "ModuleNotFoundError on start-up"),
    ],
)
def test_simulate_raises_what_went_wrong(text, message):
    Path("mine.py").write_text(text)
    with pytest.raises(rotorloop.NodeError, match=message):
        rotorloop.simulate(controller="mine.py")


def test_a_library_that_was_built_again_flies_its_new_code():
    for command in (0.25, 0.5):
        Path("mine.c").write_text(
            '#include "rotorloop.h"\nRL_CONTROLLER(int);\n'
            "void rl_control(void *s, const rl_vehicle *v, const rl_sensors *n,\n"
            f"    const rl_setpoint *g, rl_command *c) {{ c->motors[0] = {command}f; }}"
        )
        Path("mine.so").unlink(missing_ok=True)
        Path("mine.so").write_bytes(Path(choose("mine.c").location).read_bytes())
        flight = rotorloop.simulate({"duration": 0.1}, controller="mine.so")
        assert flight["truth.command.motors"][-1, 0] == command
