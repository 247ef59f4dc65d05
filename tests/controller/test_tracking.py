"""The closed loop with compensation, in the cases where flight stacks commonly fail."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import MASSES, VEHICLES, errors, rms_after, rotation

import rotorloop

SEEDS = range(1, 6)  # for figures that depend on the noise of the first few readings
each_vehicle = pytest.mark.parametrize("vehicle", VEHICLES)


def fly(vehicle, overrides, outcome="completed"):
    base = {
        "vehicle.preset": vehicle,
        "sensors.suite": "mocap",
        "initial.position": [0, 0, 20],
        "duration": 8,
    }
    flight = rotorloop.simulate({}, base | overrides)
    assert flight.summary["outcome"] == outcome, flight.summary["reason"]
    assert np.isfinite(flight["truth.command.motors"]).all()
    return flight


def headings(flight):
    return np.unwrap(rotation(flight.attitude).as_euler("ZYX")[:, 0])


def facing(degrees):
    return Rotation.from_euler("z", degrees, degrees=True).as_quat(scalar_first=True)


@pytest.mark.parametrize(
    "air", [{}, {"vehicle.rotor.drag": 5e-4, "vehicle.drag_area": [0.06, 0.06, 0.1]}]
)
def test_compensation_removes_the_error_that_the_air_adds(air):
    def error(overrides):
        return rms_after(rotorloop.simulate("ellipse-aero", air | overrides), 8)

    assert error({"sensors.noise_scale": 0}) < 0.01
    assert error({"sensors.suite": "mocap"}) < 0.02
    assert error({"sensors.noise_scale": 0, "controller.compensation": False}) > 0.3


@each_vehicle
@pytest.mark.parametrize("suite", ["state", "mocap", "gnss"])
@pytest.mark.parametrize("compensation", [True, False])
def test_the_demo_takes_off_flies_and_lands(vehicle, suite, compensation):
    overrides = {
        "vehicle.preset": vehicle,
        "sensors.suite": suite,
        "controller.compensation": compensation,
    }
    flight = rotorloop.simulate("demo", overrides)
    assert (flight.summary["outcome"], flight.summary["reason"]) == ("completed", "landed")
    modes = [event["text"] for event in flight.events if event["kind"] == "mode"]
    assert modes == ["take-off", "mission", "land", "disarmed"]
    assert flight.summary["mission_rms"] < (0.005 if compensation and suite != "gnss" else 0.3)
    assert flight.position[-1, 2] < 1e-6


@each_vehicle
@pytest.mark.parametrize("mass_factor", [0.8, 1.2])
def test_hover_recovers_from_a_wrong_mass_in_wind(vehicle, mass_factor):
    flight = fly(
        vehicle, {"plant.vehicle.mass": mass_factor * MASSES[vehicle], "world.wind": [3, 4, 0]}
    )
    assert errors(flight).max() > 0.03
    assert errors(flight)[flight.t >= 5].max() < 0.02
    disturbance = flight["control.unknown_force"][-500:].mean(axis=0)
    assert disturbance[1] / disturbance[0] == pytest.approx(4 / 3, rel=0.1)


@each_vehicle
@pytest.mark.parametrize("motor", [1, 2, 3, 4])
def test_it_keeps_flying_when_a_motor_loses_a_quarter_of_its_thrust(vehicle, motor):
    flight = fly(vehicle, {"faults": [{"kind": "motor", "at": 1, "motor": motor, "thrust": 0.75}]})
    assert errors(flight).max() < 0.2
    assert errors(flight)[flight.t > 5].max() < 0.01
    commands = flight["truth.command.motors"][-1000:].mean(axis=0)
    assert commands[motor - 1] / np.median(commands) == pytest.approx(0.75**-0.5, rel=0.01)


@each_vehicle
@pytest.mark.parametrize("degrees", [165, 180, 195])
def test_it_holds_a_heading_near_a_half_turn(vehicle, degrees):
    flight = fly(vehicle, {"initial.attitude": facing(degrees), "mission.yaw": np.radians(degrees)})
    assert np.ptp(headings(flight)) < np.radians(1.5)
    assert errors(flight).max() < 0.01


@each_vehicle
def test_a_heading_past_a_whole_turn_is_taken_the_short_way(vehicle):
    turned = headings(fly(vehicle, {"mission.yaw": 4 * np.pi + 0.7}))
    assert turned[-1] == pytest.approx(0.7, abs=0.01)
    assert turned.max() < 0.8


@each_vehicle
def test_a_heading_that_keeps_turning_is_followed_through_every_wrap(vehicle):
    flight = fly(
        vehicle,
        {"mission": {"kind": "circle", "center": [-2, 0, 20], "yaw_rate": 1.4}, "duration": 15},
    )
    assert np.abs(headings(flight) - 1.4 * flight.t)[flight.t > 4].max() < 0.05
    assert rms_after(flight, 4) < 0.01


@each_vehicle
@pytest.mark.parametrize(
    "ideal_sensors", [{}, {"sensors.suite": "state", "sensors.noise_scale": 0}]
)
def test_a_half_turn_of_yaw_loses_no_height(vehicle, ideal_sensors):
    flight = fly(vehicle, ideal_sensors | {"initial.attitude": [0, 0, 0, 1]})
    assert abs(headings(flight)[-1] - headings(flight)[0]) == pytest.approx(np.pi, abs=0.02)
    assert errors(flight).max() < 0.02


def test_a_half_turn_that_saturates_the_motors_loses_no_height_either():
    aggressive = {
        "controller.limits.yaw_rate": 20,
        "controller.gains.attitude": 20,
        "controller.gains.rate": 20,
    }
    flight = fly(
        "heavy",
        aggressive
        | {"vehicle.mass": 7.5, "vehicle.inertia": [0.3, 0.3, 0.55], "mission.yaw": np.pi},
    )
    assert flight["control.saturated"].sum() > 100
    assert np.abs(flight.position[:, 2] - 20).max() < 0.05


@each_vehicle
@pytest.mark.parametrize("attitude", [[0, 1, 0, 0], [0, 0, 1, 0], [0, 0.6, 0.8, 0]])
@pytest.mark.parametrize(
    "ideal_sensors", [{}, {"sensors.suite": "state", "sensors.noise_scale": 0}]
)
def test_it_recovers_from_exactly_upside_down(vehicle, attitude, ideal_sensors):
    flights = [
        fly(vehicle, ideal_sensors | {"initial.attitude": attitude, "seed": s}) for s in SEEDS
    ]
    assert np.mean([flight.position[:, 2].min() for flight in flights]) > 16.5
    assert max(errors(flight)[-1] for flight in flights) < 0.01


@pytest.mark.slow
@each_vehicle
def test_it_recovers_from_200_random_attitudes(vehicle):
    for seed, attitude in enumerate(Rotation.random(200, rng=1).as_quat()):
        overrides = {
            "initial.attitude": attitude,
            "initial.position": [0, 0, 4],
            "seed": seed,
            "duration": 5,
        }
        assert fly(vehicle, overrides).summary["position_final"] < 0.02


@each_vehicle
def test_it_stays_upright_when_asked_to_fall_freely(vehicle):
    header = ["duration"] + [f"{axis}^{n}" for axis in ("x", "y", "z", "yaw") for n in range(8)]
    falling, braking = np.zeros((2, 33))
    falling[[0, 17, 19]] = 1, 20, -9.81 / 2
    braking[[0, 17, 18, 19]] = 2, 20 - 9.81 / 2, -9.81, 9.81 / 4
    np.savetxt("fall.csv", [falling, braking], delimiter=",", header=",".join(header), comments="")
    mission = {"kind": "file", "path": Path("fall.csv")}
    with pytest.warns(rotorloop.InputWarning):
        flights = [fly(vehicle, {"mission": mission, "seed": seed}) for seed in SEEDS]
    assert np.mean([flight.summary["tilt_max"] for flight in flights]) < 0.2
    for flight in flights:
        assert flight["sensors.setpoint.acceleration"][100].tolist() == [0, 0, -9.81]
        assert flight.velocity[:, 2].min() < -6
    assert errors(flight)[-1] < 0.01


@each_vehicle
def test_it_flies_a_circle_that_needs_50_degrees_of_bank(vehicle):
    period = 2 * np.pi * np.sqrt(2 / (9.81 * np.tan(np.radians(50))))
    flight = fly(
        vehicle,
        {"mission": {"kind": "circle", "center": [-2, 0, 20], "period": period}, "duration": 12},
    )
    bank = np.arccos(rotation(flight.attitude[flight.t > 6]).as_matrix()[:, 2, 2])
    assert np.degrees(bank.mean()) == pytest.approx(50, abs=2.5)
    assert rms_after(flight, 6) < 0.08


@each_vehicle
@pytest.mark.parametrize(
    ("start", "goal"), [([0, 0, 2], [200, 0, 102]), ([200, 0, 102], [0, 0, 2])]
)
def test_a_distant_setpoint_is_reached_within_the_limits(vehicle, start, goal):
    flight = fly(vehicle, {"initial.position": start, "mission.position": goal, "duration": 50})
    limits = flight.scenario["controller"]["limits"]
    assert 0.9 * limits["speed"] < flight.summary["speed_max"] < 1.02 * limits["speed"]
    assert flight.summary["tilt_max"] < limits["tilt"]
    assert flight.position[:, 2].min() > 1.9
    assert errors(flight)[-1] < 0.01


@each_vehicle
def test_the_observers_do_not_wind_up_in_saturation(vehicle):
    push = {
        "kind": "push",
        "at": 1,
        "duration": 1,
        "force": [0, 0, -2.5 * 9.81 * MASSES[vehicle]],
    }
    flight = fly(
        vehicle,
        {"faults": [push], "initial.position": [0, 0, 50], "duration": 12, "expect.stray_max": 20},
    )
    assert flight.position[:, 2].min() < 49.5
    assert flight.position[:, 2].max() < 50.3
    assert errors(flight)[-1] < 0.01


def test_the_observers_do_not_wind_up_on_the_ground():
    held = {"kind": "payload", "at": 0, "duration": 6, "mass": 20}  # as if it were tied down
    overrides = {
        "faults": [held],
        "mission.position": [0, 0, 1],
        "world.wind": [4, 0, 0],
        "duration": 12,
    }
    flight = fly("heavy", overrides | {"initial.position": [0, 0, 0]})
    tied = flight.t < 6
    assert flight.position[tied, 2].max() < 1e-3
    assert np.abs(flight["control.unknown_force"][tied, :2]).max() < 0.1
    assert np.abs(flight["control.unknown_moment"][tied]).max() < 0.01
    assert flight.position[:, 2].max() < 1.5
    assert errors(flight)[-1] < 0.01
