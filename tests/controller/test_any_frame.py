"""The flight core on any frame: allocation, lever arms, and what users' controllers are told."""

from random import Random

import numpy as np
import pytest
from campaign.frames import draw_frame
from scipy.optimize import linprog

import rotorloop
from rotorloop.controller.build import build_parameters
from rotorloop.controller.core.allocation import allocate
from rotorloop.geometry.vector import vec3
from rotorloop.scenario.load import load_scenario

RATIO, MAX_THRUST = 1.96e-6 / 8.2e-5, 8.2e-5 * 534**2  # the `heavy` vehicle
MOUNTS = {"imu": [0.12, -0.06, 0.05], "mocap": [-0.1, 0.1, 0.15], "gnss": [-0.3, 0.1, 0.3]}
REAL = {
    "vehicle": draw_frame(Random(1), 0.315)
    | {"battery": {"cells": 6, "capacity": 5, "charge": 0.6}, "motor": {"curvature": 0.3}},
    "sensors": {name: {"position": position} for name, position in MOUNTS.items()},
}


def effectiveness(frame):
    """Return the matrix from the squared commands to the thrust along z and the three moments."""
    axes = np.array(frame["rotor_axes"])
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    hubs = np.array(frame["rotor_positions"]) - frame["center_of_mass"]
    moments = np.cross(hubs, axes) - RATIO * np.array(frame["rotor_spins"])[:, None] * axes
    return MAX_THRUST * np.column_stack([axes[:, 2], moments]).T


def by_linear_programs(matrix, demand):
    """Return the thrust and moments that keep roll and pitch first, then thrust, then yaw."""
    loads = [(0.1**2, 1)] * 4
    tilt = np.column_stack([matrix[1:3], -demand[1:3]])
    factor = linprog([0, 0, 0, 0, -1], A_eq=tilt, b_eq=[0, 0], bounds=[*loads, (0, 1)]).x[4]
    held = dict(enumerate(factor * demand[1:3], 1))
    for row in (0, 3):
        rows = {"A_eq": matrix[list(held)], "b_eq": list(held.values()), "bounds": loads}
        low, high = (sign * linprog(sign * matrix[row], **rows).fun for sign in (1, -1))
        held[row] = np.clip(demand[row], low, high)
    return [held[row] for row in range(4)]


@pytest.mark.parametrize("seed", range(4))
def test_allocation_on_any_frame_matches_linear_programs(seed):
    frame = draw_frame(Random(seed), 0.315)
    matrix = effectiveness(frame)
    rotors = build_parameters(load_scenario({"vehicle": frame})).rotors
    rng = np.random.default_rng(seed)
    demands = [45, 0, 0, 0] + rng.normal(size=(25, 4)) * [30, 6, 6, 1] * rng.random((25, 1))
    saturations = 0
    for demand in demands:
        motors = [0.0] * 4
        saturated = allocate(rotors, demand[0], vec3(demand[1:]), motors)
        achieved = matrix @ np.square(motors)
        assert achieved == pytest.approx(by_linear_programs(matrix, demand), abs=1e-5)
        assert saturated == (not np.allclose(achieved, demand))
        saturations += saturated
    assert 3 < saturations < 22


def estimate_error(flight, name):
    error = flight[f"control.estimate.{name}"] - flight[f"truth.{name}"]
    return np.sqrt(np.mean(error[flight.t > 3] ** 2))


@pytest.mark.parametrize("sensor", ["imu", "mocap", "gnss"])
def test_the_estimator_allows_for_a_sensors_lever_arm(sensor):
    keys = {
        "sensors": {"suite": "mocap" if sensor == "mocap" else "gnss", "noise_scale": 0},
        "initial.position": [1, 0, 5],
        "mission": {
            "kind": "circle",
            "center": [0, 0, 5],
            "radius": 1,
            "period": 3,
            "yaw_rate": 1.5,
        },
        "duration": 10,
    }
    central, known, unknown = (
        rotorloop.simulate({}, keys | mount)
        for mount in (
            {},
            {f"sensors.{sensor}.position": MOUNTS[sensor]},
            {f"plant.sensors.{sensor}.position": MOUNTS[sensor]},
        )
    )
    length = np.linalg.norm(MOUNTS[sensor])
    for name in ("position", "velocity"):
        assert estimate_error(known, name) < estimate_error(central, name) + 0.02 * length
    assert estimate_error(unknown, "velocity") > 5 * estimate_error(known, "velocity")


