"""Whole flights with the stand-ins for PX4 and ArduCopter."""

import contextlib
import math
import subprocess
from pathlib import Path

import numpy as np
import pytest
from mission_samples import ground_station_plan
from odd_vehicle import ODD
from standins.flights import (
    HOVER,
    NAMES,
    X500,
    StandIn,
    autopilot_events,
    distances,
    each_kind,
    fly_with,
    has_ended,
    move_ports,
    verdict,
    waypoints,
)
from support import rotation, summary_of

import rotorloop
from rotorloop.bus.messages import Mode
from rotorloop.simulation.job import prepare

pytestmark = pytest.mark.usefixtures("socket_folder")
slow = pytest.mark.slow

LANDED = "completed", "landed"
BATTERY = {"vehicle.battery": {"cells": 4, "capacity": 5, "resistance": 0.03, "charge": 0.7}}
SUFFIXES = {"px4": ".ulg", "ardupilot": ".bin"}


def headings(flight):
    return rotation(flight.attitude).as_euler("ZYX")[:, 0]


@each_kind
def test_its_own_mission_is_flown_and_its_estimate_and_events_are_logged(kind):
    standin, corners = StandIn(kind), [(4, -2, 2), (4, 1, 3)]
    start = {"initial.position": [1, -2, 0], "initial.attitude": [0.8, 0, 0, 0.6]}
    flight = standin.fly(waypoints(*corners) | start)
    summary = flight.summary
    assert (verdict(flight), summary["broken"]) == (LANDED, [])
    assert max(distances(flight, corner).min() for corner in [(1, -2, 2), *corners]) < 0.31
    assert flight.position[-1] == pytest.approx([4, 1, 0], abs=0.1)
    assert 0.02 < summary["mission_rms"] < 0.4
    assert np.diff(flight.t) == pytest.approx(1 / {"px4": 250, "ardupilot": 800}[kind])

    assert np.abs(flight["control.estimate.position"] - flight.position).max() < 0.1
    assert np.abs(flight["control.estimate.velocity"] - flight.velocity).mean() < 0.05
    error = rotation(flight["control.estimate.attitude"]).inv() * rotation(flight.attitude)
    assert error.magnitude().mean() < 0.02
    for axis in (0, 1):
        rates = flight["control.estimate.angular_velocity"], flight.angular_velocity
        assert np.corrcoef([rate[:, axis] for rate in rates])[0, 1] > 0.7

    events = [text for text in autopilot_events(flight) if "warm-up" not in text]
    mode = {"px4": "mode: mission", "ardupilot": "mode: AUTO"}[kind]
    assert events == ["Armed", "armed", mode, "disarmed"]
    assert summary["autopilot"].pop("warm_up") > 2
    assert summary["autopilot"] == {
        "name": NAMES[kind],
        "version": "1.2.3",
        "dropped": 0,
        "logs": [],
    }
    assert standin.noted("home") == [pytest.approx([47.397742, 8.545594, 488], abs=1e-6)]
    assert has_ended(*standin.noted("pid"))
    assert not Path(*standin.noted("folder")).exists()


@slow
@each_kind
def test_a_timed_mission_is_streamed_and_the_plant_replays_exactly(kind):
    circle = {"kind": "circle", "center": [1, 0, 2.5], "radius": 1, "period": 5, "duration": 3}
    changes = {"mission": circle | {"yaw_rate": 0.3}, "world.wind": [2, 1, 0]}
    standin = StandIn(kind)
    log = "a.mcap" if kind == "px4" else None  # the operator's test replays the other
    flight = standin.fly(changes, log)
    assert verdict(flight) == LANDED
    assert standin.noted("item") == []
    on_circle = flight[flight["sensors.setpoint.mode"] == Mode.MISSION]
    assert on_circle.t[-1] - on_circle.t[0] > 2.9
    assert distances(on_circle, (1, 0, 2.5)) == pytest.approx(1, abs=0.15)
    assert flight.summary["mission_max"] < 0.2
    yaws = on_circle["sensors.setpoint.yaw"]
    assert np.ptp(yaws) > 0.8
    assert headings(on_circle) == pytest.approx(yaws, abs=0.2)

    if log:
        assert summary_of("replay", log)["digest"] == flight.summary["digest"]


