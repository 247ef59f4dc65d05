import numpy as np
import pytest
from fault_cases import CASES
from support import VEHICLES, errors

import rotorloop


def demo(*faults, **overrides):
    return rotorloop.simulate(
        "demo", {"faults": faults} | {k.replace("__", "."): v for k, v in overrides.items()}
    )


@pytest.mark.parametrize("vehicle", VEHICLES)
@pytest.mark.parametrize(("suite", "fault", "expected"), CASES)
def test_every_fault_ends_in_continued_flight_or_a_named_outcome(vehicle, suite, fault, expected):
    flight = demo(fault | {"at": 11}, sensors__suite=suite, vehicle__preset=vehicle)
    assert (flight.summary["outcome"], flight.summary["failsafe"]) == expected
    assert flight.position[-1, 2] < 0.3
    first_text = {event["kind"]: event["text"] for event in reversed(flight.events)}
    assert first_text["fault"].startswith(fault["kind"])
    assert first_text.get("failsafe", "None").startswith(str(expected[1]))


def test_a_push_and_a_payload_follow_newtons_law():
    faults = [
        {"kind": "push", "at": 1, "duration": 0.5, "force": [0, 8.68, 0], "moment": [0, 0, 2]},
        {"kind": "payload", "at": 2, "mass": 4.34},
        {"kind": "push", "at": 3, "duration": 0.5, "force": [8.68, 0, 0]},
    ]
    flight = rotorloop.simulate("tumble", {"faults": faults, "initial.angular_velocity": [0, 0, 0]})
    np.testing.assert_allclose(flight.velocity[-1], [0.5, 1, 0])
    np.testing.assert_allclose(flight.angular_velocity[-1], [0, 0, 1])


@pytest.mark.parametrize("delay", [0, 1, 3])
def test_commands_act_exactly_their_delay_later(delay):
    flight = demo(
        {"kind": "command-delay", "at": 4, "duration": 1, "delay": 0.008}, controller__delay=delay
    )
    age = flight["truth.tick"] - flight["truth.command.tick"]
    assert set(age[delay:2000]) == set(age[2500 + delay :]) == {delay}
    assert set(age[2004 + delay : 2500]) == {delay + 4}
    assert (np.diff(flight["truth.command.tick"]) >= 0).all()  # an overtaken command never acts


def test_commands_are_dropped_as_often_as_asked():
    flight = demo({"kind": "command-drop", "at": 0, "probability": 0.3})
    assert np.mean(np.diff(flight["truth.command.tick"]) == 0) == pytest.approx(0.3, abs=0.015)


def test_the_plant_holds_the_last_command_and_then_stops_the_motors():
    motors = demo({"kind": "command-drop", "at": 10})["truth.command.motors"]
    assert (motors[5000:5125] == motors[5000]).all()
    assert motors[5000].min() > 0.5
    assert not motors[5125:].any()


@pytest.mark.parametrize("sensor", ["imu", "mocap"])
def test_it_never_arms_without_its_sensors(sensor):
    flight = demo({"kind": "sensor-silent", "at": 0, "sensor": sensor})
    assert flight.summary["outcome"] == "failsafe"
    assert not flight.rotors.any()


@pytest.mark.parametrize("suite", ["state", "mocap", "gnss"])
def test_after_a_crash_the_controller_stops_the_motors(suite):
    flight = demo({"kind": "payload", "at": 11, "mass": 15}, sensors__suite=suite)
    assert (flight.summary["outcome"], flight.summary["failsafe"]) == ("crashed", "crash")
    assert not flight["truth.command.motors"][-100:].any()


def test_a_fault_with_a_duration_ends():
    flight = demo({"kind": "motor", "at": 9, "duration": 2, "motor": 3, "thrust": 0.6})
    assert errors(flight)[(flight.t > 9) & (flight.t < 12)].max() > 0.02
    assert (
        np.ptp(flight["truth.command.motors"][(flight.t > 14) & (flight.t < 22)].mean(axis=0))
        < 0.01
    )
