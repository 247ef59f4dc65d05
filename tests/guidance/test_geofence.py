"""A flight that is bound for outside the geofence stops inside it, and lands."""

import numpy as np
import pytest
from support import VEHICLES

import rotorloop
from rotorloop.bus.messages import Failsafe, Mode

IN_AIR = {"initial.position": [0, 0, 5], "duration": 60}
GOTO = {"at": 1, "action": "goto", "position": [200, 50, 8]}
WAYS_OUT = {
    "goto": IN_AIR | {"commands": [GOTO]},
    "goto during a goto": IN_AIR
    | {"commands": [GOTO | {"position": [-25, 0, 5]}, GOTO | {"at": 5}]},
    "a mission that starts outside": IN_AIR | {"mission.position": [200, 0, 5]},
    "a take-off to outside": {"mission.position": [0, -200, 5]},
    "waypoints": {"mission": {"kind": "waypoints", "points": [[0, 0, 5], [100, 100, 5]]}},
    "a circle": {"mission": {"kind": "circle", "center": [-20, 0, 3], "radius": 25, "period": 40}},
}


def radius(flight):
    return np.hypot(*flight.position[:, :2].T)


def assert_landed_by_the_fence(flight):
    assert (flight.summary["outcome"], flight.summary["failsafe"]) == ("failsafe", "geofence")
    assert flight["truth.on_ground"][-1]
    assert flight["truth.command.mode"][-1] == Mode.DISARMED


@pytest.mark.parametrize("way", WAYS_OUT)
@pytest.mark.parametrize("vehicle", VEHICLES)
def test_the_vehicle_stops_before_the_fence(vehicle, way):
    overrides = WAYS_OUT[way] | {"controller.geofence.radius": 30, "vehicle.preset": vehicle}
    flight = rotorloop.simulate({}, overrides)
    assert_landed_by_the_fence(flight)
    assert 29 < radius(flight).max() < 30


@pytest.mark.parametrize(
    "overrides", [{"mission.position": [0, 0, 50]}, IN_AIR | {"commands": [GOTO]}]
)
def test_the_vehicle_stops_under_the_ceiling(overrides):
    flight = rotorloop.simulate({}, overrides | {"controller.geofence.ceiling": 7})
    assert_landed_by_the_fence(flight)
    assert 6 < flight.position[:, 2].max() < 7


def test_a_mission_just_inside_the_fence_is_flown_as_it_is():
    mission = {"mission.kind": "circle", "mission.duration": 4}
    free = rotorloop.simulate({}, mission)
    fenced = rotorloop.simulate(
        {}, mission | {"controller.geofence": {"radius": 2.6, "ceiling": 2.1}}
    )
    assert fenced.summary["outcome"] == "completed"
    on_mission = [flight["sensors.setpoint.mode"] == Mode.MISSION for flight in (free, fenced)]
    np.testing.assert_allclose(free.reference[on_mission[0]], fenced.reference[on_mission[1]])


def test_a_command_that_turns_back_in_time_is_no_failsafe():
    commands = [GOTO, {"at": 3, "action": "goto", "position": [0, 0, 5]}]
    overrides = IN_AIR | {"commands": commands, "controller.geofence.radius": 30, "duration": 12}
    assert rotorloop.simulate({}, overrides).summary["outcome"] == "completed"


@pytest.mark.parametrize("controller", ["python", "native"])
def test_the_core_lands_a_vehicle_that_is_pushed_out_without_a_jump_in_its_reference(controller):
    push = {"kind": "push", "at": 1, "duration": 0.6, "force": [90, 0, 0]}
    overrides = IN_AIR | {"faults": [push], "controller.geofence.radius": 1.5}
    flight = rotorloop.simulate({}, overrides, controller=controller)
    assert_landed_by_the_fence(flight)
    in_failsafe = flight["truth.command.failsafe"] == Failsafe.GEOFENCE
    assert radius(flight)[in_failsafe][0] == pytest.approx(1.5, abs=0.03)
    descent = flight["control.reference"][in_failsafe & (flight["truth.command.mode"] == Mode.LAND)]
    assert np.abs(np.diff(descent, axis=0)).max() * 500 < 1.1 * flight.summary["speed_max"]


def test_a_vehicle_that_leaves_the_fence_unawares_has_not_completed():
    drift = {"kind": "sensor-drift", "sensor": "mocap", "at": 4, "rate": [0.3, 0, 0]}
    overrides = {"sensors.suite": "mocap", "controller.geofence.radius": 2}
    flight = rotorloop.simulate({"faults": [drift]}, overrides)
    assert flight.summary["outcome"] == "aborted"
    assert f"left the geofence by {radius(flight).max() - 2:.2g} m" in flight.summary["reason"]