@slow
@each_kind
def test_a_plan_keeps_its_home_speed_wait_and_heading(kind):
    plan = ground_station_plan(
        (22, [0, 0, 0, None], 0, 0, 2),
        (178, [1, 1.5, -1, 0]),
        (16, [3, 0, 0, 180], 0, 5, 2),
        (21, [0, 0, 0, None], 0, 5, 0),
    )
    Path("a.plan").write_text(plan)
    standin = StandIn(kind)
    flight = standin.fly({"mission.kind": "file", "mission.path": "a.plan"})
    assert verdict(flight) == LANDED
    assert standin.noted("home") == [pytest.approx([45, 7, 300], abs=1e-6)]
    assert np.linalg.norm(flight.velocity[:, :2], axis=1).max() == pytest.approx(1.5, abs=0.2)
    waiting = distances(flight, (0, 5, 2)) < 0.3
    assert 3 <= np.ptp(flight.t[waiting]) < 4
    assert headings(flight)[waiting][-1] == pytest.approx(-math.pi / 2, abs=0.1)  # south


@slow
@each_kind
@pytest.mark.parametrize(
    ("hubs", "spins"),
    [
        ([(0.2, 0.15), (-0.17, 0.18), (-0.17, -0.18), (0.2, -0.15)], [-1, 1, -1, 1]),
        ([(-0.17, -0.17), (0.17, -0.17), (0.17, 0.17), (-0.17, 0.17)], [1, -1, 1, -1]),
        ([(0.24, 0), (0, 0.24), (-0.24, 0), (0, -0.24)], [1, -1, 1, -1]),
    ],
    ids=["uneven X", "reversed spins", "plus"],
)
def test_outputs_drive_the_rotors_of_a_frame_in_any_order(kind, hubs, spins):
    frame = {"rotor_positions": [[x, y, 0.06] for x, y in hubs], "rotor_spins": spins}
    changes = {f"vehicle.{name}": value for name, value in frame.items()}
    flight = StandIn(kind).fly(waypoints((2, 1, 1.5)) | changes | {"mission.yaw": 0.5})
    assert verdict(flight) == LANDED
    assert flight.position[-1] == pytest.approx([2, 1, 0], abs=0.3)
    assert headings(flight)[-1] == pytest.approx(0.5, abs=0.1)
    assert flight.summary["tilt_max"] < 0.55


@slow
def test_px4_is_told_of_tilted_rotors_a_throttle_curve_and_the_battery():
    standin = StandIn("px4")
    flight = standin.fly(HOVER | ODD | {"vehicle.preset": "heavy"})
    assert verdict(flight) == LANDED
    assert flight.summary["position_max"] < 0.4
    t, voltage, current, percent = np.transpose(standin.noted("battery"))
    t -= flight.summary["autopilot"]["warm_up"]
    for name, values, tolerance in (("voltage", voltage, 0.02), ("current", current, 0.4)):
        true = np.interp(t, flight.t, flight[f"truth.battery.{name}"])
        assert np.ptp(true) > 20 * tolerance
        assert np.median(np.abs(values - true)[t > 0]) < tolerance
    assert percent[t > 0] == pytest.approx(60, abs=2)


@slow
def test_ardupilot_is_told_the_voltage_of_the_battery():
    standin = StandIn("ardupilot")
    flight = standin.fly(HOVER | BATTERY)
    assert verdict(flight) == LANDED
    sent = [(t, value) for name, value, t in standin.noted("set") if name == "SIM_BATT_VOLTAGE"]
    t, voltage = np.transpose(sent)
    t -= flight.summary["autopilot"]["warm_up"]
    true = np.interp(t, flight.t, flight["truth.battery.voltage"])
    assert np.median(np.abs(voltage - true)[t > 1]) < 0.03


@slow
def test_commands_and_a_geofence_make_waypoints_streamed():
    commands = [{"at": 4, "action": "goto", "position": [0, 1, 2]}, {"at": 8, "action": "land"}]
    standin = StandIn("px4")
    flight = standin.fly(waypoints((9, 0, 2), (9, 9, 2)) | {"commands": commands})
    assert verdict(flight) == LANDED
    assert flight.position[-1] == pytest.approx([0, 1, 0], abs=0.3)

    flight = standin.fly(waypoints((1, 0, 1)) | {"controller.geofence.ceiling": 1.5})
    assert verdict(flight) == LANDED
    assert 0.9 < flight.position[:, 2].max() < 1.5
    assert standin.noted("item") == []


@slow
@each_kind
@pytest.mark.filterwarnings("ignore:a.mcap. the log that was there")
def test_its_own_log_is_kept_beside_ours_and_overwrites_nothing(kind):
    standin, earlier = StandIn(kind), Path("a").with_suffix(SUFFIXES[kind])
    first = standin.fly(HOVER | {"duration": 0.1}, log="a.mcap").summary["autopilot"]["logs"]
    assert [Path(log).resolve() for log in first] == [earlier.resolve()]
    second = standin.fly(HOVER | {"duration": 0.1}, log="a.mcap").summary["autopilot"]["logs"]
    texts = [f"the log of {pid}" for pid in standin.noted("pid")]
    assert Path(*second).read_text() == texts[1]
    assert sorted(log.read_text() for log in Path().glob(f"*{earlier.suffix}")) == sorted(texts)


