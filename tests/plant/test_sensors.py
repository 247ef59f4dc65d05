import numpy as np
import pytest
from scipy import signal, stats
from support import rotation

import rotorloop

DEGREE, G = np.pi / 180, 9.80665
FIELD = np.array([0, 2.1e-5, -4.3e-5])


def at_rest(suite, overrides=None):
    base = {"sensors.suite": suite, "mission.kind": "none", "duration": 60}
    return rotorloop.simulate({}, base | (overrides or {}))


def readings(flight, name):
    """The times and values of one channel."""
    present = flight[f"sensors.{name.split('.')[0]}.present"]
    values = flight[f"sensors.{name}"][present]
    return flight.t[present], rotation(values).as_rotvec() if name.endswith("attitude") else values


@pytest.mark.parametrize(
    ("suite", "name", "rate", "density"),
    [
        ("state", "state.position", 500, 5e-5),
        ("state", "state.velocity", 500, 2e-4),
        ("state", "state.attitude", 500, 5e-5),
        ("state", "state.angular_velocity", 500, 0.014 * DEGREE / np.sqrt(2)),
        ("mocap", "imu.gyro", 500, 0.014 * DEGREE / np.sqrt(2)),
        ("mocap", "imu.accelerometer", 500, 175e-6 * G / np.sqrt(2)),
        ("mocap", "mocap.position", 100, 5e-5),
        ("mocap", "mocap.attitude", 100, 3e-4),
        ("gnss", "gnss.position", 10, 0.03),
        ("gnss", "gnss.velocity", 10, 0.05 / np.sqrt(10)),
        ("gnss", "barometer.altitude", 50, 0.015),
        ("gnss", "magnetometer.field", 50, 5e-8),
    ],
)
@pytest.mark.parametrize("scale", [1, 3])
def test_each_sensor_has_its_rate_and_noise_density(suite, name, rate, density, scale):
    steady = {"sensors.gnss.position.bias": 0, "sensors.noise_scale": scale}
    t, values = readings(at_rest(suite, steady | {"duration": max(20, 2000 / rate)}), name)
    np.testing.assert_allclose(np.diff(t[1:]), 1 / rate)
    steps = np.diff(values, axis=0).ravel() / np.sqrt(2)  # differences take the bias out
    assert steps.std() / np.sqrt(rate) == pytest.approx(scale * density, rel=0.05)
    assert stats.kurtosis(steps) == pytest.approx(0, abs=0.4)


def test_noise_density_holds_at_any_rate_even_one_that_does_not_divide():
    t, gyro = readings(at_rest("mocap", {"sensors.imu.rate": 120}), "imu.gyro")
    assert len(t) == 60 * 120 + 1
    assert np.diff(gyro, axis=0).std() / np.sqrt(2 * 120) == pytest.approx(
        0.014 * DEGREE / np.sqrt(2), rel=0.03
    )


@pytest.mark.slow
def test_biases_start_with_their_deviation_and_walk_or_wander():
    overrides = {
        "controller.rate": 50,
        "duration": 16,
        "sensors.imu.gyro": {"noise_density": 0, "resolution": 0, "bias_walk": 0.01},
        "sensors.gnss.position": {"noise_density": 0, "bias_time": 16},
    }
    flights = [at_rest("gnss", overrides | {"seed": seed}) for seed in range(200)]
    gyro = np.array([readings(f, "imu.gyro")[1][[0, -1]] for f in flights])
    assert gyro[:, 0].std() == pytest.approx(DEGREE, rel=0.1)
    assert np.diff(gyro, axis=1).std() == pytest.approx(0.01 * np.sqrt(16), rel=0.1)
    fixes = np.array([readings(f, "gnss.position")[1][[0, -1], :2] for f in flights])
    assert np.median(np.linalg.norm(fixes, axis=2)) == pytest.approx(1.5, rel=0.1)  # its CEP
    assert np.corrcoef(fixes[:, 0].ravel(), fixes[:, 1].ravel())[0, 1] == pytest.approx(
        1 / np.e, abs=0.12
    )


