"""Uneven frames, payloads and lever arms in the plant, against statics and kinematics."""

from random import Random

import numpy as np
import pytest
from campaign.frames import draw_frame
from support import open_loop, rotation

import rotorloop
from rotorloop.scenario.atmosphere import density_ratio
from rotorloop.scenario.load import load_scenario

MASS, K, KQ = 4.34, 8.2e-5, 1.96e-6  # the `heavy` vehicle
INERTIA = np.diag([0.084, 0.085, 0.12])
HOVER = {"mission.kind": "hover", "initial.position": [0, 0, 20], "sensors.noise_scale": 0}
UNEVEN = {
    "rotor_positions": [[0.3, -0.2, 0.05], [-0.2, 0.25, 0], [0.28, 0.22, 0.05], [-0.2, -0.25, 0]],
    "center_of_mass": [0.03, -0.02, -0.03],
}


def standard_atmosphere(height):
    return (1 - 0.0065 * height / 288.15) ** 4.25588


def wrench(frame, speeds, center):
    """Return the force and the moment of rotors in still air at 20 m, in the body frame."""
    axes = np.array(frame.get("rotor_axes", [[0, 0, 1]] * 4), float)
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    squares = standard_atmosphere(20) * np.square(speeds)[:, None]
    forces = K * squares * axes
    torques = -KQ * squares * np.array(frame.get("rotor_spins", [1, 1, -1, -1]))[:, None] * axes
    moments = np.cross(np.array(frame["rotor_positions"]) - center, forces) + torques
    return forces.sum(axis=0), moments.sum(axis=0)


@pytest.mark.parametrize("rotors", ["quadratic", "blade-element"])
@pytest.mark.parametrize("seed", range(3))
def test_the_hover_thrusts_of_any_frame_carry_the_weight_with_no_moment(seed, rotors):
    frame = draw_frame(Random(seed), 0.315)
    keys = HOVER | {"plant.rotors": rotors, "world.ground": False, "duration": 8}
    flight = rotorloop.simulate({"vehicle": frame}, keys)
    force, moment = wrench(frame, flight.rotors[-1], frame["center_of_mass"])
    assert rotation(flight.attitude[-1]).apply(force) == pytest.approx(
        [0, 0, MASS * 9.81], abs=1e-3
    )
    assert moment == pytest.approx(0, abs=1e-4)
    assert flight.position[-1] == pytest.approx([0, 0, 20], abs=1e-4)


def test_a_level_uneven_frame_starts_in_trim():
    flight = rotorloop.simulate({"vehicle": UNEVEN}, HOVER | {"world.ground": False, "duration": 1})
    assert np.abs(flight.position - [0, 0, 20]).max() < 1e-9


def test_a_payload_away_from_the_centre_moves_the_centre_of_mass():
    place, mass = np.array([0.15, 0.05, -0.1]), 0.6
    payload = {"kind": "payload", "at": 1, "mass": mass, "position": place.tolist()}
    keys = HOVER | {"world.ground": False, "duration": 9, "faults": [payload]}
    flight = rotorloop.simulate({"vehicle": UNEVEN}, keys)
    center = (MASS * np.array(UNEVEN["center_of_mass"]) + mass * place) / (MASS + mass)
    force, moment = wrench(UNEVEN, flight.rotors[-1], center)
    assert force == pytest.approx([0, 0, (MASS + mass) * 9.81], abs=1e-3)
    assert moment == pytest.approx(0, abs=1e-4)
    assert np.abs(np.diff(flight.position, axis=0)).max() < 1e-3  # the logged point does not jump


