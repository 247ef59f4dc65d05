"""`rotorloop fit rotor` recovers the motor and supply behind a stand's table, or refuses it."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from support import open_loop
from typer.testing import CliRunner

from rotorloop.analysis.fit.draft import VehicleDraft
from rotorloop.analysis.fit.rotor import fit_rotor, read_runs
from rotorloop.analysis.fit.vehicle_file import vehicle_file
from rotorloop.launch.cli import app
from rotorloop.plant.build import build_blades
from rotorloop.plant.physics.rotor import rotor_loads
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.load import load_scenario

K, KQ, RADIUS, TOP = 1.1e-6, 1.2e-8, 0.0635, 2400.0  # a 5 inch propeller
RPM = 30 / np.pi
# The curve of docs/models.md with a curvature of 0.4 and a dead band of 0.05.
SPEED = TOP * np.linspace(0.15, 1, 18)
COMMAND = 0.05 + 0.95 * (0.6 * SPEED / TOP + 0.4 * (SPEED / TOP) ** 2)
THRUST = K * SPEED**2
CURVE = {"motor.max_speed": TOP, "motor.curvature": 0.4, "motor.dead_band": 0.05}


def save(header, *columns):
    np.savetxt("stand.csv", np.column_stack(columns), delimiter=",", header=header, comments="")
    return "stand.csv"


def fit(path, given=None, poles=None):
    """Return the draft, and the warnings as one text."""
    draft = VehicleDraft("heavy", given or {})
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit_rotor(read_runs([Path(path)], draft, 1.225, poles), draft)
    return draft, "\n".join(str(warning.message) for warning in caught)


def values(draft, names):
    return {name: draft[name] for name in names}


def written(draft):
    Path("own.toml").write_text(vehicle_file(draft, "fitted"))
    return load_scenario({"vehicle": {"preset": "own.toml"}})


@pytest.mark.slow
def test_the_plant_on_a_battery_gives_back_its_motor_and_its_pack():
    truth = {
        "motor.max_speed": 800,
        "motor.curvature": 0.3,
        "motor.dead_band": 0.06,
        "motor.efficiency": 0.68,
        "battery.resistance": 0.05,
    }
    given = {"motor.voltage": 12.0, "battery.capacity": 50}
    keys = {f"vehicle.{k}": v for k, v in (truth | given | {"battery.cells": 3}).items()}
    keys |= {"vehicle.preset": "hummingbird", "plant.rotors": "quadratic", "duration": 0.3}
    commands = np.linspace(0.2, 1, 9)
    ends = [open_loop(keys | {"mission.kind": "none"}, [u] * 4)[-1] for u in commands]
    speeds = np.array([end["rotors"] for end in ends])
    supply = [[end["battery"][name] for name in ("voltage", "current")] for end in ends]
    header = "throttle,n1[rad/s],n2[rad/s],n3[rad/s],n4[rad/s],thrust[N],vbat[V],i[A]"
    table = save(header, commands, speeds, 8.549e-6 * (speeds**2).sum(axis=1), supply)
    draft, _ = fit(table, given | {"rotor.torque_coefficient": 1.368e-7, "rotor.radius": 0.1})
    assert values(draft, truth) == pytest.approx(truth, rel=0.02)
    assert {draft.entry(name).source for name in truth} == {"fitted"}
    assert written(draft).vehicle.battery.cells == 3


@pytest.mark.parametrize(
    ("title", "low", "high"),
    [
        ("ESC signal (µs)", 1000, 2000),
        ("Powertrain 1 - ESC throttle (μs)", 1000, 2000),
        ("pwm", 1000, 2000),
        ("pwm", 0, 65535),
        ("Throttle (%)", 0, 100),
        ("throttle", 0, 100),
        ("command", 0, 1),
        ("dshot", 48, 2047),
        ("throttle", 48, 2047),
        ("pwm[1100-1940]", 1100, 1940),
        ("duty (0 to 255)", 0, 255),
    ],
)
def test_every_scale_of_command_gives_the_same_curve(title, low, high):
    draft, _ = fit(
        save(f"{title},rpm,thrust[N]", low + (high - low) * COMMAND, SPEED * RPM, THRUST)
    )
    assert values(draft, CURVE) == pytest.approx(CURVE, rel=0.005)


@pytest.mark.filterwarnings("error::rotorloop.InputWarning")
def test_a_fitted_motor_on_an_ideal_supply_loads_without_a_warning():
    Path("own.toml").write_text('preset = "heavy"\n[motor]\nvoltage = 23.8\nefficiency = 0.64')
    assert load_scenario("demo", {"vehicle.preset": "own.toml"}).vehicle.motor.voltage == 23.8


def test_a_command_of_unclear_scale_is_not_guessed():
    draft, warned = fit(save("pwm,rpm,thrust[N]", 255 * COMMAND, SPEED * RPM, THRUST))
    assert "throttle[0-255]" in warned
    assert "motor.curvature" not in draft.entries


@pytest.mark.parametrize("given", [{}, {"rotor.radius": RADIUS}, {"motor.max_speed": TOP}])
def test_without_a_tachometer_the_vehicle_has_the_measured_thrust_at_each_command(given):
    draft, _ = fit(save("pwm[us],rpm,thrust[N]", 1000 + 1000 * COMMAND, 0 * SPEED, THRUST), given)
    vehicle = written(draft).vehicle
    speeds = np.sqrt(THRUST / vehicle.rotor.thrust_coefficient) / vehicle.motor.max_speed
    assert vehicle.commands_for(speeds, 1.225) == pytest.approx(COMMAND, abs=0.002)
    assert draft.entry("rotor.thrust_coefficient").source == "assumed"
    assert draft.entry("motor.max_speed").source != "fitted"


def test_a_logged_step_counts_only_once_the_rotor_has_settled():
    command, target = np.repeat(COMMAND, 20), np.repeat(SPEED, 20)
    speed = target - np.tile(np.exp(-np.arange(20) / 2), 18) * (SPEED[1] - SPEED[0])
    draft, _ = fit(save("throttle,rpm,thrust[N]", command, speed * RPM, K * target**2))
    assert values(draft, CURVE) == pytest.approx(CURVE, rel=0.005)


@pytest.mark.parametrize("seed", range(12))
def test_glitches_in_any_column_are_named_and_change_nothing(seed):
    random = np.random.default_rng(seed)
    speed = TOP * random.uniform(0.3, 1, 60)
    current = KQ * speed**3 / 0.7 / 16  # roughly; the power is made exact below
    voltage = 16.5 - 0.03 * current
    command = (0.05 + 0.95 * (0.6 * speed / TOP + 0.4 * (speed / TOP) ** 2)) * 15 / voltage
    columns = [command, speed * RPM, K * speed**2, KQ * speed**2, voltage]
    table = np.column_stack([*columns, KQ * speed**3 / 0.7 / voltage])
    table *= random.normal(1, 0.001, table.shape)
    rows = random.choice(np.flatnonzero(speed > 0.7 * TOP), 6, replace=False)
    table[rows, range(6)] *= random.choice([0.01, 0.4, 3, 100], 6)
    header = "throttle,rpm,thrust[N],torque[Nm],Voltage (V),Current (A)"
    draft, warned = fit(save(header, table), {"motor.voltage": 15, "battery.capacity": 1.5})
    truth = {"rotor.thrust_coefficient": K, "rotor.torque_coefficient": KQ, "motor.max_speed": TOP}
    truth |= {"motor.efficiency": 0.7, "battery.resistance": 0.03}
    assert values(draft, truth) == pytest.approx(truth, rel=0.06)
    assert draft["rotor.thrust_coefficient"] == pytest.approx(K, rel=0.002)
    for row in rows[1:4]:
        assert str(row + 2) in warned


@pytest.mark.parametrize("factor", [0, 0.5, 2, 100, "dropouts"])
def test_one_faulty_tachometer_of_four_is_named_and_left_out(factor):
    rpm = np.tile(SPEED * RPM, (4, 1)).T
    rpm[:, 1] *= np.arange(18) % 2 if factor == "dropouts" else factor
    draft, warned = fit(save("rpm1,rpm2,rpm3,rpm4,thrust[N]", rpm, 4 * THRUST))
    assert draft["rotor.thrust_coefficient"] == pytest.approx(K, rel=1e-3)
    assert '"rpm2" disagrees' in warned


def test_rotors_that_really_turn_at_different_speeds_are_all_believed():
    ratios = np.ones((18, 4))
    ratios[::2, 3] = 0.6
    rpm = SPEED[:, None] * RPM * ratios
    draft, warned = fit(
        save("rpm1,rpm2,rpm3,rpm4,thrust[N]", rpm, (ratios**2).sum(axis=1) * THRUST)
    )
    assert draft["rotor.thrust_coefficient"] == pytest.approx(K, rel=1e-3)
    assert not warned


@pytest.mark.parametrize(
    ("header", "columns", "options", "message"),
    [
        ("rpm,thrust[N]", (7 * SPEED * RPM, THRUST), (), "--poles"),
        ("rpm,thrust[N]", (7 * SPEED * RPM, THRUST), ("--radius", RADIUS), "--poles"),
        ("speed[rad/s],thrust[N]", (SPEED * RPM, THRUST), (), "check the units"),
        ("rpm,thrust[N]", (SPEED * RPM, THRUST), ("--radius", 2 * RADIUS), "--radius"),
        ("rpm,thrust[N]", (SPEED * RPM, 102 * THRUST), ("--radius", RADIUS), "check the units"),
        ("rpm,thrust[N],torque[Nm]", (SPEED * RPM, THRUST, 100 * KQ * SPEED**2), (), "merit"),
        (
            "rpm,thrust[N],torque[Nm],u[V],i[A]",
            (2 * SPEED * RPM, THRUST, KQ * SPEED**2, 16 + 0 * SPEED, KQ * SPEED**3 / 0.7 / 16),
            ("--radius", 0.05),
            "times the electrical power",
        ),
        (
            "rpm,thrust[N]",
            (SPEED * RPM, THRUST),
            ("--set", "rotor.thrust_coefficient=2e-6"),
            "error of thrust",
        ),
        ("throttle,thrust[N]", (COMMAND, THRUST[::-1]), (), "no throttle curve fits"),
    ],
)
def test_an_absurd_result_is_refused_and_no_file_is_written(header, columns, options, message):
    arguments = ["fit", "rotor", save(header, *columns), "--out", "own.toml", *map(str, options)]
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 2
    assert message in result.stderr
    assert not Path("own.toml").exists()


def test_a_fit_that_is_poor_and_no_better_than_the_base_is_refused():
    speed = np.linspace(300, 534, 40)
    scatter = 1 + 0.17 * (-1) ** np.arange(40)
    with pytest.raises(InputError, match="no better than the base"):
        fit(save("speed[rad/s],thrust[N]", speed, 8.2e-5 * speed**2 * scatter))


def test_electrical_speeds_are_divided_by_the_pairs_of_poles():
    draft, _ = fit(save("eRPM,thrust[N]", 7 * SPEED * RPM, THRUST), poles=14)
    assert draft["rotor.thrust_coefficient"] == pytest.approx(K, rel=1e-3)


def test_an_apc_file_gives_the_blades_that_made_it():
    truth = {"thrust_coefficient": 1.7e-5, "torque_coefficient": 2.8e-7, "lift_slope": 4.6}
    size = {"radius": 0.13335, "chord": 0.0292 * 0.7}
    rotor = load_scenario({"vehicle": {"mass": 1, "rotor": truth | size}}).vehicle.rotor
    lines = ["    10.5x4.5MR     (105x45MR.dat)", "", "    Ct=T/(rho * n**2 * D**4)"]
    for rpm in (3000, 6000, 20000):
        lines += [f"    PROP RPM =  {rpm}", "", "  V   J   Pe   Ct   Cp", " (mph) (Adv Ratio)"]
        n, d = rpm / 60, 0.2667
        for j in np.arange(12) / 20:
            loads = rotor_loads(build_blades(rotor, 1.225), 2 * np.pi * n, 0.0, j * n * d, 0.0)
            ct, cp = np.array([loads.thrust, 2 * np.pi * loads.torque / d]) / (1.225 * n**2 * d**4)
            lines.append(f"  0.0  {j:.2f}  0.5  {ct * (1 + rpm // 20000):.4f}  {cp:.4f}")
        lines.append("  50.1  0.72  -NaN  -NaN  -NaN")
    Path("PER3_105x45MR.dat").write_text("\r\n".join(lines))
    draft, warned = fit("PER3_105x45MR.dat")
    expected = {f"rotor.{name}": value for name, value in (truth | size).items()}
    assert values(draft, expected) == pytest.approx(expected, rel=0.01)
    assert "lines 20, 37, 54" in warned


def test_the_frame_battery_and_sensors_of_a_base_and_of_set_reach_the_file():
    Path("base.toml").write_text(
        'preset = "x500"\nbattery = {cells = 4, capacity = 5}\nsensors.gnss.position = [0, 0, 0.1]'
    )
    speed = np.linspace(200, 1000, 5)
    settings = ["sensors.imu.position=[0.01,0,0]", "rotor_spins=[-1,-1,1,1]", "battery.charge=0.9"]
    arguments = ["fit", "rotor", save("speed[rad/s],thrust[N]", speed, 9e-6 * speed**2), "--json"]
    arguments += ["--vehicle", "base.toml", *(f"--set={setting}" for setting in settings)]
    report = json.loads(CliRunner().invoke(app, arguments).stdout)["vehicle"]
    assert report["rotor_spins"] == {"value": [-1, -1, 1, 1], "source": "given", "note": ""}
    assert not {"arm", "rotor_axes", "motor.curvature", "motor.voltage"} & report.keys()

    scenario = written(VehicleDraft("base.toml", {"sensors.imu.position": [0.01, 0, 0]}))
    base = load_scenario({"vehicle": {"preset": "base.toml"}})
    assert scenario.vehicle.model_dump(exclude={"preset"}) == base.vehicle.model_dump(
        exclude={"preset"}
    )
    assert scenario.sensors.imu.position == (0.01, 0, 0)
    assert scenario.sensors.gnss.position.mount == (0, 0, 0.1)
    assert written(VehicleDraft("base.toml", {"arm": 0.3, "battery": False})).vehicle.arm == 0.3
