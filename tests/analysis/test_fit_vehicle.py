"""`fit flight` recovers motors, moments, wind and battery, and `fit check` scores a vehicle."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from log_writers import from_flight, write_dataflash, write_usd
from support import rotation
from typer.testing import CliRunner

import rotorloop
from rotorloop.analysis.fit.flight.sampling import SampledFlight
from rotorloop.analysis.fit.records.read import read_record
from rotorloop.launch.cli import app

pytestmark = pytest.mark.slow

MASS, ARM = 0.8, 0.16
INERTIA = np.array([0.005, 0.006, 0.0099])
CENTRE, OFFSET = np.array([0.008, -0.005, 0.0]), np.array([0.02, -0.01, 0.03])
WIND = [3.0, -2.0]
TRUTH = {
    "rotor.thrust_coefficient": 7.6e-6,
    "rotor.torque_coefficient": 1.6e-7,
    "rotor.inertia": 2e-5,
    "rotor.drag": 1e-4,
    "motor.max_speed": 1000,
    "motor.curvature": 0.5,
    "motor.lag_up": 0.02,
    "motor.lag_down": 0.045,
    "motor.efficiency": 0.65,
    "battery.resistance": 0.08,
}
KEYS = TRUTH | {
    "mass": MASS,
    "arm": ARM,
    "inertia": INERTIA.tolist(),
    "center_of_mass": CENTRE.tolist(),
    "battery.cells": 3,
    "battery.capacity": 3.0,
}
GIVEN = ("--vehicle", "hummingbird", "--mass", MASS, "--set", f"arm={ARM}")
IMU = ("t", "wx,wy,wz", "fx,fy,fz")
MOTION = ("x,y,z", "vx,vy,vz", "qw,qx,qy,qz")
COMMANDS, ROTORS = (",".join(f"{stem}_{i}" for i in "1234") for stem in ("command", "rotor"))
BATTERY = ("voltage", "current")
ALL = (*IMU, *MOTION, COMMANDS, ROTORS, *BATTERY)


def waves(t):
    """A path that moves every axis at a slow and at a quick rate: x, y, z and yaw."""
    slow = np.array([3.0, 3.0, 1.0, 0.5]) * np.sin(np.array([0.9, 1.1, 1.6, 1.3]) * t)
    quick = np.array([0.03, 0.025, 0.05, 0.12]) * np.sin(np.array([9.0, 10.0, 8.0, 7.0]) * t)
    return np.array([0, 0, 5, 0]) + (1 - np.exp(-(t**4) / 4)) * (slow + quick)


def fly(keys, reference=waves, **overrides):
    settings = {"vehicle.preset": "hummingbird", "duration": 12, "controller.rate": 250}
    settings |= {"initial.position": [0, 0, 5], "controller.limits": {"yaw_rate": 6, "tilt": 1.4}}
    settings |= {f"vehicle.{name}": value for name, value in keys.items()}
    return rotorloop.simulate({}, settings | overrides, reference=reference)


def sensed(flight, seed=1):
    """The columns that noisy sensors at OFFSET from the centre of mass would have logged."""
    to_world, rate = rotation(flight.attitude), flight.angular_velocity
    velocity = flight.velocity + to_world.apply(np.cross(rate, OFFSET))
    exact = [
        (flight.t, 0),
        (rate, 0.005),
        (to_world.inv().apply(np.gradient(velocity, flight.t, axis=0) + [0, 0, 9.81]), 0.2),
        (flight.position + to_world.apply(OFFSET), 0.001),
        (velocity, 0.01),
        (flight.attitude, 2e-4),
        (flight["truth.command.motors"], 0),
        (flight.rotors, 1.0),
        (flight["truth.battery.voltage"], 0.01),
        (flight["truth.battery.current"], 0.05),
    ]
    random = np.random.default_rng(seed)
    return {
        name: values + random.normal(0, sigma, values.shape)
        for name, (values, sigma) in zip(ALL, exact, strict=True)
    }


def save(columns, names=ALL, path="flight.csv"):
    rows = np.column_stack([columns[name] for name in names])
    np.savetxt(path, rows, "%.7g", ",", header=",".join(names), comments="")
    return path


def first_rows(columns, count):
    return {name: values[:count] for name, values in columns.items()}


def invoke(*arguments):
    return CliRunner().invoke(app, ["fit", *map(str, arguments)])


def run(*arguments):
    result = invoke(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def fitted(report, name):
    entry = report["vehicle"][name]
    assert entry["source"] == "fitted", (name, entry)
    return np.array(entry["value"])


def save_truth(path="true.toml", **changes):
    """Write the vehicle that flew, with `changes`; a double underscore stands for a dot."""
    keys = {"rotor.radius": 0.1, "rotor.blades": 2, "rotor.chord": 0.022, "rotor.twist": 0.35}
    keys |= {"rotor.lift_slope": 4.1, "motor.idle": 0.1, "drag_area": [0.01, 0.01, 0.016]}
    keys |= KEYS | {"sensors.imu.position": (CENTRE + OFFSET).tolist()}
    keys |= {name.replace("__", "."): value for name, value in changes.items()}
    base = (Path(rotorloop.__file__).parent / "scenario/vehicles/hummingbird.toml").read_text()
    lines = [f"{name} = {value}" for name, value in keys.items()]
    Path(path).write_text("\n".join([*lines, base[base.index("[gains]") :]]))
    return path


@pytest.fixture(scope="module")
def flight():
    return fly(KEYS, **{"world.wind": [*WIND, 0]})


@pytest.fixture(scope="module")
def columns(flight):
    return sensed(flight)


def test_a_lively_flight_in_a_wind_gives_the_whole_vehicle(columns):
    report = run("flight", save(columns), *GIVEN, "--out", "own.toml")
    for name, expected in TRUTH.items():
        assert fitted(report, name) == pytest.approx(expected, rel=0.1), name
    assert np.diag(fitted(report, "inertia")) == pytest.approx(INERTIA, rel=0.05)
    assert fitted(report, "center_of_mass") == pytest.approx(CENTRE, abs=0.002)
    assert fitted(report, "sensors.imu.position") == pytest.approx(CENTRE + OFFSET, abs=0.003)
    assert report["files"][0]["wind"] == pytest.approx(WIND, abs=0.2)
    assert report["vehicle"]["battery.cells"]["value"] == 3
    assert not any("gusts" in note for note in report["notes"])
    summary = rotorloop.simulate("demo", {"vehicle.preset": "own.toml"}).summary
    assert summary["outcome"] == "completed"


def test_commands_alone_give_the_thrust_but_not_the_speed_and_the_coefficient_apart(columns):
    report = run("flight", save(columns, (*IMU, *MOTION, COMMANDS, *BATTERY)), *GIVEN)
    thrust = report["vehicle"]["rotor.thrust_coefficient"]
    assert thrust["source"] == "assumed"
    full_thrust = thrust["value"] * fitted(report, "motor.max_speed") ** 2
    assert full_thrust == pytest.approx(7.6e-6 * 1000**2, rel=0.05)
    for name in ("motor.max_speed", "rotor.torque_coefficient", "motor.efficiency"):
        assert re.search("assumed.* thrust coefficient", report["vehicle"][name]["note"]), name
    for name in ("motor.lag_up", "motor.lag_down"):
        assert fitted(report, name) == pytest.approx(TRUTH[name], rel=0.15)
    assert np.diag(fitted(report, "inertia"))[:2] == pytest.approx(INERTIA[:2], rel=0.08)


def test_an_imu_and_commands_give_lag_and_inertia_with_the_hubs_in_the_logs_own_order():
    keys = {"mass": MASS, "arm": ARM, "inertia": INERTIA.tolist(), "center_of_mass": [0.01, 0, 0]}
    keys |= {"motor.lag_up": 0.04, "motor.lag_down": 0.04}
    flown = from_flight(fly(keys, lambda t: [0, 0, 5, 0] + (waves(t) - waves(0)) * 0.5))
    write_usd(Path("log00"), flown, without=("stateEstimate", "rpm", "pm"))
    hubs = ARM / np.sqrt(2) * np.array([[1, -1, 0], [-1, -1, 0], [-1, 1, 0], [1, 1, 0]])
    report = run("flight", "log00", "--mass", MASS, "--set", f"rotor_positions={hubs.tolist()}")
    assert report["vehicle"]["rotor_spins"]["value"] == [1, -1, 1, -1]
    assert fitted(report, "motor.lag_up") == pytest.approx(0.04, rel=0.15)
    assert fitted(report, "motor.lag_down") == fitted(report, "motor.lag_up")
    assert np.diag(fitted(report, "inertia"))[:2] == pytest.approx(INERTIA[:2], rel=0.15)
    assert fitted(report, "center_of_mass")[0] == pytest.approx(0.01, abs=0.002)
    assert report["vehicle"]["rotor.drag"]["source"] == "assumed"
    assert any("Log the velocity" in note for note in report["notes"])


def test_the_efficiency_is_assumed_if_the_torque_is(columns):
    slow = {name: values[::20] for name, values in columns.items()}
    report = run("flight", save(slow), *GIVEN)
    efficiency = report["vehicle"]["motor.efficiency"]
    assert (efficiency["source"], "assumed torque" in efficiency["note"]) == ("assumed", True)


def test_a_slow_log_says_what_it_cannot_show_and_still_gives_a_vehicle_that_flies(flight):
    write_dataflash(Path("slow.bin"), from_flight(flight).rows(slice(None, None, 10)))
    report = run("flight", "slow.bin", *GIVEN, "--out", "slow.toml")
    for name in ("inertia", "motor.lag_up", "rotor.torque_coefficient"):
        assert report["vehicle"][name]["source"] == "assumed"
    assert sum("too slow" in note for note in report["notes"]) == 2
    summary = rotorloop.simulate("demo", {"vehicle.preset": "slow.toml"}).summary
    assert summary["outcome"] == "completed"
    check = run("check", "slow.toml", "slow.bin")
    assert check["errors"]["angular_acceleration"] is None
    assert "too slow" in check["files"][0]["not_scored"]["attitude"]


def test_the_controllers_answer_to_gusts_is_not_taken_for_a_large_inertia():
    gusty = {"world.wind": [5, 0, 0], "world.turbulence": 1.5}
    columns = sensed(fly(KEYS | {"center_of_mass": [0, 0, -0.05]}, lambda t: [0, 0, 5], **gusty))
    moment = 7.6e-6 * ARM / np.sqrt(2) * columns[ROTORS] ** 2 @ [-1, 1, 1, -1]
    roll = np.gradient(columns["wx,wy,wz"][:, 0], columns["t"])
    assert 1 / np.polyfit(moment, roll, 1)[0] > 2 * INERTIA[0]  # as plain regression has it
    report = run("flight", save(columns, (*IMU, *MOTION, ROTORS)), *GIVEN)
    assert np.diag(fitted(report, "inertia"))[:2] == pytest.approx(INERTIA[:2], rel=0.2)
    for name in ("rotor.drag", "rotor.lift_slope", "rotor.inertia"):
        assert report["vehicle"][name]["source"] == "assumed", name


def test_a_calm_hover_with_a_shaking_gyro_is_too_gentle_for_the_inertia_and_the_lag():
    columns = sensed(fly(KEYS, lambda t: [0, 0, 5], duration=5))
    columns["wx,wy,wz"] += np.random.default_rng(2).normal(0, 0.03, (len(columns["t"]), 3))
    report = run("flight", save(columns, (*IMU, COMMANDS)), *GIVEN)
    for name, words in (("inertia", "inertia"), ("motor.lag_up", "motor lag")):
        assert report["vehicle"][name]["source"] == "assumed"
        assert any(f"too gentle for the {words}" in note for note in report["notes"])


def test_rotors_in_another_order_are_noticed_and_their_moments_not_used(columns):
    table = save(columns | {ROTORS: columns[ROTORS][:, [3, 0, 1, 2]]}, (*IMU, *MOTION, ROTORS))
    report = run("flight", table, *GIVEN, "--wind", "3,-2")
    assert report["vehicle"]["inertia"]["source"] == "assumed"
    assert "center_of_mass" not in report["vehicle"]
    assert any("in the order 2, 3, 4, 1" in note for note in report["notes"])
    check = run("check", save_truth(), table)
    assert "order" in check["files"][0]["not_scored"]["angular_acceleration"]


def test_reversed_spins_are_noticed(columns):
    check = run("check", save_truth(rotor_spins=[-1, -1, 1, 1]), save(columns))
    assert any("rotor_spins" in note for note in check["files"][0]["notes"])


def test_a_faulty_tachometer_is_replaced_by_its_commands(columns):
    table = save(columns | {ROTORS: columns[ROTORS] * [1, 0, 1, 1]})
    errors = run("check", save_truth(), table, "--wind", "3,-2")["errors"]
    for name in ("smoothed_force", "angular_acceleration"):
        assert errors[name]["vehicle"] < 0.1 * errors[name]["plain"]


@pytest.mark.parametrize("radius", [(), ("--radius", 0.1)])
def test_electrical_rpm_is_refused_until_the_poles_are_given(columns, radius):
    table = save(columns | {ROTORS: 7 * columns[ROTORS]}, (*IMU, *MOTION, ROTORS))
    result = invoke("flight", table, "--mass", MASS, *radius, "--out", "own.toml")
    assert (result.exit_code, list(Path().glob("own*"))) == (2, [])
    assert "--poles" in result.stderr
    errors = run("check", save_truth(), table, "--poles", 14, "--wind", "3,-2")["errors"]
    assert errors["smoothed_force"]["vehicle"] < 0.1 * errors["smoothed_force"]["plain"]


def test_rotor_speeds_of_another_time_are_refused(columns):
    table = save(columns | {ROTORS: np.roll(columns[ROTORS], 590, axis=0)}, (*IMU, ROTORS))
    result = invoke("flight", table, *GIVEN, "--out", "own.toml")
    assert (result.exit_code, list(Path().glob("own*"))) == (2, [])
    assert "no better" in result.stderr


def test_an_arm_in_millimetres_is_refused(columns):
    result = invoke("flight", save(columns, (*IMU, ROTORS)), "--mass", MASS, "--set", "arm=160")
    assert result.exit_code == 2
    assert "in metres" in result.stderr


@pytest.mark.parametrize("inputs", [COMMANDS, ROTORS])
@pytest.mark.parametrize("size", [(), ("--set", f"arm={ARM}"), ("--radius", 0.1)])
def test_a_mass_in_grams_is_refused_and_named_first(columns, inputs, size):
    table = save(first_rows(columns, 500), (*IMU, inputs))
    result = invoke("flight", table, "--mass", 1000 * MASS, *size, "--out", "own.toml")
    assert (result.exit_code, list(Path().glob("own*"))) == (2, [])
    assert re.findall("--[a-z]+", result.stderr)[0] == "--mass"


def test_a_report_asks_only_for_the_options_that_were_not_given(columns):
    text = invoke("flight", save(first_rows(columns, 200), (*IMU, ROTORS)), *GIVEN).stdout
    assert "with --radius, --max-speed or --set" in text
    assert "--mass" not in text


def test_gusts_leave_the_drag_assumed_and_a_centre_of_mass_below_the_frame_is_not_fitted():
    # Blades that flap give the moment of such a centre of mass.
    keys = KEYS | {"center_of_mass": [0, 0, -0.7 * ARM]}
    gusty = {"world.wind": [*WIND, 0], "world.turbulence": 1.5, "duration": 6}
    report = run("flight", save(sensed(fly(keys, **gusty)), (*IMU, *MOTION, ROTORS)), *GIVEN)
    centre, drag = report["vehicle"]["center_of_mass"], report["vehicle"]["rotor.drag"]
    assert centre["value"][2] == 0
    assert "outside the frame" in centre["note"]
    assert (drag["source"], "gusts" in drag["note"]) == ("assumed", True)
    assert any("calm air" in note for note in report["notes"])


@pytest.mark.parametrize(("load", "status"), [(1.2, 0), (2.0, 2)])
def test_the_file_of_a_heavier_vehicle_is_named(columns, load, status):
    short = first_rows(columns, 200)
    heavier = short | {ROTORS: np.sqrt(load) * short[ROTORS]}
    tables = {"a.csv": short, "heavier.csv": heavier, "c.csv": short}
    result = invoke("flight", *(save(t, (*IMU, ROTORS), n) for n, t in tables.items()), *GIVEN)
    assert result.exit_code == status
    ((name, ratio),) = re.findall(r"(\S+csv):? the rotors give (\S+) times", result.output)
    assert (name, float(ratio)) == ("heavier.csv", pytest.approx(1 / load, rel=0.02))


def test_a_check_of_the_wrong_vehicle_says_so(columns):
    table = save(first_rows(columns, 500), (*IMU, ROTORS))
    for vehicle, is_wrong in (("heavy", True), (save_truth(), False)):
        notes = run("check", vehicle, table)["files"][0]["notes"]
        assert any("another vehicle" in note for note in notes) == is_wrong


def test_the_true_vehicle_leaves_only_noise_in_every_score(columns):
    errors = run("check", save_truth(), save(columns), "--wind", "3,-2")["errors"]
    assert errors["force"]["vehicle"] == pytest.approx(MASS * 0.2 * np.sqrt(3), rel=0.1)
    for name, error in errors.items():
        assert name == "force" or error["vehicle"] < 0.1 * error["plain"], name
    velocity, ahead = columns["vx,vy,vz"], 125  # rows in 0.5 s
    change = np.sqrt(np.mean(np.sum((velocity[ahead:] - velocity[:-ahead]) ** 2, axis=1)))
    assert errors["velocity"]["plain"] == pytest.approx(change, rel=0.1)


@pytest.mark.parametrize(
    ("change", "score"),
    [
        ({"inertia": (1.5 * INERTIA).tolist()}, "quick_angular_acceleration"),
        ({"center_of_mass": [0, 0, 0]}, "attitude"),
        ({"motor__max_speed": 1050}, "position_at_logged_attitude"),
        ({"motor__lag_down": 0.1}, "rotor_speed"),
        ({"rotor__drag": 2e-4}, "smoothed_force"),
    ],
)
def test_a_wrong_key_shows_in_its_score(columns, change, score):
    true, wrong = (
        run("check", vehicle, save(columns), "--wind", "3,-2")["errors"][score]["vehicle"]
        for vehicle in (save_truth(), save_truth("wrong.toml", **change))
    )
    assert wrong > 3 * true


def test_a_check_says_what_a_log_cannot_score_and_where_the_wind_comes_from(columns):
    bare, full = save(columns, (*IMU, COMMANDS), "bare.csv"), save(columns)
    text = invoke("check", save_truth(), bare, full).stdout
    assert "No score for force: the drag needs a velocity" in text
    assert "Still air is assumed" in text
    report = run("check", "true.toml", bare, full)
    assert report["files"][0]["errors"]["position"] is None
    assert report["errors"]["position"] == report["files"][1]["errors"]["position"]


@pytest.mark.parametrize(
    ("option", "value"), [("--wind", "3"), ("--wind", "nan,1"), ("--poles", 7), ("--poles", 0)]
)
def test_a_bad_option_is_named(option, value):
    result = invoke("check", "heavy", "flight.csv", option, value)
    assert result.exit_code == 2
    assert f"{option} {value}: give" in result.stderr


@pytest.mark.parametrize("rows", [0.25, 0.5, 1.5])
def test_a_delay_between_two_rows_takes_no_amplitude_as_a_lag_would(columns, rows):
    flight = SampledFlight(read_record(Path(save(columns))))
    omega, delay = 0.3 / flight.step, rows * flight.step  # straight lines would lose up to 1.1%
    delayed = flight.at(np.sin(omega * flight.record.t), delay)
    assert delayed == pytest.approx(np.sin(omega * (flight.t + delay)), abs=1e-3)
