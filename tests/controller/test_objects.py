"""A class, an instance or a function as the controller, and its parameters."""

import dataclasses
import functools
import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from support import PROJECT, run

import rotorloop
from rotorloop.bus.log.reader import read_log

HOVER = {"duration": 0.02, "initial.position": [0, 0, 1], "sensors.suite": "state"}
LAW_ANSWER = 7.0, [0, 0, 0]
LOCKSTEP = ("fly", "--headless", "--clock", "lockstep", "--timeout", 60)


def fly(controller, **parameters):
    overrides = HOVER | {"controller.parameters": parameters}
    return rotorloop.simulate("demo", overrides, controller=controller)


def thrust(controller, **parameters):
    return fly(controller, **parameters)["truth.command.thrust"][-1]


class Gained:
    def __init__(self, vehicle, kp=6.0, kd=4.0):
        self.kp, self.steps = kp, 0

    def step(self, state, setpoint):
        self.steps += 1
        return self.kp, [0, 0, 0]


class Derived(Gained):
    def __init__(self, vehicle, ki=0.0, **others):
        super().__init__(vehicle, **others)


class WithoutVehicle:
    def __init__(self, kp=6.0):
        self.kp = kp

    def step(self, x, goal):
        return self.kp, [0, 0, 0]


@dataclasses.dataclass
class Fields:
    vehicle: object
    kp: float = 6.0

    def step(self, state, setpoint):
        return self.kp, [0, 0, 0]


class Callable:
    def __call__(self, state, setpoint, kp=6.0):
        return kp, [0, 0, 0]


def function(state, setpoint, kp=6.0):
    return kp, [0, 0, 0]


@pytest.mark.parametrize(
    "controller",
    [
        Gained,
        Derived,
        WithoutVehicle,
        Fields,
        functools.partial(Gained, kd=1.0),
        function,
        functools.partial(function, kp=6.0),
        lambda x, goal, *, kp=6.0: (kp, [0, 0, 0]),
        Callable(),
    ],
)
def test_each_kind_of_object_flies_with_its_defaults_and_with_parameters(controller):
    assert (thrust(controller), thrust(controller, kp=8)) == (6, 8)


def test_a_class_flies_as_its_file_does():
    path = PROJECT / "examples/law.py"
    digests = {
        rotorloop.simulate("demo", {"duration": 1.2}, controller=each).summary["digest"]
        for each in (path, runpy.run_path(str(path))["Law"])
    }
    assert len(digests) == 1


def test_an_instance_is_the_users_own_object_and_takes_no_keywords_of_init():
    law = Gained(None, kp=3.0)
    flight = fly(law)
    assert (law.steps, flight.controller) == (len(flight.t), "instance of Gained")
    with pytest.raises(rotorloop.InputError, match=r"takes none.*if you give a class"):
        fly(law, kp=1)


def test_a_function_that_names_the_vehicle_gets_it():
    assert thrust(lambda state, setpoint, vehicle: (vehicle.mass, [0, 0, 0])) == 4.34


def make_class(name, argument, *bases):
    step = eval(f"lambda self, {argument}, setpoint: answer({argument})")
    return type(name, bases, {"step": step})


def answer(readings):
    return [0.25] * 4 if hasattr(readings, "imu") else LAW_ANSWER


@pytest.mark.parametrize("build", [lambda kind: kind, lambda kind: kind()], ids=["class", "object"])
@pytest.mark.parametrize(
    ("kind", "is_law"),
    [
        (make_class("Any", "state"), True),
        (make_class("Any", "sensors"), False),
        (make_class("Any", "x"), True),
        (make_class("Controller", "x"), False),
        (make_class("Any", "x", make_class("Controller", "x")), False),
        (make_class("Any", "state", make_class("Controller", "x")), True),
        (type("Any", (), {"step": staticmethod(lambda sensors, _: answer(sensors))}), False),
    ],
)
def test_the_first_argument_or_else_the_class_name_tells_a_law_from_a_core(kind, is_law, build):
    assert ("control" in fly(build(kind)).tables) == is_law


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        (make_class("Controller", "state"), "rename the class or the argument"),
        (make_class("Law", "sensors"), "rename the class or the argument"),
        (lambda state: 0, r"must take \(state, setpoint\)"),
        (dict, "a method step"),
        (42, "a method step"),
        (None, "a method step"),
    ],
)
def test_an_object_that_is_no_controller_or_is_in_doubt_is_refused(controller, message):
    with pytest.raises(rotorloop.InputError, match=message):
        fly(controller)


@pytest.mark.parametrize("core", [lambda x, _: [0.5] * 4, lambda x, _: x.imu])
def test_a_core_that_is_taken_for_a_law_is_told_how_to_say_what_it_is(core):
    with pytest.raises(rotorloop.NodeError, match=r"core is .* step\(sensors, setpoint\)"):
        fly(core)


