"""The controller knows only its sensors and what the scenario says that it believes."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import rotation

import rotorloop

IN_THE_AIR = {"vehicle": {"preset": "hummingbird"}, "initial": {"position": [0, 0, 30]}}
EXACT = {"sensors.noise_scale": 0, "duration": 0.3}


@pytest.mark.parametrize("suite", ["mocap", "gnss"])
def test_the_first_accelerometer_reading_in_the_air_is_the_rotors_thrust_not_gravity(suite):
    on_its_side = {"initial.attitude": [1, 1, 0, 0], "sensors.suite": suite}
    flight = rotorloop.simulate(IN_THE_AIR, EXACT | on_its_side)
    assert flight["sensors.imu.present"][0]
    assert flight["sensors.imu.accelerometer"][0] == pytest.approx([0, 0, 9.81], abs=0.02)


def test_the_first_accelerometer_reading_in_free_fall_is_zero():
    flight = rotorloop.simulate(
        IN_THE_AIR, EXACT | {"sensors.suite": "mocap", "mission.kind": "none"}
    )
    assert flight["sensors.imu.accelerometer"][0] == pytest.approx([0, 0, 0], abs=1e-3)


def test_a_delayed_sensors_first_reading_is_delayed_too():
    moving = {"initial.velocity": [2, 0, 0], "plant.rotors": "quadratic", "sensors.suite": "gnss"}
    flight = rotorloop.simulate(IN_THE_AIR, EXACT | moving)
    assert flight["sensors.gnss.age"][0] == pytest.approx(0.1)
    assert flight["sensors.gnss.position"][0] == pytest.approx([-0.2, 0, 30], abs=1e-6)


def first_errors(overrides, seeds=60):
    rows = []
    for seed in range(seeds):
        flight = rotorloop.simulate(IN_THE_AIR, overrides | {"seed": seed, "duration": 0.01})
        guess = {name: flight[f"control.estimate.{name}"][0] for name in ("position", "velocity")}
        turn = rotation(flight["control.estimate.attitude"][0]) * rotation(flight.attitude[0]).inv()
        errors = [guess["position"] - flight.position[0], guess["velocity"] - flight.velocity[0]]
        rows.append([*errors, turn.as_rotvec()])
    return np.sqrt(np.mean(np.square(rows), axis=(0, 2)))


def test_the_estimator_starts_with_the_stated_error_and_not_with_the_truth():
    gnss = {"sensors.suite": "gnss", "initial.velocity": [3, 0, 0]}
    gnss |= {"sensors.magnetometer.delay": 0.01}  # so that no reading corrects the first guess
    assert first_errors(gnss) == pytest.approx([0.1, 0.1, 0.05], rel=0.2)
    stated = {"position": 2.0, "velocity": 0.5, "attitude": 0.2}
    errors = first_errors(gnss | {"controller.initial_error": stated})
    assert errors == pytest.approx(list(stated.values()), rel=0.2)


def test_on_motion_capture_it_starts_from_the_first_pose_and_knows_no_velocity():
    keys = {"sensors.suite": "mocap", "initial.velocity": [3, 0, 0], "plant.rotors": "quadratic"}
    flight = rotorloop.simulate(IN_THE_AIR, EXACT | keys)
    assert flight["control.estimate.position"][0] == pytest.approx([-0.03, 0, 30])
    assert flight["control.estimate.velocity"][0].tolist() == [0, 0, 0]
    assert flight["control.estimate.velocity"][25] == pytest.approx(flight.velocity[25], abs=0.02)


def test_on_gnss_it_is_not_told_its_true_position_on_the_ground():
    position_error, *_ = first_errors({"sensors.suite": "gnss", "initial.position": [5, 0, 0]})
    assert position_error == pytest.approx(0.1, rel=0.2)


@pytest.mark.parametrize("suite", ["mocap", "gnss"])
def test_it_recovers_from_any_attitude_on_honest_readings(suite):
    for seed, attitude in enumerate(Rotation.random(20, np.random.default_rng(5))):
        keys = {"initial.attitude": attitude.as_quat(scalar_first=True), "sensors.suite": suite}
        flight = rotorloop.simulate(IN_THE_AIR, keys | {"duration": 10, "seed": seed})
        assert flight.summary["outcome"] == "completed"
        assert np.linalg.norm(flight["control.estimate.position"][-1] - [0, 0, 30]) < 0.15
        assert flight.summary["position_final"] < (0.02 if suite == "mocap" else 1.5)


def test_a_users_controller_is_told_the_believed_air_while_the_plant_flies_the_true_one():
    Path("spy.py").write_text(
        "class Controller:\n"
        "    def __init__(self, vehicle):\n"
        "        weight = vehicle.mass * vehicle.gravity\n"
        "        speed = (weight / 4 / vehicle.thrust_coefficient) ** 0.5\n"
        "        self.hover = speed / vehicle.max_speed\n"
        "    def step(self, sensors, setpoint): return [self.hover] * 4\n"
    )
    keys = {"plant.world.air_density": 0.9 * 1.225, "plant.rotors": "quadratic", "duration": 1}
    flight = rotorloop.simulate(IN_THE_AIR, keys, controller="spy.py")
    late = flight.t > 0.5
    assert np.gradient(flight.velocity[late, 2], flight.t[late]) == pytest.approx(-0.981, abs=1e-3)


def test_a_latency_that_the_controller_does_not_know_shows_as_speed_times_latency():
    def lag(keys):
        flight = rotorloop.simulate("demo", {"mission.kind": "circle", "duration": 14} | keys)
        late = flight.t > 10
        error = flight.position[late] - flight["control.estimate.position"][late]
        along = np.sum(error * flight.velocity[late]) / np.sum(flight.velocity[late] ** 2)
        return along, set(flight["sensors.mocap.age"][flight["sensors.mocap.present"]])

    assert lag({"sensors.mocap.delay": 0.03}) == (pytest.approx(0, abs=0.001), {0.03})
    assert lag({"plant.sensors.mocap.delay": 0.03}) == (pytest.approx(0.02, abs=0.002), {0.01})


def test_a_filter_that_believes_in_too_little_noise_is_overconfident():
    def normalized_error(keys):
        flight = rotorloop.simulate("demo", {"duration": 10} | keys)
        error = flight["control.estimate.position"] - flight.position
        return np.sqrt(np.mean((error / flight["control.estimate.position_sigma"])[2000:] ** 2))

    assert normalized_error({"sensors.mocap.position.noise_density": 1e-4}) < 1.15
    assert normalized_error({"plant.sensors.mocap.position.noise_density": 1e-4}) > 1.5


def test_a_magnetic_declination_that_it_does_not_know_turns_its_heading():
    field = Rotation.from_euler("z", 0.2).apply([0, 2.1e-5, -4.3e-5])
    keys = {"sensors.suite": "gnss", "sensors.noise_scale": 0, "duration": 2}
    flight = rotorloop.simulate("demo", keys | {"plant.world.magnetic_field": field})
    heading = rotation(flight["control.estimate.attitude"][-1]).as_rotvec()[2]
    assert heading == pytest.approx(-0.2, abs=1e-3)


def test_a_flights_scenario_keeps_the_truth_as_differences():
    first = rotorloop.simulate(IN_THE_AIR, {"plant.world.gravity": 9.7, "duration": 0.1})
    assert rotorloop.simulate(first.scenario).summary["digest"] == first.summary["digest"]
    windy = rotorloop.simulate(first.scenario, {"world.wind": [3, 0, 0]})
    assert windy["truth.wind"][-1].tolist() == [3, 0, 0]


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("plant.world.air_densty", 1, "did you mean plant.world.air_density"),
        ("plant.world.air_density", 0.2, "plant.vehicle.mass = 4.34 is too heavy"),
        ("plant.sensors.mocap.delay", -1, "plant.sensors.mocap.delay = -1 must be at least 0"),
        ("plant.sensors.mocap.delay", 5, "with plant.world and plant.sensors, .* over the limit"),
        ("plant.sensors.suite", "gnss", "cannot differ"),
        ("plant.world", 3, "must be a table"),
    ],
)
def test_a_bad_truth_is_refused_by_its_own_name(key, value, message):
    with pytest.raises(rotorloop.InputError, match=message):
        rotorloop.simulate("demo", {key: value})


def test_the_logged_sigma_is_the_filters_own_which_starts_at_its_prior():
    keys = {"sensors.imu.vibration": 30, "duration": 0.01}
    assert rotorloop.simulate("demo", keys)["control.estimate.velocity_sigma"][0] == pytest.approx(
        0.1
    )


def test_the_default_imu_has_the_noise_of_its_data_sheet():
    """The BMI088's densities are one-sided, for a bandwidth of half the sample rate."""
    keys = {"sensors.suite": "mocap", "mission.kind": "none", "duration": 20}
    flight = rotorloop.simulate({}, keys)
    for name, density in (("gyro", np.radians(0.014)), ("accelerometer", 175e-6 * 9.80665)):
        sigma = np.diff(flight[f"sensors.imu.{name}"], axis=0).std() / np.sqrt(2)
        assert sigma == pytest.approx(density * np.sqrt(500 / 2), rel=0.02)


def test_a_sweep_varies_the_truth_from_the_belief():
    vary = {"plant.world.wind.x": [0, 3], "plant.sensors.mocap.delay*": [2]}
    table = rotorloop.sweep("demo", vary, {"world.wind": [0, 1, 0], "duration": 3}, workers=1)
    keys = {"world.wind": [3, 1, 0], "plant.sensors.mocap.delay": 0.02, "duration": 3}
    assert table[1]["digest"] == rotorloop.simulate("demo", keys).summary["digest"]
