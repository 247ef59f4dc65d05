"""A parameter that changes in flight always acts, and the state is kept where that is safe."""

import dataclasses
import functools
from pathlib import Path

import numpy as np
import pytest
from support import HANG_TIMEOUT, PROJECT, finished, launched, run, summary_of

import rotorloop
from rotorloop.bus.messages import Command
from rotorloop.controller.targets.choice import start
from rotorloop.plant.stepper import Stepper
from rotorloop.simulation.job import prepare


class Counting:
    """It records the gain that it really uses, and the number of its steps."""

    count = 0

    def step(self, state, setpoint):
        self.count += 1
        rotorloop.record(gain=float(np.mean(self.gain())), count=self.count)
        return 0.0, [0, 0, 0]

    def gain(self):
        return self.kp


class Plain(Counting):
    def __init__(self, vehicle, kp=1.0):
        self.vehicle, self.kp = vehicle, kp


class Converted(Counting):
    def __init__(self, vehicle, kp=1.0):
        self.kp = np.array(kp)

    def gain(self):
        return self.kp.copy()


@dataclasses.dataclass
class Fields(Counting):
    kp: float = 1.0


class Tuned(Counting):
    def __init__(self, vehicle, kp=1.0):
        self.tune(kp)

    def tune(self, kp):
        self.matrix = kp * np.ones((3, 3))

    def gain(self):
        return self.matrix


class Baked(Counting):
    def __init__(self, vehicle, kp=1.0):
        self.kp = kp
        self.matrix = kp * np.ones((3, 3))

    def gain(self):
        return self.matrix + 0 * self.kp


class BakedByMethod(Baked):
    def __init__(self, vehicle, kp=1.0):
        self.kp = kp
        self.design()

    def design(self):
        self.matrix = self.kp * np.ones((3, 3))


class BakedByFunction(Baked):
    def __init__(self, vehicle, kp=1.0):
        self.kp = kp
        BakedByMethod.design(self)


class BakedByBase(BakedByMethod):
    def __init__(self, vehicle, kp=1.0):
        super().__init__(vehicle, kp)


@dataclasses.dataclass
class BakedFields(Counting):
    kp: float = 1.0
    gain = Baked.gain

    def __post_init__(self):
        self.matrix = self.kp * np.ones((3, 3))


class Squared(Counting):
    def __init__(self, vehicle, kp=1.0):
        self.kp = kp**2

    def gain(self):
        return self.kp**0.5


class Cached(Plain):
    @functools.cached_property
    def matrix(self):
        return self.kp * np.ones((3, 3))

    def gain(self):
        return self.matrix


class CachedAndRead(Cached):
    gain = Baked.gain


class Lazy(Plain):
    matrix = None

    def gain(self):
        if self.matrix is None:
            self.matrix = self.kp * np.ones((3, 3))
        return self.matrix + 0 * self.kp


class OtherTune(Baked):
    def tune(self):
        raise AssertionError


class Core(Plain):
    def step(self, sensors, setpoint):
        super().step(sensors, setpoint)
        return [0] * 4


def tuned(controller, changes, overrides=None):
    """Step for 30 ticks, with `changes` at the 13th. Return the last signals, and the events."""
    hover = {"initial.position": [0, 0, 1], "sensors.suite": "state"}
    job = prepare("demo", hover | (overrides or {}), controller)
    stepper, messages = Stepper(job.scenario, job.mission), []
    with start(job.controller, job.scenario) as target:
        for tick in range(30):
            stepper.sense()
            if tick == 12:
                target.receive("parameters", {"t": 0.0, "tick": tick, "values": changes})
            target.step(stepper.sensors, Command())
            messages += target.take_messages()
            stepper.advance()
    events = [message["text"] for topic, message in messages if topic == "event"]
    return dict(messages)["user"]["signals"], events


@pytest.mark.parametrize("kind", [Plain, Converted, Fields, Tuned, Core])
def test_a_change_keeps_the_state_if_nothing_is_derived_or_the_class_has_tune(kind):
    assert tuned(kind, {"kp": 3.0}) == ({"gain": 3, "count": 30}, [])


