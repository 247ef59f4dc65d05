"""Commands from an operator, through the Python client."""

import contextlib

import numpy as np
import pytest
from support import HANG_TIMEOUT, finished, launched, summary_of, wait_until

import rotorloop
from rotorloop import Refused


@contextlib.contextmanager
def paused_flight(folder, *arguments):
    arguments = (
        "--headless",
        "--speed",
        "0.001",
        "--bus",
        folder,
        "--json",
        "--timeout",
        HANG_TIMEOUT,
        *arguments,
    )
    with (
        launched("fly", *arguments) as flight,
        rotorloop.connect(folder, timeout=HANG_TIMEOUT) as operator,
    ):
        operator.pause()
        operator.speed(0)
        yield flight, operator


def advance(operator, seconds):
    """Run a paused flight for `seconds`, and return its state."""
    operator.single_step(round(500 * seconds))
    return wait_until(lambda: (state := operator.state())["paused"] and state)


@pytest.mark.slow
@pytest.mark.parametrize("controller", ["python", "native"])
def test_a_manual_flight_follows_its_commands_and_replays_exactly(socket_folder, controller):
    with paused_flight(socket_folder, "free-flight", "--controller", controller) as (flight, op):
        assert advance(op, 1)["mode"] == "disarmed"
        with pytest.raises(Refused, match="take off first"):
            op.goto([1, 0, 1])
        op.arm()
        state = advance(op, 1)
        assert (state["mode"], state["on_ground"]) == ("armed", True)
        op.take_off(1.5)
        assert advance(op, 3.5)["position"] == pytest.approx([0, 0, 1.5], abs=0.02)
        op.goto(np.array([1, -1, 2]), yaw=0.5)
        op.nudge([0, 0.5, 0])
        assert advance(op, 3)["position"] == pytest.approx([1, -0.5, 2], abs=0.02)
        tuned_at = op.gains(position=1.0, rate=[18, 18, 8])
        stepped_at = op.step([0, 0, 0.1])
        advance(op, 2)
        op.wind([3, 0, 0], turbulence=0.3)
        op.gust([0, 2, 0], duration=0.5)
        op.fault("motor", motor=2, thrust=0.8)
        op.fault("command-delay", delay=0.004, duration=0.5)
        op.resume()
        assert advance(op, 1)["mode"] == "mission"
        mended_at = op.mend()
        op.land()
        state = advance(op, 8)
        assert (state["mode"], state["on_ground"]) == ("disarmed", True)
        op.end()
        summary = finished(flight)
    assert (summary["outcome"], summary["reason"]) == ("completed", "the operator ended it")

    log = rotorloop.load(summary["log"])
    tick = round(500 * tuned_at)
    assert list(np.flatnonzero(log["sensors.setpoint.gains.present"])) == [tick]
    # Errors decay at the new position gain, 1/s, and at the velocity gain, 4/s.
    remaining_error = 0.1 * (4 * np.exp(-1.0) - np.exp(-4.0)) / 3
    assert 2.1 - log.position[round(500 * (stepped_at + 1)), 2] == pytest.approx(
        remaining_error, abs=0.005
    )
    tick = round(500 * mended_at)
    speed_ratio = (
        log.rotors[:, 1]
        / (log["truth.command.motors"][:, 1] + 1e-9)
        / log.scenario["vehicle"]["motor"]["max_speed"]
    )
    assert np.mean(speed_ratio[tick - 200 : tick]) == pytest.approx(0.8**0.5, abs=0.02)
    assert np.mean(speed_ratio[tick + 200 : tick + 400]) == pytest.approx(1, abs=0.02)
    assert np.mean(log["truth.wind"][tick:, 0]) == pytest.approx(3, abs=1)
    assert any("goto refused" in event["text"] for event in log.events)

    assert summary_of("replay", summary["log"])["digest"] == summary["digest"]
    assert summary_of("replay", summary["log"], "--controller", "python")["confirmed"]


@pytest.mark.slow
def test_what_cannot_be_done_is_refused_with_a_reason(socket_folder):
    with paused_flight(socket_folder, "--set", "initial.position=[0,0,2]") as (flight, op):
        for command, reason in [
            (lambda: op.goto([0, 0, -1]), "under the ground"),
            (lambda: op.goto([0, 0]), "list of 3 numbers"),
            (lambda: op.goto([0, 0, np.nan]), "finite"),
            (lambda: op.take_off(), "already flying"),
            (lambda: op.step([1, 0, 0]), "starts from rest"),
            (lambda: op.gains(postion=1), "did you mean position"),
            (lambda: op.gains(rate=-1), "at least 0"),
            (lambda: op.fault("motr", motor=1), "did you mean motor"),
            (lambda: op.fault("sensor-silent", sensor="gnss"), "not in the mocap suite"),
            (lambda: op.fault("payload", mass=-9), "has only"),
            (lambda: op.wait(1), "paused"),
        ]:
            with pytest.raises(Refused, match=reason):
                command()
        op.stop()
        advance(op, 0.1)
        with pytest.raises(Refused, match="stopped in the air"):
            op.take_off()
        op.play()
        summary = finished(flight, status=1)
    assert summary["outcome"] == "crashed"
    assert [r["action"] for r in rotorloop.load(summary["log"]).requests] == [
        "pause",
        "speed",
        "stop",
        "single-step",
        "play",
    ]


@pytest.mark.slow
def test_real_time_cannot_be_paused_and_an_early_take_off_waits_for_the_estimator(socket_folder):
    with (
        launched("fly", "free-flight", "--headless", "--json", "--timeout", HANG_TIMEOUT) as flight,
        rotorloop.connect(timeout=HANG_TIMEOUT) as operator,
    ):
        assert operator.take_off() >= 0.5
        with pytest.raises(Refused, match="--clock lockstep"):
            operator.pause()
        operator.end()
        flight.wait(HANG_TIMEOUT)
    with pytest.raises(rotorloop.InputError, match="no flight is running"):
        rotorloop.connect(timeout=0)


def test_replay_names_the_first_tick_that_differs():
    rotorloop.simulate("demo", {"duration": 2}, log="a.mcap")
    push = 'faults=[{kind="push",at=1.5,force=[1,0,0]}]'
    result = summary_of("replay", "a.mcap", "--set", push, status=1)
    assert result["first_tick"] == 751
    assert result["digest"] != result["logged_digest"]
