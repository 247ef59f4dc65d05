"""The linear model, margins, replay and sweeps of a vehicle with an uneven frame and a battery."""

import math
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from odd_vehicle import BATTERY, CENTER, FRAME, HUBS, ODD, wrench_matrix
from pd_loops import margins_of
from scipy.spatial.transform import Rotation
from support import PROJECT

import rotorloop
from rotorloop.analysis.margins.actuators import AXES
from rotorloop.analysis.margins.verdict import measure_margins
from rotorloop.analysis.replay import logged_scenario, replay_controller, replay_plant
from rotorloop.analysis.sweep.design import design_sweep
from rotorloop.analysis.sweep.worker import Worker
from rotorloop.controller.targets.choice import choose, start
from rotorloop.simulation.job import prepare

QUADRATIC = {"plant.rotors": "quadratic"}
SHORT = {"initial.position": [0, 0, 2], "mission": {"kind": "hover"}, "duration": 0.5}
WEIGHT = 4.34 * 9.81
slow = pytest.mark.slow


def thinning(height):
    """Return the standard atmosphere's density over that at sea level."""
    return (1 - 0.0065 * height / 288.15) ** 4.256


@pytest.mark.parametrize("height", [2, 2000])
def test_the_trim_is_that_of_statics_in_the_air_of_the_hover(height):
    hover = {"mission": {"kind": "hover", "position": [0, 0, height]}}
    trim = rotorloop.linearize({}, ODD | QUADRATIC | hover).trim
    speeds = trim.state[12:]
    wrench = wrench_matrix() @ (8.2e-5 * thinning(height) * speeds**2)
    force = Rotation.from_euler("xyz", trim.state[6:9]).apply(wrench[:3])
    assert [*force, *wrench[3:]] == pytest.approx([0, 0, WEIGHT, 0, 0, 0], abs=0.02)
    assert abs(trim.state[7]) > 0.03

    power = 1.96e-6 * thinning(height) * np.sum(speeds**3) / 0.75
    voltage = max(np.roots([1, -6 * 3.87, 0.05 * power]))
    drive = 0.06 + 0.94 * (0.6 * speeds / 534 + 0.4 * (speeds / 534) ** 2)
    assert trim.input == pytest.approx(drive * 6 * 4.2 / voltage, rel=1e-4)


def test_the_batterys_sag_lowers_the_gain_of_thrust_but_not_that_of_roll():
    model = rotorloop.linearize({}, BATTERY | QUADRATIC)
    power = 4 * 1.96e-6 * (WEIGHT / 4 / 8.2e-5) ** 1.5 / 0.75
    voltage = max(np.roots([1, -6 * 3.87, 0.05 * power]))
    drop = 6 * 3.87 - voltage
    sag = 3 * drop / (voltage - drop)  # power goes with the cube of the speed
    gain = -np.linalg.solve(model.A[12:, 12:], model.B[12:])
    unloaded, roll = 534 * voltage / (6 * 4.2), np.array([-1, 1, 1, -1])
    assert gain @ np.ones(4) == pytest.approx(unloaded / (1 + sag), rel=1e-3)
    assert gain @ roll == pytest.approx(unloaded * roll, rel=1e-3)


@pytest.mark.parametrize(("key", "value"), [("charge", 0), ("resistance", 0.25), ("resistance", 5)])
def test_a_battery_that_cannot_hold_the_hover_is_refused(key, value):
    with pytest.raises(rotorloop.InputError, match=r"battery\.charge"):
        rotorloop.linearize({}, BATTERY | {f"vehicle.battery.{key}": value, "mission.kind": "none"})


class StateFeedback:
    """A flight core that is one matrix, from the body's state to the motor commands."""

    def __init__(self, trim, gain):
        self.trim, self.gain = trim, gain

    def step(self, sensors, setpoint):
        state = sensors.state
        w, x, y, z = state.attitude.tolist()
        angles = [
            math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)),
            math.asin(2 * (w * y - z * x)),
            math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
        ] - self.trim.state[6:9]
        error = [state.position - setpoint.position, state.velocity, angles, state.angular_velocity]
        return self.trim.input - self.gain @ np.concatenate(error)