@pytest.mark.parametrize(
    "kind",
    [
        *(Baked, BakedByMethod, BakedByFunction, BakedByBase, BakedFields, Squared),
        *(Cached, CachedAndRead, Lazy, OtherTune),
    ],
)
def test_a_change_of_a_value_that_others_derive_from_builds_the_object_again(kind):
    signals, (event,) = tuned(kind, {"kp": 3.0})
    assert (signals["gain"], signals["count"] < 19) == (3, True)
    assert "kp, so its state starts afresh" in event


@pytest.mark.parametrize("name", ["kp", "kv", "ki", "kd", "integral_limit"])
def test_the_pid_example_keeps_its_integral(name):
    value = [1.0] * 3 if name == "kv" else 1.0
    assert tuned(PROJECT / "examples/pid.py", {name: value})[1] == []


def test_the_same_value_again_builds_nothing():
    assert tuned(Baked, {"kp": 1}) == ({"gain": 1, "count": 30}, [])


def test_a_change_between_two_steps_of_a_slow_law_reaches_the_next():
    assert tuned(Plain, {"kp": 3.0}, {"controller.law_rate": 50}) == ({"gain": 3, "count": 3}, [])


def test_a_function_gets_the_new_value_and_a_whole_number_stays_one():
    def law(state, setpoint, n=2):
        rotorloop.record(length=len(range(n)))
        return 0.0, [0, 0, 0]

    assert tuned(law, {"n": 5.0}) == ({"length": 5}, [])


SCRIPT = """
import numpy as np, rotorloop
class Law:
    def __init__(self, vehicle, kp=6.0, kd=4.0):
        self.kp, self.damping = kp, kd * np.eye(3)
    def step(self, state, setpoint):
        rotorloop.record(kp=self.kp, kd=self.damping[0, 0])
        error = setpoint.preview.position[1] - state.position
        return rotorloop.Acceleration(self.kp * error - self.damping @ state.velocity)
"""


@pytest.mark.slow
@pytest.mark.parametrize("clock", ["lockstep", "realtime"])
def test_an_operators_changes_act_at_their_ticks_and_replay(clock, socket_folder):
    Path("a.py").write_text(SCRIPT)
    arguments = ("fly", "free-flight", "--headless", "--clock", clock, "--json", "--speed", 1)
    arguments += ("--controller", "a.py", "--bus", socket_folder, "--timeout", HANG_TIMEOUT)
    arguments += ("--set", "controller.preview={horizon=0.2,step=0.1}")
    arguments += ("--set", "controller.law_rate=50", "--log", "a.mcap")
    with launched(*arguments) as process:
        with rotorloop.connect(socket_folder, timeout=HANG_TIMEOUT) as operator:
            operator.take_off()
            for change in ({"kp": 9}, {"kd": 5}):
                operator.wait(1.2)
                operator.parameters(**change)
            operator.wait(0.5)
            operator.end()
        finished(process)
    flight = rotorloop.load("a.mcap")
    first = next(request for request in flight.requests if request["action"] == "parameters")
    kp, kd = flight["user.kp"], flight["user.kd"]
    if not flight.summary["timing"]["law_missed"]:
        assert 0 <= np.argmax(kp == 9) - first["tick"] < 10
    assert (np.nanmax(kp), np.nanmax(kd)) == (9, 5)
    assert sum("starts afresh" in event["text"] for event in flight.events) == 1
    assert summary_of("replay", "a.mcap")["confirmed"]
    again = ("replay", "a.mcap", "--controller", "a.py", "--timeout", HANG_TIMEOUT)
    assert summary_of(*again)["largest_difference"] == 0
    assert run(*again, "--set", "controller.parameters.kp=2").returncode == 1
    assert run(*again, "--set", "controller.parameters.kq=2").returncode == 2
    assert run(*again, "--set", "controller.preview.step=0.2").returncode == 2
