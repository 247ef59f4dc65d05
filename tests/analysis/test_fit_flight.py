"""`rotorloop fit flight` recovers the vehicle that flew, from its log or a noisy table."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import rotation
from typer.testing import CliRunner

import rotorloop
from rotorloop.launch.cli import app

TRUTH = {
    "rotor.thrust_coefficient": 7.6e-6,
    "rotor.lift_slope": 3.2,
    "rotor.drag": 5e-5,
    "rotor.interference": 1.0,
    "drag_area": [0.02, 0.03, 0.04],
    "descent_area": 0.02,
}
VEHICLE = {"vehicle.preset": "hummingbird", "vehicle.mass": 0.65} | {
    f"vehicle.{key}": value for key, value in TRUTH.items()
}
DASHES = {
    "initial.position": [0, 0, 30],
    "duration": 16,
    "controller.rate": 250,
    "controller.limits": {"climb_speed": 5, "descent_speed": 5, "acceleration": 14},
    "controller.gains": {"attitude": [20, 20, 6], "rate": [20, 20, 8]},  # sharp turns show OFFSET
    "commands": [
        {"at": 4 * i, "action": "goto", "position": goal}
        for i, goal in enumerate([[25, 0, 40], [25, 25, 20], [0, 10, 45], [10, -10, 20]])
    ],
    "mission.position": [0, 0, 30],
}
# Forces do not show the shaft torque, and its profile drag adds to the rotors' drag.
BASE = ("--vehicle", "hummingbird", "--set", "rotor.torque_coefficient=1.368e-7")
OFFSET = np.array([0.02, -0.01, 0.03])
HEADER = "t,vx,vy,vz,qw,qx,qy,qz,wx,wy,wz,rotor_1,rotor_2,rotor_3,rotor_4,fx,fy,fz"


def invoke(*arguments):
    return CliRunner().invoke(app, ["fit", "flight", *map(str, arguments)])


def fit(*arguments):
    result = invoke(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def save(rows, header=HEADER):
    np.savetxt("flight.csv", rows, "%.7g", ",", header=header, comments="")
    return "flight.csv"


def assert_recovered(report, tolerance):
    for key, expected in TRUTH.items():
        assert report["vehicle"][key]["source"] == "fitted", key
        assert report["vehicle"][key]["value"] == pytest.approx(expected, rel=tolerance), key


@pytest.fixture(scope="module")
def rows():
    """The table that noisy sensors at OFFSET from the centre of mass would have logged."""
    flight = rotorloop.simulate({}, VEHICLE | DASHES)
    to_world, rate = rotation(flight.attitude), flight.angular_velocity
    velocity = flight.velocity + to_world.apply(np.cross(rate, OFFSET))
    force = to_world.inv().apply(np.gradient(velocity, flight.t, axis=0) + [0, 0, 9.81])
    exact = np.column_stack([flight.t, velocity, flight.attitude, rate, flight.rotors, force])
    sigma = [0] + [0.01] * 3 + [5e-4] * 4 + [1e-3] * 3 + [0.5] * 4 + [0.05] * 3
    return exact + np.random.default_rng(3).normal(0, sigma, exact.shape)


def test_a_noisy_table_gives_the_vehicle_and_the_sensor_offset(rows):
    report = fit(save(rows), *BASE, "--mass", 0.65, "--out", "own.toml")
    assert_recovered(report, 0.05)
    thrust = report["vehicle"]["rotor.thrust_coefficient"]["value"]
    assert thrust == pytest.approx(7.6e-6, rel=0.005)
    assert report["offset"] == pytest.approx(OFFSET, abs=0.003)
    noise = 0.65 * 0.05 * np.sqrt(3)
    assert report["errors"]["force"]["fitted"] == pytest.approx(noise, rel=0.15)
    assert report["errors"]["force"]["plain"] > 10 * noise
    assert Path("own.png").read_bytes().startswith(b"\x89PNG")
    summary = rotorloop.simulate("demo", {"vehicle.preset": "own.toml"}).summary
    assert summary["outcome"] == "completed"
    assert summary["position_rms"] < 0.02


def test_a_log_gives_the_vehicle_despite_wind_and_thin_air():
    weather = {"world.wind": [4, -2, 0], "world.air_density": 1.0}
    centre = [0.01, -0.005, -0.02]
    settings = VEHICLE | DASHES | weather | {"vehicle.center_of_mass": centre}
    rotorloop.simulate({}, settings, log="flight.mcap")
    report = fit("flight.mcap", *BASE)
    assert_recovered(report, 0.02)
    assert report["vehicle"]["mass"]["value"] == 0.65
    # The vehicle keeps its origin, from which its sensors' positions are measured.
    assert report["vehicle"]["arm"]["value"] == pytest.approx(0.17)
    assert report["vehicle"]["center_of_mass"]["value"] == pytest.approx(centre, abs=0.002)


def test_an_export_with_take_off_and_landing_gives_back_the_bundled_rotor():
    CliRunner().invoke(app, ["sim", "--csv", "demo.csv", "--set", "controller.rate=125"])
    report = fit("demo.csv", "--mass", 4.34)
    thrust = report["vehicle"]["rotor.thrust_coefficient"]["value"]
    assert thrust == pytest.approx(8.2e-5, rel=1e-3)
    assert report["vehicle"]["rotor.drag"]["value"] == pytest.approx(5e-4, rel=0.02)


def test_a_base_of_another_size_fits_as_well(rows):
    report = fit(save(rows), "--vehicle", "crazyflie", "--mass", 0.65, "--radius", 0.1)
    assert report["errors"]["force"]["fitted"] < 1.15 * 0.65 * 0.05 * np.sqrt(3)
    thrust = report["vehicle"]["rotor.thrust_coefficient"]["value"]
    assert thrust == pytest.approx(7.6e-6, rel=0.005)


def test_a_hover_after_a_wait_on_the_ground_identifies_only_the_thrust():
    t = np.arange(600) / 100
    exact = np.zeros((600, 18))
    exact[:, 0], exact[:, 4], exact[:, 17] = t, 1, 9.81
    exact[:, 11:15] = np.where(t < 4, 1000, 4000)[:, None]
    sigma = [0] + [0.01] * 3 + [0] * 7 + [5] * 4 + [0.05] * 3
    noisy = exact + np.random.default_rng(4).normal(0, sigma, exact.shape)
    result = invoke(save(noisy, HEADER.replace("rotor_", "rpm")), "--json")
    vehicle = json.loads(result.stdout)["vehicle"]
    fitted = {key: entry["value"] for key, entry in vehicle.items() if entry["source"] == "fitted"}
    expected = 4.34 * 9.81 / (4 * (4000 * np.pi / 30) ** 2)
    assert fitted == pytest.approx({"rotor.thrust_coefficient": expected}, rel=2e-3)
    assert "give --mass" in result.stderr


def test_without_an_accelerometer_the_force_comes_from_the_velocity(rows):
    table = save(rows[::5, :15], HEADER.removesuffix(",fx,fy,fz"))
    report = fit(table, *BASE, "--mass", 0.65)
    thrust = report["vehicle"]["rotor.thrust_coefficient"]["value"]
    assert thrust == pytest.approx(7.6e-6, rel=0.02)


@pytest.mark.parametrize(
    ("header", "columns", "factor", "message"),
    [
        (HEADER.replace("rotor_3", "other"), [], 1, "column named rotor_3"),
        (HEADER.replace("rotor_", "omega"), [], 1, "no unit of rotation"),
        (HEADER, [15, 16, 17], 1 / 9.81, "check the units"),
        (HEADER, [16, 17], -1, "z is up"),
        (HEADER, [11, 12, 13, 14], 1 / 838, "not the motors' commands"),
        (HEADER, [4, 5, 6, 7], 0, "length of 1"),
        (HEADER, [0], -1, "line 3: the time goes back"),
    ],
)
def test_an_unclear_flight_is_refused_by_name(rows, header, columns, factor, message):
    changed = rows[:300].copy()
    changed[:, columns] *= factor
    result = invoke(save(changed, header), "--mass", 0.65)
    assert result.exit_code == 2
    assert message in result.stderr
