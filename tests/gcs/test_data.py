"""The ground station's arithmetic, without a window."""

import numpy as np
import pytest
from scipy import signal
from scipy.spatial.transform import Rotation

import rotorloop
from rotorloop.bus.messages import Sensors, Timing
from rotorloop.gcs.data.charts import PAGES, Signal
from rotorloop.gcs.data.history import CAPACITY
from rotorloop.gcs.data.recording import Recording
from rotorloop.gcs.data.rotations import euler_degrees, rotation_matrix, rotation_vector_degrees
from rotorloop.gcs.data.series import Series
from rotorloop.gcs.data.step_response import measure
from rotorloop.gcs.scenario_file import save_gains
from rotorloop.gcs.window.scene.camera import Camera
from rotorloop.kernels.structs import dtype


def make_rows(kind, count):
    rows = np.zeros(count, dtype(kind))
    rows["tick"] = np.arange(count)
    rows["t"] = rows["tick"] / 1000
    return rows


@pytest.mark.parametrize("damping", [0.2, 0.5, 0.7])
def test_a_second_order_step_has_its_closed_form_overshoot(damping):
    t, y = signal.step(([16], [1, 8 * damping, 16]), T=np.linspace(0, 10, 2001))
    metrics = measure(t, y)
    assert metrics.overshoot == pytest.approx(
        np.exp(-np.pi * damping / np.sqrt(1 - damping**2)), abs=1e-4
    )
    envelope_settles = -np.log(0.02 * np.sqrt(1 - damping**2)) / (4 * damping)
    half_period = np.pi / (4 * np.sqrt(1 - damping**2))
    assert envelope_settles - half_period < metrics.settling <= envelope_settles


def test_a_first_order_step_rises_in_ln_9_and_settles_in_ln_50():
    t = np.linspace(0, 8, 8001)
    assert measure(t, 1 - np.exp(-t)) == pytest.approx((np.log(9), 0, np.log(50)), abs=1e-3)
    assert measure(t, 0.8 * (1 - np.exp(-t))) == (None, 0, None)


def test_angles_agree_with_scipy():
    a, b = Rotation.random(50, rng=1), Rotation.random(50, rng=2)
    qa, qb = a.as_quat(scalar_first=True), b.as_quat(scalar_first=True)
    np.testing.assert_allclose(euler_degrees(qa), a.as_euler("ZYX", degrees=True)[:, ::-1])
    np.testing.assert_allclose(
        rotation_vector_degrees(qa, qb), (a * b.inv()).as_rotvec(degrees=True)
    )
    np.testing.assert_allclose(rotation_matrix(qa[0]), a[0].as_matrix())
    in_body = PAGES["Errors"][2].signals[0].convert(qa, qb)
    np.testing.assert_allclose(in_body, (b.inv() * a).as_rotvec(degrees=True))


def test_the_camera_does_not_mirror_the_world_and_frames_all_that_it_is_given():
    camera, points = Camera(), np.random.default_rng(1).normal(size=(100, 3)) * (30, 5, 2)
    camera.size = (400, 600)
    camera.fit_to(points, 0.5, 1.0)
    assert np.all((camera.project(points) > 0) & (camera.project(points) < camera.size))
    camera.orbit(np.radians(25), np.pi)  # from above, with north at the top
    east, north = camera.project(camera.target + np.eye(3)[:2]) - (200, 300)
    np.testing.assert_allclose([east, north], camera.scale * np.diag([1, -1]), atol=1e-9)


def test_ten_minutes_fit_in_fixed_memory_and_keep_their_start_end_and_worst_ticks():
    rows, recording = make_rows(Timing, 600_000), Recording()
    rows["latency"], rows["latency"][12_345], rows["missed"][77_777] = 1e-4, 5e-3, True
    latency = Series(recording, Signal("", ("timing.latency",)))
    for part in np.array_split(rows, 400):
        recording.add("timing", part)
        latency.update()
    kept = recording.histories["timing"].rows
    assert len(kept) <= CAPACITY
    assert np.array_equal(kept[-16_000:], rows[-16_000:])
    assert {0, 12_345, 77_777} <= set(kept["tick"])
    assert 0 < np.diff(kept["t"]).min() < np.diff(kept["t"]).max() < 0.3
    assert (recording.missed, recording.latencies.sum()) == (1, 600_000)
    assert np.array_equal(latency.y[0], kept["latency"])


def test_an_envelope_keeps_a_spike_of_one_tick():
    rows, recording = make_rows(Timing, 30_000), Recording()
    rows["latency"][[7, 20_001]] = 3.0, -2.0
    recording.add("timing", rows)
    t, (y,) = Series(recording, Signal("", ("timing.latency",))).update().envelope(0, 30, 100)
    assert len(t) <= 204
    assert (y.max(), y.min()) == (3, -2)
    assert t[[y.argmax(), y.argmin()]] == pytest.approx([0.007, 20.001], abs=0.3)


def test_a_silent_sensor_leaves_a_gap_and_no_value():
    rows, recording = make_rows(Sensors, 10_000), Recording()
    recording.scenario = {"controller": {"rate": 1000}}
    rows["gnss"]["present"][::100], rows["gnss"]["position"] = True, (1, 2, 3)
    rows["gnss"]["present"][3000:6000] = False
    recording.add("sensors", rows)
    series = Series(recording, Signal("", ("sensors.gnss.position",))).update()
    assert [series.t[part][-1] for part in series.segments(series.t)] == [2.9, 9.9]
    assert series.at(2.95).tolist() == [1, 2, 3]
    assert series.at(5.0) is None


def test_topics_are_matched_by_tick_however_they_arrive():
    flight, recording = rotorloop.simulate("demo", {"duration": 2}), Recording()
    truth, control = flight.tables["truth"], flight.tables["control"]
    error = Series(recording, PAGES["Estimator"][0].signals[0])
    for topic, rows in (("control", control[:700]), ("truth", truth[100:300])):
        recording.add(topic, rows)
        error.update()
    recording.add("truth", truth[400:])
    both = np.r_[100:300, 400:700]
    expected = flight["control.estimate.position"] - flight.position
    assert np.array_equal(error.update().y.T, expected[both])


def test_saved_gains_fly_the_same_flight_with_those_gains(tmp_path):
    overrides = {"vehicle.preset": "crazyflie", "vehicle.mass": 0.033, "plant.vehicle.mass": 0.03}
    overrides |= {"description": 'a "b"\n\\', "faults": [{"kind": "push", "at": 1}], "duration": 2}
    gains = {"position": [1.5, 1.5, 2.5]}
    save_gains(rotorloop.simulate("demo", overrides).scenario, gains, tmp_path / "tuned.toml")
    expected = rotorloop.simulate("demo", overrides | {"controller.gains": gains})
    saved = rotorloop.simulate("tuned.toml")
    assert saved.scenario == expected.scenario
    assert saved.summary["digest"] == expected.summary["digest"]


def test_saved_gains_keep_where_the_truth_differs(tmp_path):
    truth = {"plant.world.wind": [2, 0, 0], "plant.sensors.mocap.delay": 0.02, "duration": 2}
    flight = rotorloop.simulate("demo", truth)
    save_gains(flight.scenario, {}, tmp_path / "saved.toml")
    assert rotorloop.simulate(tmp_path / "saved.toml").summary["digest"] == flight.summary["digest"]
