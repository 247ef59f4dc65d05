"""Take-off, landing and crash detection, and the priority of height, in Python and in C."""

import numpy as np
import pytest
from support import MASSES, PROJECT, VEHICLES

import rotorloop
from rotorloop.bus.messages import Mode

pytestmark = pytest.mark.filterwarnings("ignore::rotorloop.InputWarning")
SLOW = pytest.mark.slow
CORES = ["python", pytest.param("native", marks=SLOW)]
LAND = [{"at": 0.5, "action": "land"}]


def ground_events(flight):
    return [event["text"].split()[0] for event in flight.events if event["kind"] == "ground"]


def tilts(flight):
    return np.degrees(2 * np.arcsin(np.hypot(*flight.attitude[:, 1:3].T)))


def assert_lands_gently(flight):
    assert flight["truth.on_ground"][-1]
    stopped = flight["truth.command.mode"] == Mode.DISARMED
    assert stopped[-1]
    assert flight.position[stopped & (flight.t > 0.1), 2].max() < 0.005
    contact = flight["truth.on_ground"] & (flight.t > 0.1)
    assert np.linalg.norm(flight.velocity[np.roll(contact, -1)], axis=1).max() < 1


@pytest.mark.parametrize("controller", CORES)
@pytest.mark.parametrize("suite", ["state", "gnss"])
@pytest.mark.parametrize(
    ("vehicle", "wind"), [("heavy", 12), ("hummingbird", 10), ("crazyflie", 5)]
)
def test_in_wind_it_leaves_the_ground_level_and_touches_down_once(vehicle, wind, suite, controller):
    overrides = {"vehicle.preset": vehicle, "world.wind": [0.6 * wind, 0.8 * wind, 0]}
    overrides |= {"sensors.suite": suite, "mission.duration": 1}
    flight = rotorloop.simulate({}, overrides, controller=controller)
    assert ground_events(flight) == ["lifted", "touched"]
    assert flight.summary["reason"] == "landed"
    landing = flight["sensors.setpoint.mode"] == Mode.LAND
    contact = flight["truth.on_ground"]
    assert tilts(flight)[contact & (flight.t < flight.t[landing][0])].max() < 2
    assert np.ptp(flight.position[contact & landing, :2], axis=0).max() < 0.15
    assert tilts(flight)[flight["truth.command.mode"] == Mode.DISARMED].max() < 1


@pytest.mark.parametrize("controller", CORES)
@pytest.mark.parametrize("height", [3, 30])
@pytest.mark.parametrize(
    "updraft", [7.5, 8, 9, *(pytest.param(w, marks=SLOW) for w in np.arange(5.1, 13, 0.4))]
)
def test_an_updraft_is_no_landing(updraft, height, controller):
    gust = {"at": 0.6, "duration": 12, "velocity": [0, 0, updraft]}
    overrides = {"vehicle.preset": "crazyflie", "initial.position": [0, 0, height]}
    flight = rotorloop.simulate(
        {"commands": LAND, "world": {"gusts": [gust]}}, overrides, controller=controller
    )
    assert_lands_gently(flight)


@pytest.mark.parametrize("law", ["law.py", "law.c"])
@SLOW
def test_a_users_law_lands_when_its_vehicle_is_lighter_than_it_believes(law):
    overrides = {"plant.vehicle.mass": 3, "mission.duration": 1}
    assert_lands_gently(rotorloop.simulate({}, overrides, controller=PROJECT / "examples" / law))


@pytest.mark.parametrize("controller", CORES)
@pytest.mark.parametrize("offset", [[0, 0, 230], [0, 0, -230], [200, 200, 0]])
@pytest.mark.parametrize("suite", ["mocap", "gnss"])
def test_one_accelerometer_spike_is_not_a_crash(suite, offset, controller):
    spike = {"kind": "sensor-bias", "sensor": "accelerometer", "offset": offset, "duration": 0.002}
    overrides = {"sensors.suite": suite, "mission.duration": 1}
    faults = [spike | {"at": at} for at in np.arange(1, 12, 0.7).tolist()]
    flight = rotorloop.simulate({"faults": faults}, overrides, controller=controller)
    assert np.linalg.norm(flight["sensors.imu.accelerometer"], axis=1).max() > 200
    assert (flight.summary["reason"], flight.summary["failsafe"]) == ("landed", None)


