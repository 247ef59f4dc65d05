"""What an autopilot changes in a scenario, and the scenarios and paths that are refused."""

import math
import re
from pathlib import Path

import pytest
from standins.flights import NAMES, X500, StandIn, each_kind

from rotorloop import InputError, InputWarning
from rotorloop.simulation.job import prepare


@pytest.mark.parametrize(("kind", "rates"), [("px4", (250, 1000)), ("ardupilot", (800, 800))])
def test_the_suite_the_rates_and_the_home_have_their_own_defaults(kind, rates):
    scenario = prepare("demo", {}, kind).scenario
    assert scenario.sensors.suite == "gnss"
    assert (scenario.controller.rate, scenario.plant.rate) == rates
    assert scenario.world.home == (47.397742, 8.545594, 488)


def test_a_suite_in_a_users_file_is_replaced_with_a_warning():
    Path("a.toml").write_text('[sensors]\nsuite = "mocap"\n[mission]\nkind = "circle"\n')
    with pytest.warns(InputWarning, match='PX4 flies on the "gnss" suite, and not on "mocap"'):
        assert prepare("a.toml", {}, "px4").scenario.sensors.suite == "gnss"


@pytest.mark.parametrize(
    ("home", "declination", "inclination", "strength"),
    [([47.4, 8.5, 400], 3, 63.4, 48e-6), ([-35.4, 149.2, 580], 12.4, -66, 58e-6)],
    ids=["Zurich", "Canberra"],
)
def test_the_magnetic_field_is_that_of_the_place(home, declination, inclination, strength):
    east, north, up = prepare("demo", {"world.home": home}, "px4").scenario.world.magnetic_field
    assert math.degrees(math.atan2(east, north)) == pytest.approx(declination, abs=1.5)
    dip = math.degrees(math.atan2(-up, math.hypot(east, north)))
    assert dip == pytest.approx(inclination, abs=1.5)
    assert math.hypot(east, north, up) == pytest.approx(strength, rel=0.03)


def test_a_magnetic_field_that_is_given_is_kept():
    scenario = prepare("demo", {"world.magnetic_field": [0, 3e-5, -1e-5]}, "px4").scenario
    assert scenario.world.magnetic_field == (0, 3e-5, -1e-5)


@each_kind
@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"initial.position": [0, 0, 2]}, "must start at rest on the ground"),
        ({"initial.velocity": [1, 0, 0]}, "must start at rest on the ground"),
        ({"world.ground": False}, "must start at rest on the ground"),
        ({"plant.rotors": "ideal"}, "it commands motors"),
        ({"mission.kind": "none", "duration": 1}, "no position to fly to"),
        ({"controller.rate": 100}, "needs a controller.rate from"),
        ({"sensors.imu.rate": 50}, "take out sensors.imu.rate"),
        ({"sensors.suite": "mocap"}, 'needs sensors.suite = "gnss"'),
        ({"world.home": [85, 0, 0]}, "latitude within 80 degrees"),
        ({"mission.autostart": False, "expect.position_max": 1}, "no reference for expect.posit"),
        (
            {"mission.autostart": False, "commands": [{"at": 1, "action": "land"}]},
            "all commands come from your ground station",
        ),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, dict) else "",
)
def test_a_scenario_that_it_cannot_fly_is_refused(kind, changes, problem):
    with pytest.raises(InputError, match=f"{NAMES[kind]} .*{re.escape(problem)}"):
        prepare({}, X500 | changes, kind)


@pytest.mark.parametrize(
    ("sensor", "prefix"),
    [("gnss", "SIM_GPS"), ("barometer", "SIM_BARO"), ("magnetometer", "SIM_MAG")],
)
def test_a_fault_that_would_not_reach_ardupilot_is_refused(sensor, prefix):
    changes = {"faults": [{"kind": "sensor-silent", "sensor": sensor, "at": 5}]}
    assert len(prepare("demo", changes, "px4").scenario.faults) == 1
    with pytest.raises(InputError, match=rf"faults\[1\] would not reach it: .*{prefix}"):
        prepare("demo", changes, "ardupilot")


def test_gains_that_it_does_not_use_give_a_warning():
    with pytest.warns(InputWarning, match="controller.gains.position"):
        prepare("demo", {"controller.gains.position": 1.234}, "px4")


@each_kind
def test_the_path_is_the_program_or_any_folder_on_the_way_to_it(kind, monkeypatch):
    standin = StandIn(kind)
    monkeypatch.setenv("HOME", str(standin.folder))
    for path in ("~", standin.program, *standin.program.parents[:4]):
        assert prepare("demo", {}, f"{kind}:{path}").controller.location == str(standin.program)
    for path in ("", "nowhere", standin.folder.parent):
        with pytest.raises(InputError, match="there is no such program; build it"):
            prepare("demo", {}, f"{kind}:{path}")
    standin.program.chmod(0o644)
    with pytest.raises(InputError, match="is not a program"):
        prepare("demo", {}, standin.controller)
