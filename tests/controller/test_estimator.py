import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import rotation

import rotorloop
from rotorloop.controller.core import covariance as cov
from rotorloop.geometry.vector import Vec3, mat3, vec3


def misses(flight, ticks=slice(None)):
    """The estimate's errors in position, velocity and attitude, and their standard deviations."""
    names = ("position", "velocity", "attitude")
    position, velocity, attitude = (flight[f"control.estimate.{name}"][ticks] for name in names)
    turn = (rotation(flight.attitude[ticks]) * rotation(attitude).inv()).as_rotvec()
    found = np.stack([flight.position[ticks] - position, flight.velocity[ticks] - velocity, turn])
    return found, np.stack([flight[f"control.estimate.{name}_sigma"][ticks] for name in names])


def random_covariance():
    root = np.random.default_rng(1).normal(size=(19, 19))
    c = cov.Covariance(size=19, matrix=tuple(map(tuple, root @ root.T)))
    return c, root @ root.T


def test_the_sparse_prediction_equals_the_dense_one():
    (c, p), r, impulse, dt = (
        random_covariance(),
        Rotation.random(rng=1).as_matrix(),
        [0.1, -0.2, 0.3],
        0.05,
    )
    f = np.eye(19)
    f[0:3, 3:6], f[3:6, 6:9] = dt * np.eye(3), -np.cross(np.eye(3), impulse)
    f[3:6, 12:15] = f[6:9, 9:12] = -dt * r
    cov.predict(c, dt, mat3(r), vec3(impulse))
    np.testing.assert_allclose(np.array(c.matrix), f @ p @ f.T, atol=1e-12)
    assert (np.array(c.matrix) == np.array(c.matrix).T).all()


def test_three_scalar_updates_equal_one_kalman_update():
    (c, p), residual, noise = random_covariance(), [1.0, -2.0, 0.5], [0.5, 1.0, 2.0]
    h = np.eye(3, 19) - 0.1 * np.eye(3, 19, 3) + np.eye(3, 19, 15)
    gain = p @ h.T @ np.linalg.inv(h @ p @ h.T + np.diag(noise))
    cov.observe(c, 0, 3, 15, Vec3(1.0, -0.1, 1.0), vec3(residual), vec3(noise))
    assert cov.update(c, 3)
    np.testing.assert_allclose(np.array(c.correction), gain @ residual, atol=1e-12)
    np.testing.assert_allclose(np.array(c.matrix), p - gain @ h @ p, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("suite", ["mocap", "gnss"])
def test_over_50_seeds_the_errors_agree_with_the_covariance(suite):
    scaled = []
    for seed in range(50):
        flight = rotorloop.simulate("demo", {"sensors.suite": suite, "seed": seed, "duration": 24})
        error, sigma = misses(flight, slice(1000, None, 97))
        scaled.append(error / sigma)
    # 1 if they agree. GNSS position errors change so slowly that each seed counts about once,
    # which over 150 samples leaves a deviation of 0.12.
    np.testing.assert_allclose(np.mean(np.square(scaled), axis=(0, 2, 3)), 1, atol=0.25)
    assert np.mean(np.abs(scaled) > 3) < 0.008  # 0.0027 for a normal distribution


def test_it_finds_both_imu_biases():
    faults = [
        {"kind": "sensor-bias", "at": 0, "sensor": "gyro", "offset": [0.02, -0.01, 0.015]},
        {"kind": "sensor-bias", "at": 0, "sensor": "accelerometer", "offset": [-0.2, 0.1, 0.3]},
    ]
    usual, biased = (
        rotorloop.simulate("demo", {"duration": 15, "faults": f}) for f in ([], faults)
    )
    for fault, name, tolerance in zip(faults, ("gyro", "accelerometer"), (1e-4, 3e-3), strict=True):
        signal = f"control.estimate.{name}_bias"
        np.testing.assert_allclose(
            biased[signal][-1] - usual[signal][-1], fault["offset"], atol=tolerance
        )


@pytest.mark.parametrize("rate", [500, 1000])
def test_a_long_delay_costs_far_less_than_the_distance_flown_in_it(rate):
    flight = rotorloop.simulate("demo", {"sensors.mocap.delay": 0.25, "controller.rate": rate})
    assert flight.summary["speed_max"] * 0.25 > 0.5
    assert np.abs(misses(flight, flight.t > 3)[0][0]).max() < 0.01


@pytest.mark.parametrize(("suite", "offset"), [("mocap", 0.05), ("mocap", 100), ("gnss", 5)])
def test_outliers_are_refused(suite, offset):
    jumps = {"kind": "sensor-jump", "at": 2, "sensor": suite, "offset": offset, "probability": 0.2}
    usual, shaken = (
        rotorloop.simulate("demo", {"sensors.suite": suite, "faults": f}) for f in ([], [jumps])
    )
    count = shaken[f"sensors.{suite}.present"][shaken.t >= 2].sum()
    assert shaken["control.rejected"][-1] == pytest.approx(0.2 * count, rel=0.3)
    assert shaken.summary["mission_rms"] < 1.2 * usual.summary["mission_rms"]


@pytest.mark.parametrize("suite", ["mocap", "gnss"])
def test_it_recovers_after_a_dropout(suite):
    silence = {"kind": "sensor-silent", "at": 10, "duration": 5, "sensor": suite}
    overrides = {"sensors.suite": suite, "faults": [silence], "controller.position_timeout": 6}
    flight = rotorloop.simulate("demo", overrides)
    error, sigma = misses(flight, [4990, 7490, 9000])
    assert flight.summary["outcome"] == "completed"
    assert sigma[1, 1, 0] > 2 * sigma[1, 0, 0]
    assert sigma[1, 2, 0] < 1.3 * sigma[1, 0, 0]
    assert (np.abs(error) < 4 * sigma).all()


def test_a_lasting_shift_in_motion_capture_is_believed_but_one_in_gnss_is_not():
    for suite, followed in (("mocap", 1), ("gnss", 0)):
        shift = {"kind": "sensor-bias", "at": 10, "sensor": suite, "offset": [3, 0, 0]}
        flight = rotorloop.simulate(
            "demo", {"sensors.suite": suite, "faults": [shift], "duration": 15}
        )
        assert misses(flight, [-1])[0][0, 0, 0] == pytest.approx(-3 * followed, abs=0.3)


def test_gnss_finds_any_starting_attitude():
    for attitude in Rotation.random(20, rng=1).as_quat():
        overrides = {
            "sensors.suite": "gnss",
            "initial.attitude": attitude,
            "initial.position": [5, 5, 20],
        }
        flight = rotorloop.simulate({"duration": 6}, overrides)
        assert np.linalg.norm(misses(flight, [0])[0][2]) < 0.2
        assert flight.summary["position_final"] < 0.3