@pytest.mark.parametrize("controller", CORES)
def test_a_fall_that_ends_in_a_shock_is_a_crash(controller):
    load = {"kind": "payload", "at": 0.5, "mass": 20}
    overrides = {"sensors.suite": "mocap", "initial.position": [0, 0, 5]}
    summary = rotorloop.simulate({"faults": [load]}, overrides, controller=controller).summary
    assert (summary["outcome"], summary["failsafe"]) == ("crashed", "crash")


@pytest.mark.parametrize("controller", CORES)
@pytest.mark.parametrize(
    ("vehicle", "wind"), [("heavy", 25), ("hummingbird", 16), ("crazyflie", 10)]
)
def test_in_a_headwind_it_falls_behind_and_keeps_its_height(vehicle, wind, controller):
    goto = {"at": 0, "action": "goto", "position": [1000, 0, 20]}
    overrides = {"vehicle.preset": vehicle, "world.wind": [-wind, 0, 0], "duration": 25}
    overrides["initial.position"] = [0, 0, 20]
    flight = rotorloop.simulate({"commands": [goto]}, overrides, controller=controller)
    assert flight.summary["position_final"] > 20
    assert np.abs(flight.position[:, 2] - 20).max() < 1


@pytest.mark.parametrize("controller", CORES)
def test_a_vehicle_that_is_far_behind_does_not_land_while_it_travels(controller):
    mission = {"kind": "waypoints", "points": [[0, 0, 3], [150, 0, 3]]}
    overrides = {
        "vehicle.preset": "hummingbird",
        "world.wind": [-14, 0, 0],
        "expect.stray_max": 200,
    }
    flight = rotorloop.simulate({"mission": mission}, overrides, controller=controller)
    assert flight.position[flight["sensors.setpoint.mode"] == Mode.LAND][0, 0] < 130
    assert flight.position[-1, 0] == pytest.approx(150, abs=1)
    assert ground_events(flight) == ["lifted", "touched"]
    assert flight.summary["reason"] == "landed"


@pytest.mark.parametrize("vehicle", VEHICLES)
@pytest.mark.parametrize("thrust_to_weight", [1.0101, 1.03, 1.06])
def test_every_vehicle_that_is_accepted_is_lifted(vehicle, thrust_to_weight):
    rotor = rotorloop.simulate({"duration": 0.01}, {"vehicle.preset": vehicle}).scenario["vehicle"]
    thrust = 4 * rotor["rotor"]["thrust_coefficient"] * rotor["motor"]["max_speed"] ** 2
    overrides = {"vehicle.preset": vehicle, "vehicle.mass": thrust / (9.81 * thrust_to_weight)}
    assert overrides["vehicle.mass"] > MASSES[vehicle]
    flight = rotorloop.simulate({}, overrides)
    assert flight.summary["reason"] == "landed"
    assert flight.position[:, 2].max() == pytest.approx(2, abs=0.1)
    with pytest.raises(rotorloop.InputError, match="too heavy"):
        rotorloop.simulate({}, overrides | {"vehicle.mass": thrust / (9.81 * 1.009)})


def test_a_vehicle_that_strikes_the_ground_and_flies_on_has_not_completed():
    push = {"kind": "push", "at": 1, "duration": 1.6, "force": [0, 0, -30]}
    overrides = {"plant.rotors": "quadratic", "duration": 6}
    overrides |= {"controller.gains.force_observer": 0, "initial.position": [0, 0, 0.66]}
    flight = rotorloop.simulate({"faults": [push]}, overrides)
    assert flight["truth.on_ground"].any()
    assert flight.summary["position_final"] < 0.05
    assert flight.summary["outcome"] == "aborted"
    assert "struck the ground" in flight.summary["reason"]