def test_a_parameter_comes_in_the_type_of_its_default():
    given = {}

    def law(state, setpoint, a=1.0, n=2, m=2, pair=(1, 2), array=np.ones(2), *, other):  # noqa: B008
        given.update(a=a, n=n, m=m, pair=pair, array=array, other=other)
        return LAW_ANSWER

    fly(law, a=3, n=4.0, m=0.5, pair=[3, 4], array=[5, 6], other=[7])
    assert repr(given) == repr(
        {"a": 3.0, "n": 4, "m": 0.5, "pair": (3, 4), "array": np.array([5.0, 6.0]), "other": [7]}
    )


def test_the_log_declares_every_parameter_that_is_numbers():
    def law(state, setpoint, kp=6.0, q=(1.0, 2.0), debug=False, name="a", limit=None):
        return LAW_ANSWER

    rotorloop.simulate("demo", HOVER | {"controller.parameters.kp": 8}, controller=law, log="a")
    ((_, declared),) = read_log(Path("a"), {"parameters"})
    assert declared["values"] == {"kp": 8, "q": [1, 2]}


def test_a_released_class_keeps_its_own_attributes():
    class Old(Gained):
        rate, parameters, preview = 1, {"kp": 0}, True

    law = Old(None)
    assert len(fly(law).t) == law.steps


@pytest.mark.parametrize(
    ("controller", "parameters", "message"),
    [
        (Gained, {"kq": 1}, r"controller.parameters.kq: class Gained .* takes kp, kd"),
        (Gained, {"vehicle": 1}, "takes kp, kd"),
        (Derived, {"kq": 1}, "takes ki, kp, kd"),
        (function, {"setpoint": 1}, "takes kp"),
        (lambda state, setpoint, ka, kb=1: 0, {}, "no default for ka.* are ka, kb"),
    ],
)
def test_a_wrong_or_missing_name_lists_those_that_it_takes(controller, parameters, message):
    with pytest.raises(rotorloop.InputError, match=message):
        fly(controller, **parameters)


@pytest.mark.slow
@pytest.mark.parametrize("command", [("sim",), LOCKSTEP, ("sweep",)], ids=lambda c: c[0])
@pytest.mark.parametrize("settings", [(), ("--set", "controller.parameters.kq=1")])
def test_a_wrong_or_missing_name_is_bad_input_for_each_command(command, settings, socket_folder):
    Path("a.py").write_text("class Law:\n def __init__(self, vehicle, kp, kd=1): pass")
    result = run(*command, "--controller", "a.py", *settings)
    assert (result.returncode, "kp, kd" in result.stderr) == (2, True), result.stderr
    assert not list(Path().glob("**/*.mcap"))


@pytest.mark.parametrize(
    "setting",
    [
        {"controller.parameters.kp": 1},
        {"controller.law_rate": 50},
        {"controller.law_delay": 0.002},
        {"controller.preview": {"horizon": 1, "step": 0.5}},
    ],
)
def test_a_key_for_a_users_controller_is_warned_of_with_the_built_in_one(setting):
    with pytest.warns(rotorloop.InputWarning, match="no effect on the built-in"):
        rotorloop.simulate("demo", HOVER | setting)


def test_the_laws_rate_is_warned_of_with_a_whole_core():
    with pytest.warns(rotorloop.InputWarning, match="law_rate has no effect"):
        rotorloop.simulate(
            "demo", HOVER | {"controller.law_rate": 50}, controller=lambda sensors, _: [0] * 4
        )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "controller", [PROJECT / "examples/pid.py", lambda *_: rotorloop.Acceleration([0, 0, 0])]
)
def test_only_the_gains_that_the_inner_loop_lacks_are_warned_of(controller):
    inner = {"controller.gains.attitude": 9, "controller.gains.rate": 19}
    rotorloop.simulate("demo", HOVER | inner, controller=controller)
    with pytest.warns(rotorloop.InputWarning, match="position has no effect"):
        rotorloop.simulate("demo", HOVER | {"controller.gains.position": 9}, controller=controller)


@pytest.mark.slow
def test_the_pid_example_flies_and_its_integral_carries_an_unknown_load():
    arguments = ("--controller", PROJECT / "examples/pid.py", "--log", "a.mcap", "--json")
    result = run("sim", *arguments, "--set", "plant.vehicle.mass=4.8", "--timeout", 60)
    summary = json.loads(result.stdout)
    assert (result.returncode, summary["reason"]) == (0, "landed")
    assert summary["mission_rms"] < 0.1
    flight = rotorloop.load("a.mcap")
    in_mission = flight["truth.command.mode"] == 2
    extra_weight = 9.81 * (4.8 / 4.34 - 1)
    assert flight["user.integral"][in_mission, 2].mean() == pytest.approx(extra_weight, rel=0.25)
