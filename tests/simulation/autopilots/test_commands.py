"""`sim`, `fly`, `sweep` and `margins` with an autopilot, and what their processes leave behind."""

import signal
from pathlib import Path

import numpy as np
import pytest
from pd_loops import margins_of
from standins import control
from standins.flights import X500, StandIn, each_kind, has_ended, waypoints
from support import HANG_TIMEOUT, finished, launched, run, summary_of, wait_until

import rotorloop
from rotorloop import Refused

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("socket_folder")]

ENDLESS = {"mission.kind": "hover", "mission.duration": 3000}


def test_a_death_has_the_exit_status_of_a_failed_node():
    result = run("sim", *StandIn("px4", "dies").arguments({}), "--log", "a.mcap")
    assert result.returncode == 3
    assert "out of memory" in result.stderr
    assert "Traceback" not in result.stderr
    assert rotorloop.load("a.mcap").summary["outcome"] == "aborted"


@pytest.mark.parametrize(
    ("command", "quirk", "number"),
    [
        ("sim", "", signal.SIGINT),
        ("sim", "hangs", signal.SIGKILL),
        ("fly", "hangs", signal.SIGTERM),
        ("fly", "hangs", signal.SIGKILL),
    ],
)
def test_no_process_or_folder_outlives_a_flight_that_is_stopped(command, quirk, number):
    standin = StandIn("px4", quirk)
    options = ["--headless", "--speed", 0] * (command == "fly")
    with launched(command, *standin.arguments(ENDLESS), *options, "--log", "a.mcap") as flight:
        wait_until(lambda: standin.noted("hangs" if quirk else "armed"))
        flight.send_signal(number)
        flight.communicate(timeout=HANG_TIMEOUT)
    wait_until(lambda: has_ended(*standin.noted("pid")))
    if (command, number) != ("sim", signal.SIGKILL):  # then the next flight clears it
        assert not Path(*standin.noted("folder")).exists()
    if number != signal.SIGKILL:
        assert flight.returncode == 130
        assert rotorloop.load("a.mcap").summary["outcome"] == "aborted"
        assert Path("a.ulg").exists()


@each_kind
def test_two_flights_at_once_do_not_meet(kind):
    first, second = StandIn(kind), StandIn(kind)
    options = "--headless", "--speed", 1, "--json"
    with launched("fly", *first.arguments(ENDLESS), *options) as other:
        wait_until(lambda: first.noted("armed"))
        flight = second.fly(waypoints((1, 2, 1)))
        assert Path(*first.noted("folder")).is_dir()
        with rotorloop.connect(timeout=HANG_TIMEOUT) as operator:
            operator.speed(0)
            wait_until(lambda: operator.state()["mode"] == "mission")
            assert operator.state()["position"] == pytest.approx([0, 0, 2], abs=0.2)
            operator.end()
        assert finished(other)["autopilot"]["dropped"] == 0
    assert flight.summary["outcome"] == "completed"
    assert flight.position[-1] == pytest.approx([1, 2, 0], abs=0.1)
    assert first.noted("folder") != second.noted("folder")


