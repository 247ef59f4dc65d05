"""The estimate while one sensor is wrong."""

import math

import numpy as np
import pytest
from estimates import estimate_errors

import rotorloop

HORIZONTAL_FIELD = 2.1e-5  # T, towards north
HOVER = {"kind": "hover", "position": [0, 0, 10], "duration": 20}
CIRCLE = {"kind": "circle", "center": [0, 0, 10], "radius": 5, "period": 10, "duration": 20}


def fly(suite, fault, mission=HOVER, controller="python", **tables):
    scenario = {"sensors": {"suite": suite}, "mission": mission, "faults": [fault]} | tables
    return rotorloop.simulate(scenario, controller=controller)


def turned_compass(degrees, at):
    angle = math.radians(degrees)
    offset = [-HORIZONTAL_FIELD * math.sin(angle), HORIZONTAL_FIELD * (math.cos(angle) - 1), 0]
    return {"kind": "sensor-bias", "sensor": "magnetometer", "at": at, "offset": offset}


@pytest.mark.parametrize("degrees", [20, -80, 180])
def test_a_compass_that_turns_without_the_gyro_is_refused(degrees):
    flight = fly("gnss", turned_compass(degrees, 15))
    assert flight.summary["outcome"] == "completed"
    assert estimate_errors(flight, flight.t > 15)[2].max() < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("controller", ["python", "native"])
@pytest.mark.parametrize("mission", [HOVER, CIRCLE])
@pytest.mark.parametrize("degrees", [45, -60, 90, -135, 180])
def test_gnss_corrects_a_heading_that_was_wrong_from_the_start(degrees, mission, controller):
    flight = fly("gnss", turned_compass(degrees, 0), mission, controller)
    assert flight.summary["outcome"] != "crashed"
    off_course = (flight.position - flight["control.reference"])[:, :2]
    assert np.linalg.norm(off_course, axis=1).max() < 2
    assert estimate_errors(flight, [-1])[2] < 0.35


@pytest.mark.slow
@pytest.mark.parametrize("mission", [HOVER, CIRCLE])
@pytest.mark.parametrize("rate", [[2e-7, 0, 0], [1e-6, -3e-7, 0], [-3e-6, -2e-6, 0]])
def test_a_drifting_compass_causes_no_flyaway(rate, mission):
    drift = {"kind": "sensor-drift", "sensor": "magnetometer", "at": 10, "rate": rate}
    flight = fly("gnss", drift, mission | {"duration": 60})
    assert flight.summary["outcome"] != "crashed"
    assert flight.summary["position_max"] < 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sensor", "rate"), [("barometer", 0.03), ("barometer", -0.3), ("gnss", 0.2)]
)
def test_a_height_that_drifts_by_metres_drags_the_estimate_little(sensor, rate):
    drift = {"kind": "sensor-drift", "sensor": sensor, "at": 10, "rate": [0, 0, rate]}
    flight = fly("gnss", drift, HOVER | {"duration": 150})
    assert np.abs(flight.position - flight["control.estimate.position"])[:, 2].max() < 1


@pytest.mark.parametrize("suite", ["mocap", "gnss"])
@pytest.mark.parametrize(
    ("sensor", "offset"),
    [("accelerometer", [0, 0, 120]), ("accelerometer", [40, -30, 0]), ("gyro", [3, 0, 1])],
)
def test_spikes_of_the_imu_leave_the_velocity_alone(suite, sensor, offset):
    spikes = {"kind": "sensor-jump", "sensor": sensor, "at": 8, "offset": offset}
    flight = fly(suite, spikes | {"probability": 0.3}, HOVER | {"duration": 3})
    assert flight.summary["outcome"] == "completed"
    # The first upward spikes can pass for a touchdown; 120 m/s^2 for a tick is 0.24 m/s.
    assert estimate_errors(flight, flight.position[:, 2] > 0.05)[1].max() < 0.5


@pytest.mark.parametrize("suite", ["mocap", "gnss"])
def test_a_touchdown_shows_in_the_velocity_at_once_without_a_position_sensor(suite):
    lost = {"kind": "sensor-silent", "sensor": suite, "at": 8}
    flight = fly(suite, lost, HOVER | {"position": [0, 0, 1]})
    touchdown = np.nonzero(flight.position[:, 2] > 0.001)[0][-1]
    error = (flight.velocity - flight["control.estimate.velocity"])[:, 2]
    assert flight.velocity[touchdown - 10, 2] < -0.1
    assert abs(error[touchdown + 25] - error[touchdown - 10]) < 0.03


@pytest.mark.parametrize(("sensor", "offset"), [("gyro", 0.06), ("accelerometer", 0.6)])
def test_gnss_notices_a_step_in_the_imu_before_the_velocity_is_far_off(sensor, offset):
    step = {"kind": "sensor-bias", "sensor": sensor, "at": 12, "offset": offset}
    flight = fly("gnss", step, HOVER | {"duration": 8})
    assert estimate_errors(flight)[1].max() < 0.55


def test_a_jump_in_motion_capture_is_followed_slowly():
    jump = {"kind": "sensor-bias", "sensor": "mocap", "at": 9, "offset": [0, 0, 0.5]}
    flight = fly("mocap", jump, {"kind": "hover", "position": [0, 0, 2], "duration": 12})
    after = (flight.t > 9) & (flight.t < 14)
    assert np.abs(flight.velocity[after, 2]).max() < 0.35
    assert flight.position[after][-1, 2] == pytest.approx(1.5, abs=0.03)
