"""Flights across real processes."""

import json
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import HANG_TIMEOUT, ROTORLOOP, run, settings, summary_of

import rotorloop

LOCKSTEP = ("fly", "--headless", "--clock", "lockstep")
EVENTFUL = """
duration = 5
sensors.suite = "gnss"
initial.position = [0, 0, 9]
mission = { kind = "circle", center = [-2, 0, 9] }
world = { wind = [2, 0, 0], turbulence = 0.5, gusts = [{ at = 1, velocity = [0, 3, 0] }] }
commands = [{ at = 3, action = "hold" }]
faults = [
    { kind = "command-drop", at = 0.5, probability = 0.2 },
    { kind = "command-delay", at = 1, duration = 1, delay = 0.006 },
    { kind = "sensor-jump", at = 0, sensor = "gnss", offset = 5 },
    { kind = "motor", at = 2, motor = 1, thrust = 0.8 },
]
"""


@pytest.mark.parametrize("delay", [0, 1])
def test_lockstep_is_sim_bit_for_bit_with_noise_wind_and_faults(delay):
    Path("eventful.toml").write_text(EVENTFUL)
    summary = summary_of(*LOCKSTEP, "eventful.toml", "--set", f"controller.delay={delay}")
    simulated = rotorloop.simulate("eventful.toml", {"controller.delay": delay})
    assert summary["digest"] == simulated.summary["digest"]

    logged = rotorloop.load(summary["log"])
    assert logged.events == simulated.events
    for name in set(simulated.signals) - {"control.compute"}:
        np.testing.assert_array_equal(logged[name], simulated[name], err_msg=name)
    assert summary["timing"]["ticks"] == len(logged["timing.latency"]) == 2501
    latency = 1e6 * logged["timing.latency"]
    assert summary["timing"]["latency_us"]["p50"] == pytest.approx(np.median(latency), rel=0.02)


def test_another_seed_gives_another_digest():
    digests = {
        rotorloop.simulate("demo", {"seed": s, "duration": 1}).summary["digest"]
        for s in (1, 1, 2, 3)
    }
    assert len(digests) == 3


def test_real_time_is_sim_bit_for_bit_when_no_deadline_is_missed():
    # Each answer has a whole second, which no load on the machine uses up.
    overrides = {
        "duration": 2,
        "controller.rate": 100,
        "controller.delay": 100,
        "initial.position": [0, 0, 90],
    }
    summary = summary_of("fly", "--headless", *settings(overrides))
    assert (summary["timing"]["clock"], summary["timing"]["missed"]) == ("realtime", 0)
    assert summary["timing"]["real_time_factor"] <= 1
    assert summary["digest"] == rotorloop.simulate("demo", overrides).summary["digest"]


@pytest.mark.slow
def test_it_flies_in_a_folder_full_of_the_users_own_modules(socket_folder):
    for name in ("controller", "launch", "plant", "bus", "random", "zmq"):
        Path(f"{name}.py").write_text("raise SystemExit('the user\\'s file was imported')")
    result = run(*LOCKSTEP, "--set", "duration=1", "--csv", "out.csv")
    assert result.returncode == 0, result.stderr
    assert result.stdout.startswith("demo: completed after 1.0 s")
    assert len(Path("out.csv").read_text().splitlines()) == 502
    assert len(list(Path("logs").glob("demo-*.mcap"))) == 1
    assert not list(socket_folder.glob("*/*"))


@pytest.mark.slow
def test_a_silent_imu_does_not_hang_lockstep():
    fault = 'faults=[{kind="sensor-silent",sensor="imu",at=0.5}]'
    summary = summary_of(*LOCKSTEP, "--set", fault, "--set", "initial.position=[0,0,2]", status=1)
    assert (summary["outcome"], summary["failsafe"]) == ("crashed", "imu-lost")


@pytest.mark.slow
@pytest.mark.parametrize("command", [("sim",), LOCKSTEP])
def test_a_flight_that_diverges_ends_with_its_cause_and_keeps_its_log(command):
    summary = summary_of(
        *command, "ellipse", "--set", "controller.gains.rate=5000", "--log", "a.mcap", status=1
    )
    assert summary["outcome"] == "aborted"
    assert "diverged" in summary["reason"]
    flight = rotorloop.load("a.mcap")
    assert flight.t[-1] == summary["duration"] > 0
    assert np.isfinite(flight.angular_velocity).all()


def test_a_state_that_runs_away_ends_the_flight_before_it_is_logged():
    overrides = {
        "controller.gains.velocity": 1e9,
        "initial.position": [0, 0, 1],
        "mission.kind": "hover",
    }
    flight = rotorloop.simulate("ellipse", overrides | {"mission.position": [0, 0, 2]})
    assert flight.summary["outcome"] == "aborted"
    assert "non-finite" in flight.summary["reason"]
    assert np.isfinite(flight.velocity).all()


@pytest.mark.slow
def test_ctrl_c_stops_every_node_and_keeps_the_log():
    command = [
        *ROTORLOOP,
        "fly",
        "--headless",
        "--json",
        "--set",
        "duration=600",
        "--log",
        "a.mcap",
    ]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as launcher:
        next(line for line in launcher.stderr if "missed" in line)  # the first status line
        launcher.send_signal(signal.SIGINT)
        output, _ = launcher.communicate(
            timeout=HANG_TIMEOUT
        )  # the nodes hold the pipe until they end
    summary = json.loads(output)
    assert (launcher.returncode, summary["outcome"], summary["reason"]) == (
        130,
        "aborted",
        "interrupted",
    )
    assert len(rotorloop.load("a.mcap").t) == summary["timing"]["ticks"]