@slow
def test_the_margins_are_those_of_the_linear_model_and_the_pack_does_not_drain():
    overrides = ODD | QUADRATIC | {"sensors.suite": "state", "controller.rate": 100}
    overrides |= {"vehicle.battery.capacity": 0.05, "vehicle.battery.charge": 0.1}
    overrides |= {"mission": {"kind": "hover", "position": [0, 0, 1000]}}
    model = rotorloop.linearize({}, overrides)
    weights = np.diag([*np.repeat([0.15, 0.3, 0.15, 1.5], 3) ** -2.0, 0, 0, 0, 0])
    gain = model.B.T @ scipy.linalg.solve_continuous_are(model.A, model.B, weights, 400 * np.eye(4))
    gain = gain * (np.arange(16) < 12) / 400
    core = StateFeedback(model.trim, gain[:, :12])
    margins = measure_margins(prepare({}, overrides, core), 60)
    assert "1000 m" in margins.hover
    assert "held at a charge of 0.1" in margins.hover

    # The moments and the thrust that each command gives at a constant voltage.
    to_axes = wrench_matrix()[[3, 4, 5, 2]] * model.trim.state[12:] * model.B[12:].diagonal()
    a, b, *_ = scipy.signal.cont2discrete(tuple(model), 0.01)
    frequency = np.geomspace(0.05, 50, 4000)
    z = np.exp(2j * np.pi * frequency / 100)[:, None, None]
    loops = to_axes @ gain @ np.linalg.solve(z * np.eye(16) - a, b @ np.linalg.inv(to_axes)) / z
    sensitivity = np.linalg.inv(np.eye(4) + loops)
    for i, axis in enumerate(AXES):
        figures = margins.figures(axis)
        expected = margins_of(frequency, 1 / sensitivity[:, i, i] - 1)
        assert figures["crossover_hz"] == pytest.approx(expected["crossover_hz"], rel=0.02)
        assert figures["phase_margin_deg"] == pytest.approx(expected["phase_margin_deg"], abs=1)
        assert figures["gain_margin_db"] == pytest.approx(expected["gain_margin_db"], abs=0.5)


@slow
def test_a_throttle_curve_that_the_controller_knows_leaves_its_margins_alone():
    plain = FRAME | {"sensors.suite": "state", "controller.rate": 250}
    curved = plain | {"vehicle.motor.curvature": 0.9, "vehicle.motor.dead_band": -0.1}
    first, second = (measure_margins(prepare({}, keys, "python"), 60) for keys in (plain, curved))
    assert first.failures(phase=0) == []
    for axis in AXES:
        for name in ("phase_margin_deg", "gain_margin_db"):
            assert second.figures(axis)[name] == pytest.approx(first.figures(axis)[name], abs=0.3)


@slow
def test_a_flight_on_a_battery_with_a_payload_replays():
    payload = {"kind": "payload", "at": 0.1, "mass": 0.3, "position": [0.1, 0, -0.1]}
    log = rotorloop.simulate({}, ODD | SHORT | {"faults": [payload]}).save("odd.mcap")
    scenario = logged_scenario(log, {})
    assert replay_plant(log, scenario).confirmed
    with start(choose("python"), scenario) as target:
        assert replay_controller(log, target, 1e-9, scenario).confirmed
    worn = logged_scenario(log, {"plant.vehicle.battery.resistance": 0.06})
    assert not replay_plant(log, worn).confirmed


def first_flight(vary, overrides):
    design = design_sweep({}, vary, overrides, "python", 3.0)
    return Worker(design).prepare(design.flight(0)[1]).scenario.as_true()