def test_readings_are_clipped_and_quantised():
    gyro = {"range": 2.5, "resolution": 0.125}
    flight = rotorloop.simulate("tumble", {"sensors.suite": "mocap", "sensors.imu.gyro": gyro})
    _, values = readings(flight, "imu.gyro")
    assert flight.angular_velocity.max() > 3
    assert np.abs(values).max() == 2.5
    assert (values % 0.125 == 0).all()


def test_perfect_sensors_read_the_truth_of_their_delay_ago():
    flight = rotorloop.simulate("demo", {"sensors.suite": "gnss", "sensors.noise_scale": 0})
    field = rotation(flight.attitude).inv().apply(FIELD)
    for name, ticks, truth in [
        ("gnss.position", 50, flight.position),
        ("gnss.velocity", 50, flight.velocity),
        ("barometer.altitude", 10, flight.position[:, 2]),
        ("magnetometer.field", 0, field),
    ]:
        t, values = readings(flight, name)
        np.testing.assert_allclose(
            values[1:], truth[np.round(500 * t[1:]).astype(int) - ticks], atol=1e-18
        )
        assert set(readings(flight, name.split(".")[0] + ".age")[1][1:]) == {ticks / 500}


def test_the_imu_reads_specific_force_and_rate_with_the_ground_included():
    flight = rotorloop.simulate("demo", {"sensors.noise_scale": 0})
    attitude = rotation(flight.attitude)
    turn = (attitude[:-1].inv() * attitude[1:]).as_rotvec()
    force = np.diff(flight.velocity, axis=0) * 500 + [0, 0, 9.81]
    expected = (attitude[:-1].inv().apply(force) + attitude[1:].inv().apply(force)) / 2
    np.testing.assert_allclose(flight["sensors.imu.gyro"][1:], 500 * turn, atol=1e-4)
    np.testing.assert_allclose(flight["sensors.imu.accelerometer"][1:], expected, atol=2e-3)
    np.testing.assert_allclose(
        flight["sensors.imu.accelerometer"][[0, 9, -1]], [[0, 0, 9.81]] * 3, atol=1e-6
    )
    assert flight["sensors.imu.accelerometer"][:, 2].max() > 20  # the touchdown


def test_the_imu_reads_nothing_in_free_fall():
    overrides = {
        "initial.position": [0, 0, 99],
        "plant.rotors": "quadratic",
        "sensors.noise_scale": 0,
    }
    assert (
        np.abs(at_rest("mocap", overrides | {"duration": 1})["sensors.imu.accelerometer"][1:]).max()
        < 1e-9
    )


def test_the_imu_shakes_at_the_rotors_frequency():
    flight = rotorloop.simulate({}, {"sensors.suite": "mocap", "initial.position": [0, 0, 5]})
    hertz, power = signal.welch(flight["sensors.imu.accelerometer"][:, 0], 500, nperseg=500)
    assert hertz[power.argmax()] == pytest.approx(flight.rotors.mean() / (2 * np.pi), abs=1.5)
    assert power.max() > 100 * np.median(power)


@pytest.mark.parametrize(
    ("suite", "fitted"),
    [
        ("state", {"state"}),
        ("mocap", {"imu", "mocap"}),
        ("gnss", {"imu", "gnss", "barometer", "magnetometer"}),
    ],
)
def test_only_the_suites_own_readings_reach_the_controller(suite, fitted):
    flight = rotorloop.simulate("demo", {"sensors.suite": suite, "duration": 3})
    received = {
        name.split(".")[1]
        for name in flight.signals
        if name.startswith("sensors.") and flight[name].any()
    }
    assert received == fitted | {"t", "tick", "setpoint"}


@pytest.mark.parametrize("suite", ["state", "mocap", "gnss"])
def test_tracking_worsens_as_noise_rises(suite):
    base = {"sensors.suite": suite, "initial.position": [0, 0, 20]}
    found = [
        rotorloop.simulate({}, base | {"sensors.noise_scale": s}).summary["position_rms"]
        for s in (0, 1, 3, 9)
    ]
    assert (np.array(found[1:]) > 1.5 * np.array(found[:-1])).all()


def test_one_sensors_settings_leave_anothers_noise_as_it_was():
    usual, other = (at_rest("gnss", {"duration": 2, "sensors.barometer.rate": r}) for r in (50, 20))
    np.testing.assert_array_equal(usual["sensors.imu.gyro"], other["sensors.imu.gyro"])
