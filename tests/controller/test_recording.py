"""What a controller records, and what happens when it records or returns the wrong thing."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import run, settings

import rotorloop

HOVER = {"duration": 0.4, "initial.position": [0, 0, 1], "sensors.suite": "state"}
SCRIPT = """
import contextlib, numpy as np, rotorloop
class Law:
    def __init__(self, vehicle): pass
    def step(self, state, setpoint):
        rotorloop.record(time=setpoint.t, vector=np.ones(3))
        if setpoint.t >= 0.2:
            {}
        return rotorloop.Acceleration([0, 0, 0])
"""
FAULTS = {
    "names": ("rotorloop.record(**{f'a{i}': 1 for i in range(1000)})", "can have 200 names"),
    "shape": ("rotorloop.record(vector=np.ones(4))", "was an array of shape (3,) and is now"),
    "answer": ("return rotorloop.Rates(1, [0, 0])", "Rates with 3 numbers as its body_rates"),
    "none": ("return None", "step must return (thrust, [mx, my, mz]), not None"),
    "text": ("rotorloop.record(mode='fast')", "the signal mode must be real numbers"),
    "caught": ("with contextlib.suppress(Exception): rotorloop.record(time=[1, 2])", "its shape"),
}
COMMANDS = {
    "sim": ("sim",),
    "lockstep": ("fly", "--headless", "--clock", "lockstep"),
    "own process": ("fly", "--headless", "--set", "controller.law_rate=50", "--set", "duration=60"),
}


def test_record_does_nothing_outside_a_flight():
    assert rotorloop.record(anything="at all") is None


def test_each_value_is_copied_and_lies_at_its_tick():
    buffer = np.zeros(2)

    def core(sensors, setpoint):
        buffer[:] = sensors.tick, setpoint.t
        rotorloop.record(pair=buffer, flag=True)
        buffer[:] = -1
        return [0.5] * 4

    flight = rotorloop.simulate("demo", HOVER, controller=core)
    np.testing.assert_array_equal(flight["user.pair"].T, [flight["truth.tick"], flight.t])
    assert set(flight["user.flag"]) == {1}


def test_a_flight_inside_a_step_keeps_its_signals_apart():
    def law(state, setpoint, depth=0):
        if not depth and not setpoint.t:
            inner = HOVER | {"duration": 0.01, "controller.parameters.depth": 1}
            rotorloop.simulate("demo", inner, controller=law)
        rotorloop.record(**{f"depth_{depth}": 1})
        return rotorloop.Acceleration([0, 0, 0])

    signals = rotorloop.simulate("demo", HOVER | {"duration": 0.01}, controller=law).signals
    assert [name for name in signals if name.startswith("user.")] == ["user.depth_0"]


def check_log_is_whole(message):
    flight = rotorloop.load("a.mcap")
    assert (flight.summary["outcome"], message in flight.summary["reason"]) == ("aborted", True)
    assert len(flight.t) >= 100
    assert np.nanmax(flight["user.time"]) < 0.21
    assert flight["user.time"][0] == 0 or flight.clock == "realtime"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("code", "message"), FAULTS.values(), ids=FAULTS)
def test_a_bad_signal_or_answer_gets_a_clear_error_and_a_whole_log(code, message):
    Path("a.py").write_text(SCRIPT.format(code))
    with pytest.raises(rotorloop.NodeError, match=r"a\.py .*at 0\.2 s"):
        rotorloop.simulate("demo", HOVER, controller="a.py", log="a.mcap")
    check_log_is_whole(message)


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS.values(), ids=COMMANDS)
@pytest.mark.parametrize("fault", ["names", "shape", "answer"])
def test_so_it_does_under_each_command(command, fault, socket_folder):
    code, message = FAULTS[fault]
    Path("a.py").write_text(SCRIPT.format(code))
    options = ("--controller", "a.py", "--log", "a.mcap", "--json", "--timeout", 60)
    result = run(command[0], *settings(HOVER), *command[1:], *options)
    assert (result.returncode, message in result.stderr) == (3, True), result.stderr
    assert message in json.loads(result.stdout)["reason"]
    check_log_is_whole(message)
