import numpy as np
import pytest
from support import VEHICLES, errors

import rotorloop
from rotorloop.bus.messages import Mode

DERIVATIVES = ["position", "velocity", "acceleration", "jerk", "snap"]


def assert_smooth(flight, ticks):
    """Each of position to jerk is the integral of the next, so none of them jumps."""
    values = [flight[f"sensors.setpoint.{name}"][ticks] for name in DERIVATIVES]
    yaw_values = [
        flight[f"sensors.setpoint.{name}"][ticks]
        for name in ("yaw", "yaw_rate", "yaw_acceleration")
    ]
    for chain in (values, yaw_values):
        for value, rate in zip(chain, chain[1:], strict=False):  # noqa: RUF007
            mismatch = np.diff(value, axis=0) - 0.001 * (rate[1:] + rate[:-1])
            assert np.abs(mismatch).max() <= 1e-4 * max(np.abs(value).max(), 1)


def test_a_circle_starts_east_of_its_centre_and_runs_counter_clockwise():
    mission = {"kind": "circle", "center": [1, 2, 3], "radius": 1.5, "period": 5}
    flight = rotorloop.simulate({"mission": mission, "initial": {"position": [2.5, 2, 3]}})
    angle = 2 * np.pi * flight.t / 5
    expected = np.c_[1 + 1.5 * np.cos(angle), 2 + 1.5 * np.sin(angle), 3 + 0 * angle]
    np.testing.assert_allclose(flight.reference, expected, atol=1e-12)
    assert flight.t[-1] == 10  # two laps


def test_a_figure_of_eight_crosses_itself_at_its_centre():
    flight = rotorloop.simulate("demo", {"initial.position": [0, 0, 2], "duration": 8})
    x, y, z = flight.reference.T
    np.testing.assert_allclose(x**4, 4 * (x**2 - y**2), atol=1e-12)  # Gerono's lemniscate
    assert (x.min(), x.max(), y.max()) == pytest.approx((-2, 2, 1))
    assert (z == 2).all()


def test_a_duration_keeps_an_endless_mission_going():
    flight = rotorloop.simulate({"duration": 40})
    assert flight.t[-1] == 40
    np.testing.assert_allclose(flight.position[-1], [0, 0, 2], atol=0.005)


def test_a_mission_that_ends_in_the_air_before_the_flight_does_holds():
    overrides = {"initial.position": [0, 0, 2], "mission.duration": 3, "duration": 10}
    flight = rotorloop.simulate("demo", overrides)
    assert flight["truth.command.mode"][-1] == Mode.HOLD
    assert np.ptp(flight.reference[flight.t > 7], axis=0).max() == 0


@pytest.mark.parametrize("vehicle", VEHICLES)
@pytest.mark.parametrize("at", [1.5, 9.3, 10.1])
def test_modes_change_in_mid_manoeuvre_with_no_jump_in_the_setpoint(vehicle, at):
    commands = [
        {"at": at, "action": "hold"},
        {"at": at + 0.4, "action": "goto", "position": [4, -3, 3], "yaw": 8.0},
        {"at": at + 2, "action": "land"},
        {"at": at + 3, "action": "resume"},
        {"at": at + 14, "action": "land"},
    ]
    mission = {"period": 5, "yaw_rate": 0.5, "duration": 30}
    flight = rotorloop.simulate(
        "demo", {"vehicle.preset": vehicle, "commands": commands, "mission": mission}
    )
    assert flight.summary["reason"] == "landed"
    modes = [event["text"] for event in flight.events if event["kind"] == "mode"]
    assert modes[-5:] == ["hold", "land", "mission", "land", "disarmed"]
    assert_smooth(flight, flight["sensors.setpoint.mode"] != Mode.DISARMED)
    assert errors(flight).max() < 0.06


def test_goto_arrives_within_the_limits_at_the_commanded_yaw():
    command = {"at": 1, "action": "goto", "position": [60, 0, 12], "yaw": 2 * np.pi - 1}
    flight = rotorloop.simulate(
        {"commands": [command], "duration": 25}, {"initial.position": [0, 0, 2]}
    )
    np.testing.assert_allclose(flight.position[-1], [60, 0, 12], atol=0.005)
    assert flight["sensors.setpoint.yaw"][-1] == pytest.approx(-1)
    assert 7 < np.linalg.norm(flight["sensors.setpoint.velocity"], axis=1).max() <= 10


def test_a_long_climb_and_descent_cruise_at_their_limit_without_a_jump():
    flight = rotorloop.simulate({"mission": {"position": [0, 0, 90], "duration": 1}})
    assert flight.summary["reason"] == "landed"
    assert np.abs(flight["sensors.setpoint.velocity"]).max() == pytest.approx(3, rel=0.02)
    assert flight.t[-1] < 2 * 90 / 3 + 10
    assert_smooth(flight, flight["sensors.setpoint.mode"] != Mode.DISARMED)


def test_it_takes_off_again_after_landing():
    commands = [{"at": 9, "action": "land"}, {"at": 16, "action": "resume"}]
    flight = rotorloop.simulate("demo", {"commands": commands})
    ground = [event["text"].split()[0] for event in flight.events if event["kind"] == "ground"]
    assert ground == ["lifted", "touched", "lifted", "touched"]
    assert flight.summary["outcome"] == "completed"
    assert (flight["sensors.setpoint.mode"] == Mode.MISSION).sum() == pytest.approx(16 * 500, abs=2)


def test_stop_cuts_the_motors():
    flight = rotorloop.simulate("demo", {"commands": [{"at": 9, "action": "stop"}]})
    assert flight.summary["outcome"] == "crashed"
    assert not flight["truth.command.motors"][flight.t > 9].any()