def test_an_operator_commands_it_while_it_follows_our_setpoints(socket_folder):
    standin = StandIn("ardupilot")
    changes = ENDLESS | {"controller.parameters.ATC_ANG_RLL_P": 6}
    options = "--headless", "--speed", 0.001, "--bus", socket_folder, "--json"

    def advance(seconds):
        operator.single_step(round(800 * seconds))
        return wait_until(lambda: (state := operator.state())["paused"] and state)

    with (
        launched("fly", *standin.arguments(changes), *options) as flight,
        rotorloop.connect(socket_folder, timeout=HANG_TIMEOUT) as operator,
    ):
        operator.pause()
        operator.speed(0)
        assert advance(1)["mode"] == "take-off"
        for command, reason in [
            (lambda: operator.goto([1, 0, 2]), "ArduPilot is not following our setpoints"),
            (lambda: operator.gains(position=1), "ArduPilot has its own gains"),
            (lambda: operator.fault("sensor-silent", sensor="gnss"), "SIM_GPS"),
            (lambda: operator.parameters(ATC_ANG_PIT_P=5), "listed in controller.parameters"),
        ]:
            with pytest.raises(Refused, match=reason):
                command()
        assert advance(2.5)["mode"] == "mission"
        operator.goto([1, -1, 2.5])
        operator.parameters(ATC_ANG_RLL_P=5.5)
        operator.wind([1, 0, 0])
        assert advance(3.5)["position"] == pytest.approx([1, -1, 2.5], abs=0.15)
        assert [change[:2] for change in standin.noted("set")] == [["ATC_ANG_RLL_P", 5.5]]
        operator.land()
        operator.play()
        summary = finished(flight)
    assert (summary["outcome"], summary["reason"]) == ("completed", "landed")
    assert [Path(log) for log in summary["autopilot"]["logs"]] == [
        Path(summary["log"]).with_suffix(".bin")
    ]
    assert summary_of("replay", summary["log"])["digest"] == summary["digest"]


def test_a_sweep_varies_one_of_its_parameters():
    standin, gains = StandIn("px4"), [0.125, 1.0]
    table = rotorloop.sweep(
        {},
        {"controller.parameters.MC_ROLLRATE_P": gains},
        X500 | waypoints((0, 3, 2), (2, 0, 2)),
        controller=standin.controller,
        workers=1,
        timeout=HANG_TIMEOUT,
    )
    assert list(table["passed"]) == [True, False]
    assert "oscillated in roll" in table["reason"][1]
    assert sorted(values["MC_ROLLRATE_P"] for values in standin.noted("parameters")) == gains
    assert all(map(has_ended, standin.noted("pid")))


def test_margins_are_those_of_the_known_loops():
    lag, period, rate_gains = 0.02, 1 / 250, {"ROLL": 0.13, "PITCH": 0.2, "YAW": 0.4}
    changes = {"plant.rotors": "quadratic", "vehicle.rotor.inertia": 0}
    changes |= {"vehicle.motor.lag_up": lag, "vehicle.motor.lag_down": lag}
    for axis, gain in rate_gains.items():
        gains = {f"MC_{axis}RATE_P": gain, f"MC_{axis}RATE_I": 0.1, f"MC_{axis}_P": 5}
        changes |= {f"controller.parameters.{name}": value for name, value in gains.items()}
    result = summary_of("margins", *StandIn("px4").arguments(changes), "--no-search")

    frequency = np.geomspace(0.05, 100, 20_000)
    s = 2j * np.pi * frequency
    actuator = np.exp(-1.5 * period * s) / (1 + lag * s)  # a tick's delay, and the hold

    def position_loop(i):
        velocity = control.VELOCITY_GAINS[i] + control.INTEGRAL_GAINS[i] / s
        return velocity * (1 + control.POSITION_GAINS[i] / s) / s

    def rate_loop(axis, acceleration, outer):
        gyro = np.exp(-0.5 * period * s)  # it reads the mean over the last tick
        return gyro * acceleration * (rate_gains[axis] + 0.1 / s) / s * (1 + 5 / s * (1 + outer))

    # For a torque of 1, PX4 changes each thrust by 0.707 of its range, or in yaw by all of it.
    tilt = 4 * np.sqrt(0.5) * 8.549 * 0.174 / 0.02389  # rad/s^2, from the X500's data
    loops = {
        "roll": rate_loop("ROLL", tilt, position_loop(1)),
        "pitch": rate_loop("PITCH", tilt, position_loop(0)),
        "yaw": rate_loop("YAW", 4 * 0.1368 / 0.04389, 0),
        "thrust": position_loop(2),
    }
    for axis, loop in loops.items():
        found, expected = result[axis], margins_of(frequency, loop * actuator)
        assert found["crossover_hz"] == pytest.approx(expected["crossover_hz"], rel=0.02)
        assert found["phase_margin_deg"] == pytest.approx(expected["phase_margin_deg"], abs=1)
        assert found["gain_margin_db"] == pytest.approx(expected["gain_margin_db"], abs=0.5)
