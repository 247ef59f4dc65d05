"""A changed gain that the controller cannot use gets a warning."""

import warnings
from pathlib import Path

import pytest
from support import HANG_TIMEOUT, PROJECT, finished, launched, run

import rotorloop
from rotorloop.controller.firmware import toolchain
from rotorloop.controller.targets.choice import choose

POSITION = {"controller.gains.position": 0.77}
OBSERVER = {"controller.gains.force_observer": 0.77}
LAW = """
{}
class Law:
    def __init__(self, vehicle):
        self.gains = 1
        {}
    def step(self, state, setpoint):
        return self.gains, [0, 0, 0]  # vehicle.gains
"""
C_LAW = """
#include "rotorloop.h"
RL_CONTROLLER(int);
void rl_law(void *self, const rl_vehicle *vehicle, const rl_state *state,
            const rl_setpoint *setpoint, rl_demand *demand) {{ {} }}
"""
DEAF, READING = LAW.format("", ""), LAW.format("", "vehicle.gains.position")


def warnings_of(overrides, controller="python"):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rotorloop.simulate("demo", overrides | {"duration": 0.01}, controller=controller)
    return " ".join(str(w.message) for w in caught if w.category is rotorloop.InputWarning)


@pytest.mark.parametrize(
    ("name", "deaf", "reading"),
    [
        ("a.py", DEAF, READING),
        ("a.py", DEAF, LAW.format("import helper", "helper.read(vehicle)")),
        ("a.py", DEAF, LAW.format("", "getattr(vehicle, 'gains')")),
        (
            "a.c",
            C_LAW.format('/* vehicle->gains */ (void)"p.gains"; // vehicle->gains\n'),
            C_LAW.format("demand->thrust = vehicle->gains.position.x;"),
        ),
    ],
)
def test_only_a_controller_that_does_not_read_the_gains_is_warned_of(name, deaf, reading):
    Path("helper.py").write_text("def read(v): return v.gains")
    Path(name).write_text(deaf)
    assert f"controller.gains.position has no effect: {name}" in warnings_of(POSITION, name)
    assert warnings_of({}, name) == ""
    Path(name).write_text(reading)
    assert warnings_of(POSITION, name) == ""


def test_gains_are_changed_only_if_they_differ_from_the_presets():
    Path("a.py").write_text(DEAF)
    preset = {"vehicle.preset": "crazyflie"}
    gains = rotorloop.simulate("demo", preset | {"duration": 0.01}).scenario["controller"]["gains"]
    assert warnings_of(preset | {"controller.gains": gains}, "a.py") == ""
    assert "controller.gains.position" in warnings_of({"controller.gains": gains}, "a.py")


@pytest.mark.parametrize("overrides", [OBSERVER, {"controller.compensation": False}])
def test_the_observers_and_compensation_never_reach_a_users_controller(overrides):
    Path("a.py").write_text(READING)
    assert f"{min(overrides)} affects only the built-in" in warnings_of(overrides, "a.py")


@pytest.mark.parametrize("controller", ["python", "native"])
def test_the_observer_gains_do_nothing_without_compensation(controller):
    off = {"controller.compensation": False}
    assert "force_observer has no effect" in warnings_of(OBSERVER | off, controller)
    assert warnings_of(OBSERVER | POSITION, controller) == warnings_of(POSITION | off) == ""


def test_a_binary_may_or_may_not_read_the_gains():
    library = choose(PROJECT / "examples/law.c").location
    assert "only if" in warnings_of(POSITION, library)
    assert warnings_of(POSITION | OBSERVER, toolchain.build_native()) == ""


@pytest.mark.slow
def test_a_replay_warns_of_gains_that_it_cannot_use():
    Path("a.py").write_text(DEAF)
    rotorloop.simulate("demo", {"duration": 0.1}, controller="a.py", log="a.mcap")
    for controller in ((), ("--controller", "a.py")):
        result = run("replay", "a.mcap", "--set", "controller.gains.rate=1", *controller)
        assert "no effect" in result.stderr


@pytest.mark.slow
def test_an_operator_is_warned_if_the_law_reads_the_gains_only_at_the_start(socket_folder):
    Path("a.py").write_text(READING)
    arguments = ("fly", "free-flight", "--headless", "--clock", "lockstep", "--json")
    arguments += ("--controller", "a.py", "--bus", socket_folder, "--timeout", HANG_TIMEOUT)
    with launched(*arguments) as flight:
        with rotorloop.connect(socket_folder, timeout=HANG_TIMEOUT) as operator:
            with pytest.warns(rotorloop.InputWarning, match="does not read setpoint.gains"):
                operator.gains(position=1)
            operator.end()
        events = rotorloop.load(finished(flight)["log"]).events
    assert any("does not read setpoint.gains" in event["text"] for event in events)


def test_a_sweep_over_gains_that_the_law_never_reads_is_warned_of():
    law = PROJECT / "examples/law.py"
    with pytest.warns(rotorloop.InputWarning, match="controller.gains.position"):
        rotorloop.sweep(
            "demo", {"controller.gains.position": [1]}, {"duration": 0.01}, controller=law
        )
