"""Each scenario of tests/cases gives the result that its comment expects.

tests/guidance/test_ground_station_missions.py flies the plans in that folder.
"""

import contextlib
import functools
from pathlib import Path

import numpy as np
import pytest

import rotorloop
from rotorloop.bus.messages import Mode

CASES = Path(__file__).parent / "cases"
CHECKS = {}


def case(name):
    return functools.partial(CHECKS.setdefault, name)


def touchdowns(flight):
    texts = [event["text"] for event in flight.events if event["kind"] == "ground"]
    return [float(text.split()[3]) for text in texts if text.startswith("touched down")]


def lift_offs(flight):
    return sum(event["text"] == "lifted off" for event in flight.events)


def tilts(flight):
    return np.degrees(2 * np.arcsin(np.hypot(*flight.attitude[:, 1:3].T)))


def assert_completed(flight):
    assert (flight.summary["outcome"], flight.summary["broken"]) == ("completed", [])


@case("barometer-drift-hard-landing")
def _(flight):
    assert_completed(flight)
    assert touchdowns(flight) == pytest.approx([0.3], abs=0.1)


@case("compass-turned-in-flight")
def _(flight):
    assert flight.summary["outcome"] in ("completed", "failsafe")
    assert np.hypot(*flight.position[:, :2].T).max() < 3
    assert max(touchdowns(flight)) < 1


@case("disarms-in-mid-air")
def _(flight):
    assert_completed(flight)
    assert flight.position[flight["truth.command.mode"] == Mode.DISARMED][1:, 2].max() < 0.01
    assert touchdowns(flight) == pytest.approx([0.3], abs=0.1)


@case("flyaway-called-completed")
def _(flight):
    assert flight.summary["outcome"] in ("aborted", "crashed")


@case("goto-cancelled-flies-73m")
def _(flight):
    assert_completed(flight)
    assert -0.05 < flight.position[:, 0].min() < flight.position[:, 0].max() < 3


@case("goto-during-descent-hits-ground")
def _(flight):
    assert_completed(flight)
    assert flight.position[:, 2].min() > 0.9
    assert flight.summary["speed_max"] <= 10
    assert flight.position[-1] == pytest.approx([30, 0, 1], abs=0.01)


@case("headwind-flies-into-ground")
def _(flight):
    assert_completed(flight)
    on_mission = flight["sensors.setpoint.mode"] == Mode.MISSION
    assert np.abs(flight.position[on_mission, 2] - 20).max() < 0.5


@case("hold-speeds-up")
def _(flight):
    assert_completed(flight)
    assert flight.position[:, 0].max() - flight.position[flight.t == 4, 0] < 6


@case("late-pose-breaks-filter")
def _(flight):
    assert_completed(flight)
    assert flight.summary["position_max"] < 0.04


@case("native-core-drifts-far-from-origin")
def _(flight):
    assert_completed(flight)
    assert flight.summary["position_max"] < 1


@case("racer-hard-landing-and-slow")
def _(flight):
    assert_completed(flight)
    assert flight.summary["speed_max"] == pytest.approx(20, abs=0.5)
    assert touchdowns(flight) == pytest.approx([0.3], abs=0.1)


@case("silent-compass-wrong-reason")
def _(flight):
    assert flight.summary["outcome"] == "failsafe"
    assert "magnetometer" in flight.summary["reason"]


@case("take-off-in-wind-scrapes")
def _(flight):
    assert_completed(flight)
    assert (lift_offs(flight), len(touchdowns(flight))) == (1, 1)
    taking_off = flight["sensors.setpoint.mode"] == Mode.TAKEOFF
    assert tilts(flight)[taking_off & flight["truth.on_ground"]].max() < 1


@case("thin-air-never-follows")
def _(flight):
    assert_completed(flight)
    assert flight.position[np.argmax(flight.position[:, 0] > 50), 2] == pytest.approx(30, abs=2)


@case("waypoint-touchdown-scrapes")
def _(flight):
    assert_completed(flight)
    assert (lift_offs(flight), len(touchdowns(flight))) == (2, 2)
    on_ground = flight["truth.on_ground"]
    assert tilts(flight)[on_ground].max() < 1
    x = flight.position[on_ground, 0]
    assert np.abs(x[:, None] - [0, 5, 15]).min(axis=1).max() < 0.02


@pytest.mark.filterwarnings("error::rotorloop.InputWarning")
@pytest.mark.parametrize("controller", ["python", pytest.param("native", marks=pytest.mark.slow)])
@pytest.mark.parametrize("path", sorted(CASES.glob("*.toml")), ids=lambda path: path.stem)
def test_a_hard_case_gives_its_right_result(path, controller):
    spins = path.stem == "disarms-in-mid-air"  # the updraft carries it, with its rotors at idle
    with pytest.warns(rotorloop.InputWarning, match="spun") if spins else contextlib.nullcontext():
        flight = rotorloop.simulate(path, controller=controller)
    CHECKS[path.stem](flight)