def test_a_body_with_a_payload_tumbles_about_the_common_centre_and_keeps_its_momentum():
    place, mass = np.array([0.2, -0.1, 0.3]), 2.0
    keys = {
        "mission.kind": "none",
        "plant.rotors": "quadratic",
        "world.gravity": 0,
        "initial.angular_velocity": [1, 2, 3],
        "duration": 2,
        "faults": [{"kind": "payload", "at": 0, "mass": mass, "position": place.tolist()}],
    }
    truth = open_loop(keys, [0] * 4)
    turn = rotation(truth["attitude"])
    reduced_mass = MASS * mass / (MASS + mass)
    inertia = INERTIA + reduced_mass * (place @ place * np.eye(3) - np.outer(place, place))
    momentum = turn.apply(truth["angular_velocity"] @ inertia)
    assert np.ptp(momentum, axis=0) == pytest.approx(0, abs=1e-9)
    center = truth["position"] + turn.apply(mass * place / (MASS + mass))
    assert np.diff(center, 2, axis=0) == pytest.approx(0, abs=1e-12)


def test_a_vehicle_with_a_hanging_payload_stands_still_at_zero_height():
    payload = {"kind": "payload", "at": 0.2, "mass": 2, "position": [0.1, 0, -0.2]}
    keys = {"mission.kind": "none", "world.ground": True, "duration": 1, "faults": [payload]}
    assert open_loop(keys, [0] * 4)["position"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("suite", ["mocap", "gnss"])
def test_each_sensor_measures_the_point_where_it_is_mounted(suite):
    imu, antenna, center = np.array([[0.1, -0.05, 0.05], [-0.2, 0.1, 0.3], [0.01, 0.02, 0]])
    keys = {
        "mission.kind": "none",
        "plant.rotors": "quadratic",
        "world.ground": False,
        "initial.angular_velocity": [2, -3, 4],
        "duration": 1,
        "vehicle.center_of_mass": center,
        "sensors": {"suite": suite, "noise_scale": 0, "imu": {"position": imu}},
        f"sensors.{suite}": {"position": antenna, "delay": 0, "rate": 500},
    }
    flight = rotorloop.simulate({}, keys)
    turn, dt = rotation(flight.attitude), 0.002
    path = flight.position + turn.apply(antenna - center)
    assert flight[f"sensors.{suite}.position"] == pytest.approx(path)
    if suite == "gnss":
        velocity = np.gradient(path, dt, axis=0)
        assert flight["sensors.gnss.velocity"][1:-1] == pytest.approx(velocity[1:-1], abs=1e-3)
    acceleration = np.diff(flight.position + turn.apply(imu - center), 2, axis=0) / dt**2
    force = turn[1:-1].inv().apply(acceleration + np.array([0, 0, 9.81]))
    readings = flight["sensors.imu.accelerometer"]  # each is the mean over the tick before
    assert np.abs(force).max() > 1
    assert (readings[1:-1] + readings[2:]) / 2 == pytest.approx(force, abs=1e-3)


def test_the_air_thins_as_the_standard_atmosphere_does():
    table = {0: 1.2250, 1000: 1.1116, 3000: 0.9091, 5000: 0.7361}  # kg/m^3
    assert {z: 1.225 * density_ratio(z) for z in table} == pytest.approx(table, rel=1e-3)


def test_rotors_turn_faster_in_the_thin_air_at_the_top_of_a_climb():
    keys = {
        "initial.position": [0, 0, 10],
        "mission": {"kind": "waypoints", "points": [[0, 0, 600]], "speed": 10},
        "duration": 100,
        "controller": {"rate": 250, "limits": {"climb_speed": 10}},
        "plant": {"rate": 250, "rotors": "quadratic"},
        "sensors.noise_scale": 0,
    }
    flight = rotorloop.simulate({}, keys)
    assert flight.position[-1, 2] == pytest.approx(600, abs=0.01)
    hover = np.sqrt(MASS * 9.81 / (4 * K * standard_atmosphere(600)))
    assert flight.rotors[-1] == pytest.approx(hover, rel=2e-4)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"rotor_spins": [1, 1, 1, 1]}, "all its rotors turn the same way"),
        ({"rotor_spins": [1, -1, 1, -1]}, "cannot yaw without also tilting"),
        ({"rotor_spins": [1, 1, 1, -1]}, "torques cannot cancel"),
        ({"rotor_spins": [1, 1, 0, -1]}, "must be 1 .counter-clockwise. or -1"),
        ({"center_of_mass": [0.3, 0, 0]}, "center_of_mass lies outside the rotors"),
        ({"center_of_mass": [0.1, -0.1, 0], "mass": 5.5}, "one rotor carries 47% of the weight"),
        ({"rotor_positions": [[x, 0, 0] for x in (1, -1, 2, -2)]}, "hubs lie on one line"),
        ({"rotor_positions": [[0, 0, 0]] * 4}, "hubs lie on one line"),
        ({"rotor_positions": [[1, 1, 0]] * 3}, "a list of four entries"),
        ({"rotor_axes": [[0, 0, -1]] * 4}, "must point up"),
        ({"rotor_axes": [[0, 0, 0]] * 4}, "must point up"),
        (UNEVEN | {"arm": 0.3}, "arm = 0.3 would have no effect"),
    ],
)
@pytest.mark.parametrize("table", ["vehicle", "plant.vehicle"])
def test_a_frame_that_cannot_fly_is_refused_with_the_reason(table, keys, reason):
    with pytest.raises(rotorloop.InputError, match=reason):
        load_scenario({}, {table: keys})