@pytest.mark.parametrize(
    ("key", "values", "read", "expected"),
    [
        ("vehicle.center_of_mass.x", "0.01", lambda v, s: v.center_of_mass, [0.01, *CENTER[1:]]),
        ("vehicle.rotor_positions[2].y", "0.25", lambda v, s: v.hubs[1], [-0.28, 0.25, 0]),
        ("vehicle.rotor_positions*", "2", lambda v, s: v.hubs[3], 2 * np.array(HUBS[3])),
        ("vehicle.rotor_axes[4].y", "0", lambda v, s: v.rotor_axes[3], [0.1, 0, 1] / np.sqrt(1.01)),
        ("vehicle.battery.charge", "0.5", lambda v, s: v.battery.charge, 0.5),
        ("vehicle.battery.resistance*", "2", lambda v, s: v.battery.resistance, 2 * 0.02 * 6 / 5),
        ("sensors.imu.position.x", "0.1", lambda v, s: s.imu.position, [0.1, *CENTER[1:]]),
        ("sensors.mocap.position.z", "0.1", lambda v, s: s.mocap.position.mount, [0, 0.025, 0.1]),
        ("sensors.gnss.position", "[[0, 0, 1]]", lambda v, s: s.gnss.position.mount, [0, 0, 1]),
    ],
)
def test_a_sweep_varies_the_frame_the_battery_and_the_mounts(key, values, read, expected):
    overrides = FRAME | SHORT | {"vehicle.battery": {"cells": 6, "capacity": 5}}
    truth = first_flight({f"plant.{key}": values}, overrides)
    assert read(truth.plant.vehicle, truth.sensors) == pytest.approx(expected)


def test_one_hub_of_an_x_frame_can_be_moved():
    hubs = first_flight({"plant.vehicle.rotor_positions[1].x": "0.3"}, SHORT).plant.vehicle.hubs
    assert np.array(hubs[:2]) == pytest.approx(
        np.array([[0.3, -0.2227, 0], [-0.2227, 0.2227, 0]]), abs=1e-4
    )


@pytest.mark.parametrize(
    ("vary", "overrides", "reason"),
    [
        ({"vehicle.arm": "0.3,0.4"}, FRAME, "arm would have no effect"),
        ({"plant.vehicle.arm*": "uniform(0.9,1.1)"}, FRAME, "arm would have no effect"),
        ({"vehicle.arm": "0.3", "vehicle.rotor_positions*": "2"}, {}, "would have no effect"),
        ({"plant.vehicle.battery.charge": "0.5,1"}, {}, "has no battery"),
    ],
)
def test_a_sweep_of_a_key_that_the_vehicle_lacks_is_refused(vary, overrides, reason):
    with pytest.raises(rotorloop.InputError, match=reason):
        rotorloop.sweep({}, vary, overrides | SHORT)


@slow
def test_only_a_sweep_with_a_battery_has_its_columns():
    Path("pack.toml").write_text('preset = "heavy"\n[battery]\ncells = 6\ncapacity = 5\n')
    plain = rotorloop.sweep({}, {"seed": [1]}, SHORT, workers=1)
    mixed = rotorloop.sweep({}, {"vehicle.preset": ["heavy", "pack.toml"]}, SHORT, workers=1)
    assert not any("battery" in column for column in plain.columns)
    assert math.isnan(mixed[0]["battery_energy"])
    power = 4 * 1.96e-6 * (WEIGHT / 4 / 8.2e-5) ** 1.5 / 0.75
    assert mixed[1]["battery_energy"] == pytest.approx(power * 0.5 / 3600, rel=0.03)
    assert 1 - mixed[1]["battery_charge"] == pytest.approx(power / 24.7 * 0.5 / 3600 / 5, rel=0.03)


@slow
def test_the_example_lqr_hovers_on_any_frame():
    start = SHORT | {"initial.velocity": [0.3, -0.3, 0.1], "duration": 3}
    flight = rotorloop.simulate({}, ODD | start, controller=PROJECT / "examples/lqr.py")
    assert flight.summary["position_final"] < 0.02