@pytest.mark.slow
@pytest.mark.parametrize("suite", ["mocap", "gnss"])
def test_the_c_core_flies_an_uneven_frame_through_saturation_as_python_does(suite):
    keys = {
        "sensors.suite": suite,
        "initial": {"position": [0, 0, 10], "angular_velocity": [6, -4, 3]},
        "mission.kind": "hover",
        "duration": 1.5,
    }
    python, *others = (
        rotorloop.simulate(REAL, keys, controller=name)
        for name in ("python", "native", "cortex-m4")
    )
    assert python["control.saturated"].sum() > 50
    for flight in others:
        assert flight.position == pytest.approx(python.position, abs=1e-3)
        assert flight.rotors == pytest.approx(python.rotors, abs=1)


def test_a_python_controller_is_told_the_frame_and_the_battery():
    seen = {}

    class Controller:
        def __init__(self, vehicle):
            seen["vehicle"] = vehicle

        def step(self, sensors, setpoint):
            seen.setdefault("battery", sensors.battery)
            return [0, 0, 0, 0]

    rotorloop.simulate(REAL, {"duration": 0.1}, controller=Controller)
    vehicle, frame = seen["vehicle"], REAL["vehicle"]
    assert vehicle.rotor_positions.tolist() == frame["rotor_positions"]
    assert vehicle.center_of_mass.tolist() == frame["center_of_mass"]
    assert effectiveness(frame) / MAX_THRUST @ vehicle.mixer == pytest.approx(np.eye(4))
    assert vehicle.sensor_positions.gnss.tolist() == MOUNTS["gnss"]
    assert (vehicle.battery.cells, vehicle.throttle_curve.curvature) == (6, 0.3)
    assert seen["battery"].voltage == pytest.approx(6 * 3.87, abs=0.03)


C_CORE = """
#include "rotorloop.h"
RL_CONTROLLER(int);
static float told[8];
RL_SIGNALS(RL_FLOATS("told", told, 8));
void rl_control(void *self, const rl_vehicle *vehicle, const rl_sensors *sensors,
                const rl_setpoint *setpoint, rl_command *command) {
    told[0] = rl_input.rotor_positions[3].y;
    told[1] = rl_input.rotor_spins[2];
    told[2] = rl_input.center_of_mass.z;
    told[3] = rl_input.mixer[1][2];
    told[4] = rl_input.sensor_positions.gnss.x;
    told[5] = rl_input.throttle_curve.curvature;
    told[6] = rl_input.battery.rated_voltage;
    if (rl_input.battery_reading.present) told[7] = rl_input.battery_reading.voltage;
}
"""


@pytest.mark.slow
@pytest.mark.parametrize("prefix", ["", "cortex-m4:"])
def test_a_c_controller_is_told_the_same(prefix, tmp_path):
    (source := tmp_path / "core.c").write_text(C_CORE)
    keys = {"duration": 0.05, "sensors.noise_scale": 0}
    flight = rotorloop.simulate(REAL, keys, controller=f"{prefix}{source}")
    frame = REAL["vehicle"]
    mixer = np.linalg.inv(effectiveness(frame) / MAX_THRUST)
    hub, spin, center = (
        frame["rotor_positions"][3],
        frame["rotor_spins"][2],
        frame["center_of_mass"],
    )
    expected = [hub[1], spin, center[2], mixer[1, 2], -0.3, 0.3, 25.2, 6 * 3.87]
    assert flight["user.told"][-1] == pytest.approx(expected, rel=1e-5)
