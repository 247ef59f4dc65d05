"""The estimator with sensors that are late, slow or out of step."""

import numpy as np
import pytest
from estimates import estimate_errors
from support import PROJECT

import rotorloop

CASES = PROJECT / "tests" / "cases"


def silent(sensor, duration):
    return {"kind": "sensor-silent", "sensor": sensor, "at": 0, "duration": duration}


@pytest.mark.parametrize("controller", ["python", "native"])
@pytest.mark.parametrize(
    ("suite", "rates", "late"),
    [
        ("gnss", {"gnss": 7, "magnetometer": 13, "imu": 250}, "magnetometer"),
        ("gnss", {"gnss": 7, "magnetometer": 13, "imu": 250}, "imu"),
        ("gnss", {"gnss": 3, "magnetometer": 47}, "gnss"),
        ("mocap", {"mocap": 33, "imu": 250}, "mocap"),
    ],
)
def test_the_filter_starts_when_each_sensor_has_reported(suite, rates, late, controller):
    overrides = {f"sensors.{name}.rate": rate for name, rate in rates.items()}
    overrides |= {"sensors.suite": suite, "faults": [silent(late, 0.02)], "duration": 6}
    flight = rotorloop.simulate("demo", overrides, controller=controller)
    first = np.argmax(flight[f"sensors.{late}.present"])
    assert np.argmax(flight["control.estimate.position_sigma"][:, 0] > 0) == first
    assert flight.summary["failsafe"] is None


@pytest.mark.parametrize("mocap_delay", [0, 0.01, 0.05])
def test_a_late_imu_does_not_leave_the_estimate_behind(mocap_delay):
    overrides = {"sensors.imu.delay": 0.012, "sensors.mocap.delay": mocap_delay, "duration": 14}
    flight = rotorloop.simulate("demo", overrides)
    position, _, _ = estimate_errors(flight, flight.t > 3)
    assert position.max() < 0.15 * 0.012 * flight.summary["speed_max"]
    assert flight["control.rejected"][-1] <= 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("delay", "largest"), [(0.2, 0.02), (0.5, 0.05)])
def test_a_late_pose_flies_on_every_seed(seed, delay, largest):
    overrides = {"seed": seed, "sensors.mocap.delay": delay}
    flight = rotorloop.simulate(CASES / "late-pose-breaks-filter.toml", overrides)
    assert flight.summary["outcome"] == "completed"
    assert estimate_errors(flight, flight.t > 3)[0].max() < largest


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("sensor", ["gnss", "barometer", "magnetometer"])
def test_any_sensor_of_the_gnss_suite_may_be_most_of_a_second_late(sensor, seed):
    overrides = {"sensors.suite": "gnss", f"sensors.{sensor}.delay": 0.9, "seed": seed}
    flight = rotorloop.simulate("demo", overrides)
    assert flight.summary["outcome"] == "completed"
    assert estimate_errors(flight, flight.t > 8)[1].max() < 0.2
    assert flight["control.rejected"][-1] <= 2


@pytest.mark.parametrize(
    ("suite", "sensor", "failsafe", "name"),
    [
        ("gnss", "magnetometer", "heading-lost", "magnetometer"),
        ("gnss", "gnss", "position-lost", "GNSS"),
        ("gnss", "imu", "imu-lost", "IMU"),
        ("mocap", "mocap", "position-lost", "motion capture"),
        ("state", "state", "imu-lost", "state sensor"),
    ],
)
def test_a_failsafe_names_the_sensor_that_never_reported(suite, sensor, failsafe, name):
    flight = rotorloop.simulate("demo", {"sensors.suite": suite, "faults": [silent(sensor, 99)]})
    assert flight.summary["failsafe"] == failsafe
    assert name in flight.summary["reason"]
    assert flight.position[:, 2].max() < 0.01
