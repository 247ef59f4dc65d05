"""`rotorloop fit rotor` recovers the rotor that made its data, and writes a vehicle that flies."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from support import VEHICLES
from typer.testing import CliRunner

import rotorloop
from rotorloop.launch.cli import app
from rotorloop.plant.build import build_blades
from rotorloop.plant.physics.rotor import rotor_loads
from rotorloop.scenario.load import load_scenario

K, KQ = 1.1e-6, 1.2e-8  # a 5 inch propeller
RPM = np.linspace(3000, 21000, 19)
SPEED = RPM * np.pi / 30
GRAM = 9.80665e-3
HOVER = {"duration": 4, "initial": {"position": [0, 0, 2]}, "mission": {"position": [0.5, 0, 2]}}


def invoke(*arguments):
    return CliRunner().invoke(app, ["fit", "rotor", *map(str, arguments)])


def fit(*arguments):
    result = invoke(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def value(report, key):
    return report["vehicle"][key]["value"]


def save(name, header, *columns, delimiter=","):
    np.savetxt(name, np.column_stack(columns), delimiter=delimiter, header=header, comments="")
    return name


def noisy(values, seed=0):
    return values + np.random.default_rng(seed).normal(0, 0.005 * np.max(values), len(values))


@pytest.fixture
def stand():
    return save("stand.csv", "rpm,thrust[N],torque[Nm]", RPM, noisy(K * SPEED**2), KQ * SPEED**2)


def test_an_rcbenchmark_export_gives_both_coefficients_and_nothing_else():
    header = (
        "\ufeffTime (s),AccZ (g),Torque (N·m),Thrust (gf),"
        "Motor Electrical Speed (RPM),Motor Optical Speed (RPM),Overall Efficiency (gf/W)"
    )
    torque, thrust, ones = noisy(KQ * SPEED**2, 1), noisy(K * SPEED**2), np.ones_like(RPM)
    report = fit(save("steps.csv", header, ones, -ones, -torque, thrust / GRAM, RPM, 0 * RPM, ones))
    fitted = {
        key: entry["value"]
        for key, entry in report["vehicle"].items()
        if entry["source"] == "fitted"
    }
    expected = {"rotor.thrust_coefficient": K, "rotor.torque_coefficient": KQ}
    assert fitted == pytest.approx(expected, rel=0.01)
    assert "cannot fix" in report["vehicle"]["rotor.lift_slope"]["note"]
    assert report["errors"]["thrust"]["fitted"] == pytest.approx(0.005, rel=0.4)
    assert value(report, "motor.max_speed") == pytest.approx(SPEED[-1])


@pytest.mark.parametrize(
    ("header", "columns", "options"),
    [
        ("speed [rad/s],Thrust (lbf)", (SPEED, K * SPEED**2 / 4.448222), ()),
        ("RPM,thrust_kg", (RPM, -K * SPEED**2 / 9.80665), ()),
        ("1 - rotation speed (rpm),1 - force Fz (thrust) (N)", (RPM, K * SPEED**2), ()),
        ("weight[g],rpm1,rpm2,rpm3,rpm4", (4 * K * SPEED**2 / GRAM, RPM, RPM, RPM, RPM), ()),
        ("rpm,thrust[N]", (RPM, 0.8 * K * SPEED**2), ("--air-density", 0.98)),
    ],
)
def test_stands_of_every_kind_give_the_same_rotor(header, columns, options):
    report = fit(save("stand.csv", header, *columns), *options)
    assert value(report, "rotor.thrust_coefficient") == pytest.approx(K, rel=1e-4)
    assert report["vehicle"]["rotor.torque_coefficient"]["source"] == "assumed"


def test_a_miscounted_speed_is_named_and_left_out():
    rpm = np.where(np.arange(19) == 15, 2 * RPM, RPM)
    result = invoke(save("stand.csv", "rpm,thrust[N]", rpm, K * SPEED**2), "--json")
    assert "stand.csv, line 17" in result.stderr
    assert value(json.loads(result.stdout), "motor.max_speed") == pytest.approx(SPEED[-1])


@pytest.mark.parametrize("delimiter", ["\t", ", "])
def test_numbers_in_titles_do_not_make_spaces_the_delimiter(delimiter):
    header = delimiter.join(["Debug 1", "Motor Speed (RPM)", "Thrust (N)"])
    report = fit(save("stand.txt", header, RPM / 10, RPM, K * SPEED**2, delimiter=delimiter))
    assert value(report, "rotor.thrust_coefficient") == pytest.approx(K, rel=1e-4)


def test_a_row_with_a_gap_is_named_and_left_out():
    Path("stand.csv").write_text("speed[rad/s],thrust[N]\n1000,1\n1500,\n2000,4\n3000,9")
    result = invoke("stand.csv", "--json")
    assert "line 3: has a gap" in result.stderr
    assert value(json.loads(result.stdout), "rotor.thrust_coefficient") == pytest.approx(1e-6)


def test_two_different_rotors_are_not_fitted_as_one(stand):
    result = invoke(stand, save("other.csv", "rpm,thrust[N]", RPM, 2 * K * SPEED**2))
    assert result.exit_code == 2
    assert "one kind of rotor" in result.stderr


def test_wind_tunnel_files_give_the_blades_that_made_them():
    truth = {
        "thrust_coefficient": 1.5e-5,
        "torque_coefficient": 2.5e-7,
        "radius": 0.127,
        "chord": 0.02,
        "twist": 0.3,
        "lift_slope": 4.6,
        "drag_rise": 2.5,
        "best_lift": 0.6,
    }
    blades = build_blades(
        load_scenario({"vehicle": {"mass": 1, "rotor": truth}}).vehicle.rotor, 1.225
    )
    random = np.random.default_rng(2)

    def coefficients(rpm, advance):
        n, d = rpm / 60, 0.254
        loads = rotor_loads(blades, 2 * np.pi * n, 0.0, advance * n * d, 0.0)
        exact = np.array([loads.thrust, 2 * np.pi * loads.torque / d]) / (1.225 * n**2 * d**4)
        return exact + random.normal(0, [6e-4, 2e-4])

    station, advance, rpms = np.linspace(0.2, 1, 9), np.linspace(0.1, 0.7, 20), RPM / 3
    blade = station, np.full(9, 0.02 / 0.127), np.degrees(0.5 - 0.3 * station)
    static = [coefficients(rpm, 0) for rpm in rpms]
    files = [
        save("own_10x5_geom.txt", "r/R c/R beta", *blade, delimiter=" "),
        save("own_10x5_static_1.txt", "RPM CT CP", rpms, static, delimiter=" "),
    ]
    for rpm in (4000, 6000):
        sweep = [coefficients(rpm, j) for j in advance]
        files.append(save(f"own_10x5_2_{rpm}.txt", "J CT CP", advance, sweep, delimiter=" "))

    report = fit(*files, "--out", "own.toml")
    found = {key: value(report, f"rotor.{key}") for key in truth}
    assert found.pop("drag_rise") == pytest.approx(truth.pop("drag_rise"), rel=0.06)
    assert found == pytest.approx(truth, rel=0.02)
    for error in report["errors"].values():
        assert error["fitted"] < 0.007
        assert error["plain"] > 0.2


@pytest.mark.parametrize("base", VEHICLES)
@pytest.mark.parametrize(("k", "top"), [(2e-8, 1900), (1e-6, 3000), (6e-4, 300)])
def test_any_rotor_on_any_base_gives_a_vehicle_that_flies(base, k, top, monkeypatch):
    monkeypatch.setattr("rotorloop.analysis.fit.pictures.to_png", lambda _: b"")  # the slow part
    speed = np.linspace(0.2, 1, 5) * top
    table = save("stand.csv", "speed[rad/s],thrust[N]", speed, k * speed**2)
    fit(table, "--vehicle", base, "--out", "own.toml")
    summary = rotorloop.simulate(HOVER, {"vehicle.preset": "own.toml"}).summary
    assert summary["outcome"] == "completed"
    assert summary["position_final"] < 0.02


def test_what_is_given_is_kept_and_slower_vehicles_get_lower_gains(stand):
    known = ("--mass", 0.7, "--radius", 0.0635, "--max-speed", 2600)
    nimble = fit(stand, *known, "--set", "rotor.blades=3")
    given = {
        key: entry["value"]
        for key, entry in nimble["vehicle"].items()
        if entry["source"] == "given"
    }
    assert given == {
        "mass": 0.7,
        "rotor.radius": 0.0635,
        "motor.max_speed": 2600,
        "rotor.blades": 3,
    }
    for setting in ("motor.lag_down=0.2", "inertia=[0.05,0.05,0.09]"):
        slow = fit(stand, *known, "--set", setting)
        assert slow["gains"]["rate"][0] < 0.5 * nimble["gains"]["rate"][0]


def test_it_reports_draws_and_keeps_an_earlier_file(stand):
    Path("own.toml").write_text("mass = 1")
    result = invoke(stand, "--out", "own.toml")
    assert "plain k w^2" in result.stdout
    assert "own-old.toml" in result.stderr
    assert Path("own-old.toml").read_text() == "mass = 1"
    assert Path("own.png").read_bytes().startswith(b"\x89PNG")
    rotor = tomllib.loads(Path("own.toml").read_text())["rotor"]
    assert rotor["torque_coefficient"] == pytest.approx(KQ, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rpm,thrust\n1000,1\n2000,4\n3000,9", '"thrust" has no unit of force'),
        ("speed,thrust[N]\n1000,1\n2000,4\n3000,9", '"speed" has no unit of rotation'),
        ("pwm,thrust[N]\n1000,1\n2000,4\n3000,9", "column named speed"),
        ("rpm,amps\n1000,1\n2000,4\n3000,9", "column named thrust"),
        ("rpm,thrust[N]\n0,1\n0,4\n0,9", "at least 3 rows"),
        ("rpm,thrust[N]\n1000,9\n2000,4\n3000,1\n4000,0.5", "square of the rotor speed"),
        (
            "a[rpm],b[rpm],thrust[N]\n1000,2000,1\n2000,4000,4\n3000,6000,9",
            "different rotor speeds",
        ),
        ("J CT CP\n0.1 0.1 0.04\n0.2 0.09 0.04", "gives no rotor speed"),
        ("r/R c/R beta\n0.2 0.2 20\n0.6 0.2 15\n1 0.1 9", "only a blade's shape"),
    ],
)
def test_an_unclear_file_is_refused_by_name(text, message):
    Path("data.txt").write_text(text)
    result = invoke("data.txt")
    assert result.exit_code == 2
    assert message in result.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--mass", 5, "--max-speed", 2000), "too little to fly 5 kg"),
        (("--mass", "nan"), "give it in kg"),
        (("--radius", 0.02), "ideal rotor"),
        (("--set", "rotor.blade=3"), "did you mean"),
        (("--out", "stand.csv"), "end its name with .toml"),
        (("--vehicle", "base", "--out", "base.toml"), "is an input"),
    ],
)
def test_an_impossible_request_is_refused(stand, options, message):
    Path("base.toml").write_text('preset = "heavy"')
    result = invoke(stand, *options)
    assert result.exit_code == 2
    assert message in result.stderr