def test_a_payload_cannot_take_away_more_inertia_than_there_is():
    payload = {"kind": "payload", "at": 1, "mass": -1, "position": [1, 0, 0]}
    with pytest.raises(rotorloop.InputError, match="release more inertia"):
        load_scenario({"faults": [payload]})


def test_a_sensors_position_is_its_mount_or_its_errors_in_any_order(tmp_path):
    vehicle = tmp_path / "mine.toml"
    vehicle.write_text('preset = "heavy"\n[sensors.gnss]\nposition = [0.1, 0, 0.2]\n')
    from_file = load_scenario({"vehicle": {"preset": vehicle}}, {"sensors.gnss.position.bias": 3})
    noisy = {"sensors": {"gnss": {"position": {"bias": 3}}}}
    assert (
        load_scenario(noisy, {"sensors.gnss.position": [0.1, 0, 0.2]}).sensors == from_file.sensors
    )
    channel = from_file.sensors.gnss.position
    assert (channel.mount, channel.bias, channel.bias_time) == ((0.1, 0, 0.2), (3, 3, 3), 300)


@pytest.mark.parametrize(
    "keys",
    [
        {"vehicle.rotor_positions": 100 * np.array(UNEVEN["rotor_positions"])},
        {"plant.sensors.imu.position": [3, 0, 0]},
        {"sensors.gnss.position": [0, 0, 15]},
        {"faults": [{"kind": "payload", "at": 1, "mass": 0.1, "position": [0, 0, 2]}]},
    ],
)
def test_a_point_in_centimetres_gets_a_warning(keys):
    with pytest.warns(rotorloop.InputWarning, match="its unit is m"):
        load_scenario({}, keys)


def test_a_tilt_that_outweighs_the_rotors_torque_gets_a_warning(recwarn):
    def canted(angle):  # with a positive angle, each rotor's side force adds to its torque
        return [[-angle, -angle, 1], [angle, angle, 1], [-angle, angle, 1], [angle, -angle, 1]]

    for angle in (0.1, -0.02):
        load_scenario({}, {"vehicle.rotor_axes": canted(angle)})
    assert not recwarn
    with pytest.warns(rotorloop.InputWarning, match="each yaw begins the wrong way"):
        load_scenario({}, {"vehicle.rotor_axes": canted(-0.1)})


def test_overlapping_rotors_get_a_warning():
    hubs = [[0.1, -0.1, 0], [-0.1, 0.1, 0], [0.1, 0.1, 0], [-0.1, -0.1, 0]]
    with pytest.warns(rotorloop.InputWarning, match=r"only 0\.2 m apart"):
        load_scenario({}, {"vehicle.rotor_positions": hubs, "vehicle.rotor.radius": 0.15})


def test_a_start_too_high_to_hover_is_blamed_on_the_air():
    with pytest.raises(rotorloop.InputError, match="the air at the start is thin"):
        load_scenario({}, {"initial.position": [0, 0, 9000]})