@pytest.mark.parametrize("vehicle", ["hummingbird", "crazyflie"])
@pytest.mark.parametrize("seed", [3, 5, *(pytest.param(n, marks=SLOW) for n in range(6, 20))])
def test_low_gotos_on_gnss_leave_the_ground_with_their_setpoint(vehicle, seed):
    commands = [
        {"at": 1, "action": "goto", "position": [15, 0, 0]},
        {"at": 40, "action": "goto", "position": [0, 0, 0.5]},
        {"at": 52, "action": "land"},
    ]
    overrides = {"vehicle.preset": vehicle, "sensors.suite": "gnss", "seed": seed}
    flight = rotorloop.simulate({"commands": commands}, overrides)
    assert flight.summary["reason"] == "landed"
    assert flight.summary["position_max"] < 1.5
    assert np.hypot(*flight.velocity[flight["truth.on_ground"], :2].T).max() < 0.5


@pytest.mark.parametrize("controller", CORES)
@pytest.mark.parametrize(("wind", "speed"), [(0, 1), (4, 1), (8, 0.3)])
@pytest.mark.parametrize("vehicle", ["heavy", "hummingbird"])
def test_without_compensation_it_does_not_turn_over_on_the_ground(vehicle, wind, speed, controller):
    overrides = {"vehicle.preset": vehicle, "world.wind": [wind, 0, 0], "mission.duration": 1}
    overrides |= {"controller.compensation": False, "controller.limits.landing_speed": speed}
    flight = rotorloop.simulate({}, overrides, controller=controller)
    assert flight.summary["reason"] == "landed"
    assert tilts(flight)[flight["sensors.setpoint.mode"] == Mode.LAND].max() < 30


@pytest.mark.parametrize("controller", CORES)
def test_a_weak_vehicle_descends_no_faster_than_it_can_stop(controller):
    overrides = {"vehicle.preset": "crazyflie", "vehicle.mass": 0.0558, "expect.stray_max": 50}
    overrides |= {"initial.position": [0, 0, 10], "initial.velocity": [-4.3, 0, 0]}
    commands = [{"at": 6, "action": "land"}]
    assert_lands_gently(
        rotorloop.simulate({"commands": commands}, overrides, controller=controller)
    )


@pytest.mark.parametrize("controller", CORES)
@pytest.mark.parametrize(("suite", "delay"), [("mocap", 0.3), ("gnss", 0.9)])
def test_a_late_sensor_is_not_a_lost_one_after_a_start_in_the_air(suite, delay, controller):
    overrides = {"sensors.suite": suite, f"sensors.{suite}.delay": delay, "duration": 4}
    overrides["initial.position"] = [0, 0, 5]
    assert rotorloop.simulate({}, overrides, controller=controller).summary["failsafe"] is None


@pytest.mark.parametrize("controller", CORES)
def test_it_does_not_take_off_without_a_position(controller):
    fault = {"kind": "sensor-silent", "sensor": "mocap", "at": 0.1}
    flight = rotorloop.simulate("demo", {"faults": [fault]}, controller=controller)
    assert flight.summary["failsafe"] == "position-lost"
    assert flight.position[:, 2].max() < 1e-3


@pytest.mark.parametrize("controller", CORES)
@pytest.mark.parametrize("action", ["hold", "land"])
@pytest.mark.parametrize("at", [0.52, 0.6, 0.8, 1])
def test_a_take_off_in_wind_can_be_interrupted(at, action, controller):
    commands = [{"at": at, "action": action}, {"at": 5, "action": "land"}]
    flight = rotorloop.simulate(
        {"commands": commands}, {"world.wind": [8, 0, 0]}, controller=controller
    )
    assert flight.summary["reason"] == "landed"
    assert np.linalg.norm(flight.velocity[flight["truth.on_ground"]], axis=1).max() < 1