@slow
@pytest.mark.filterwarnings("ignore:a.mcap. the log that was there")
def test_logs_of_one_name_are_of_one_flight():
    standin = StandIn("px4")
    for _ in range(2):
        standin.fly(HOVER | {"duration": 0.1}, log="a.mcap")
    assert Path("a.ulg").read_text() == f"the log of {standin.noted('pid')[1]}"


@slow
@pytest.mark.parametrize(
    ("kind", "quirk"),
    [
        ("px4", "malformed packets"),
        ("ardupilot", "malformed packets"),
        ("ardupilot", "asks twice"),
        ("ardupilot", "has 32 outputs"),
    ],
)
def test_odd_packets_do_not_disturb_a_flight(kind, quirk):
    flight = StandIn(kind, quirk).fly(waypoints((1, 0, 1)))
    assert verdict(flight) == LANDED
    assert flight.position[-1] == pytest.approx([1, 0, 0], abs=0.1)
    dropped = flight.summary["autopilot"]["dropped"]
    assert dropped > 0.8 * len(flight) if quirk == "malformed packets" else dropped == 0


@slow
@each_kind
def test_a_fault_of_the_gyro_reaches_it_but_not_its_warm_up(kind):
    fault = {"kind": "sensor-bias", "sensor": "gyro", "at": 0, "offset": [0, 0, 0.1]}
    flight = StandIn(kind).fly(HOVER | {"faults": [fault], "duration": 1})
    error = flight["control.estimate.angular_velocity"] - flight.angular_velocity
    assert error[0] == pytest.approx([0, 0, 0], abs=1e-6)
    assert error[-1] == pytest.approx([0, 0, 0.1], abs=0.02)


@slow
@each_kind
def test_in_a_free_flight_nothing_is_commanded_and_nothing_is_scored(kind, monkeypatch):
    standin = StandIn(kind, "is flown by its user", move_ports(monkeypatch))
    flight = standin.fly({"mission.autostart": False, "duration": 7})
    assert verdict(flight) == ("completed", "the time is up")
    assert standin.noted("armed") == [pytest.approx(6, abs=0.01)]
    assert flight.position[-1] == pytest.approx([0, 0, 3], abs=0.2)
    figures = "position_rms", "position_max", "position_final", "mission_rms", "stray_max"
    assert [flight.summary[name] for name in figures] == [None] * 5
    assert flight.summary["speed_max"] > 1


def start_and_fly(kind, standin, overrides):
    """Start the stand-in as a user does, with no parameters."""
    command = [standin.program, *["--model", "JSON:127.0.0.1"] * (kind == "ardupilot")]
    with contextlib.ExitStack() as stack:

        def start():
            stack.callback(stack.enter_context(subprocess.Popen(command)).kill)

        job = prepare({}, X500 | overrides, kind)
        fly_with(job, log=Path("a.mcap"), once_listening=start)
    return rotorloop.load("a.mcap")


@slow
@each_kind
def test_one_that_the_user_starts_gets_its_parameters_over_mavlink(kind, monkeypatch):
    standin = StandIn(kind, port_shift=move_ports(monkeypatch))
    flight = start_and_fly(kind, standin, waypoints((3, 1, 1.5)))
    assert verdict(flight) == LANDED
    # ArduPilot's own home is in Australia.
    assert flight.position[-1] == pytest.approx([3, 1, 0], abs=0.1)
    name, value = {"px4": ("PWM_MAIN_FUNC2", 102), "ardupilot": ("SERVO2_FUNCTION", 34)}[kind]
    assert [name, value] in [change[:2] for change in standin.noted("set")]
    assert f"in warm-up: {name} was 0, and is set to {value}" in autopilot_events(flight)


@slow
@each_kind
def test_with_a_battery_the_first_flight_only_sets_it_up(kind, monkeypatch):
    standin = StandIn(kind, port_shift=move_ports(monkeypatch))
    name = {"px4": "SIM_BAT_ENABLE", "ardupilot": "BATT_MONITOR"}[kind]
    with pytest.raises(rotorloop.InputError, match=f"reads {name} as it starts; restart it"):
        start_and_fly(kind, standin, HOVER | BATTERY)
    assert name in [change[0] for change in standin.noted("set")]
    assert standin.noted("armed") == []
