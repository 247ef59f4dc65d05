import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import rotation

import rotorloop
from rotorloop.controller.core.estimation import covariance as cov
from rotorloop.geometry.vector import Vec3, mat3, vec3


def estimation_errors(flight, ticks=slice(None)):
    """Return the errors in position, velocity and attitude, and the filter's sigmas for them."""
    names = ("position", "velocity", "attitude")
    position, velocity, attitude = (flight[f"control.estimate.{name}"][ticks] for name in names)
    angle = (rotation(flight.attitude[ticks]) * rotation(attitude).inv()).as_rotvec()
    errors = np.stack([flight.position[ticks] - position, flight.velocity[ticks] - velocity, angle])
    return errors, np.stack([flight[f"control.estimate.{name}_sigma"][ticks] for name in names])


def random_covariance():
    root = np.random.default_rng(1).normal(size=(19, 19))
    c = cov.Covariance(size=19, matrix=tuple(map(tuple, root @ root.T)))
    return c, root @ root.T


def test_the_sparse_prediction_equals_the_dense_one():
    c, p = random_covariance()
    r = Rotation.random(rng=1).as_matrix()
    delta_velocity = [0.1, -0.2, 0.3]
    dt = 0.05
    f = np.eye(19)
    f[0:3, 3:6] = dt * np.eye(3)
    f[3:6, 6:9] = -np.cross(np.eye(3), delta_velocity)
    f[3:6, 12:15] = f[6:9, 9:12] = -dt * r
    cov.predict(c, dt, mat3(r), vec3(delta_velocity))
    np.testing.assert_allclose(np.array(c.matrix), f @ p @ f.T, atol=1e-12)
    assert (np.array(c.matrix) == np.array(c.matrix).T).all()


def test_three_scalar_updates_equal_one_kalman_update():
    c, p = random_covariance()
    residual, noise = [1.0, -2.0, 0.5], [0.5, 1.0, 2.0]
    h = np.eye(3, 19) - 0.1 * np.eye(3, 19, 3) + np.eye(3, 19, 15)
    gain = p @ h.T @ np.linalg.inv(h @ p @ h.T + np.diag(noise))
    cov.set_observations(c, 0, 3, 15, Vec3(1.0, -0.1, 1.0), vec3(residual), vec3(noise))
    assert cov.update(c, 3)
    np.testing.assert_allclose(np.array(c.correction), gain @ residual, atol=1e-12)
    np.testing.assert_allclose(np.array(c.matrix), p - gain @ h @ p, atol=1e-12)


@pytest.mark.parametrize(("sigmas", "accepted"), [(4.99, True), (-5.01, False), (np.nan, False)])
def test_the_innovation_gate_is_at_five_standard_deviations(sigmas, accepted):
    c, p = random_covariance()
    residual = Vec3(0.0, 0.0, sigmas * np.sqrt(p[2, 2] + 2.0))
    cov.set_observations(c, 0, 0, 0, Vec3(1.0, 0.0, 0.0), residual, Vec3(2.0, 2.0, 2.0))
    assert cov.update(c, 3) == accepted
    assert np.array_equal(np.array(c.matrix), p) != accepted


@pytest.mark.slow
@pytest.mark.parametrize("suite", ["mocap", "gnss"])
def test_over_150_seeds_the_errors_agree_with_the_covariance(suite):
    normalized = []
    for seed in range(150):
        flight = rotorloop.simulate("demo", {"sensors.suite": suite, "seed": seed, "duration": 24})
        error, sigma = estimation_errors(flight, slice(1000, None, 97))
        normalized.append(error / sigma)
    # 1 if they agree. GNSS position errors change so slowly that each seed counts about once,
    # which over 450 samples leaves a deviation of 0.07.
    np.testing.assert_allclose(np.mean(np.square(normalized), axis=(0, 2, 3)), 1, atol=0.25)
    assert np.mean(np.abs(normalized) > 3) < 0.008  # 0.0027 for a normal distribution


def test_it_finds_both_imu_biases():
    faults = [
        {"kind": "sensor-bias", "at": 0, "sensor": "gyro", "offset": [0.02, -0.01, 0.015]},
        {"kind": "sensor-bias", "at": 0, "sensor": "accelerometer", "offset": [-0.2, 0.1, 0.3]},
    ]
    nominal, biased = (
        rotorloop.simulate("demo", {"duration": 15, "faults": f}) for f in ([], faults)
    )
    for fault, name, tolerance in zip(faults, ("gyro", "accelerometer"), (1e-4, 3e-3), strict=True):
        signal = f"control.estimate.{name}_bias"
        np.testing.assert_allclose(
            biased[signal][-1] - nominal[signal][-1], fault["offset"], atol=tolerance
        )


@pytest.mark.parametrize("rate", [500, 1000])
def test_a_long_delay_costs_far_less_than_the_distance_flown_in_it(rate):
    flight = rotorloop.simulate("demo", {"sensors.mocap.delay": 0.25, "controller.rate": rate})
    assert flight.summary["speed_max"] * 0.25 > 0.5
    assert np.abs(estimation_errors(flight, flight.t > 3)[0][0]).max() < 0.01


@pytest.mark.parametrize(("suite", "offset"), [("mocap", 0.05), ("mocap", 100), ("gnss", 5)])
def test_the_innovation_gate_rejects_outliers(suite, offset):
    jumps = {"kind": "sensor-jump", "at": 2, "sensor": suite, "offset": offset, "probability": 0.2}
    nominal, with_outliers = (
        rotorloop.simulate("demo", {"sensors.suite": suite, "faults": f}) for f in ([], [jumps])
    )
    count = with_outliers[f"sensors.{suite}.present"][with_outliers.t >= 2].sum()
    assert with_outliers["control.rejected"][-1] == pytest.approx(0.2 * count, rel=0.3)
    assert with_outliers.summary["mission_rms"] < 1.2 * nominal.summary["mission_rms"]


@pytest.mark.parametrize("suite", ["mocap", "gnss"])
def test_it_recovers_after_a_dropout(suite):
    dropout = {"kind": "sensor-silent", "at": 10, "duration": 5, "sensor": suite}
    overrides = {"sensors.suite": suite, "faults": [dropout], "controller.position_timeout": 6}
    flight = rotorloop.simulate("demo", overrides)
    error, sigma = estimation_errors(flight, [4990, 7490, 9000])
    assert flight.summary["outcome"] == "completed"
    assert sigma[1, 1, 0] > 2 * sigma[1, 0, 0]
    assert sigma[1, 2, 0] < 1.3 * sigma[1, 0, 0]
    assert (np.abs(error) < 4 * sigma).all()


def test_a_lasting_shift_in_motion_capture_is_followed_but_one_in_gnss_is_not():
    for suite, followed in (("mocap", 1), ("gnss", 0)):
        shift = {"kind": "sensor-bias", "at": 10, "sensor": suite, "offset": [3, 0, 0]}
        flight = rotorloop.simulate(
            "demo", {"sensors.suite": suite, "faults": [shift], "duration": 15}
        )
        assert estimation_errors(flight, [-1])[0][0, 0, 0] == pytest.approx(-3 * followed, abs=0.3)


def test_gnss_finds_any_starting_attitude():
    for attitude in Rotation.random(20, rng=1).as_quat():
        overrides = {
            "sensors.suite": "gnss",
            "initial.attitude": attitude,
            "initial.position": [5, 5, 20],
        }
        flight = rotorloop.simulate({"duration": 6}, overrides)
        assert np.linalg.norm(estimation_errors(flight, [0])[0][2]) < 0.2
        assert flight.summary["position_final"] < 0.3
