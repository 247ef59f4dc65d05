"""The stack survives its own failures. benchmarks/bench_failures.py times every combination."""

import contextlib
import json
import os
import resource
import signal
from pathlib import Path

import numpy as np
import psutil
import pytest
from failures import are_gone, inject_failure, nodes_of
from qt_support import needs_qt
from support import HANG_TIMEOUT, finished, launched, run, summary_of, wait_until

import rotorloop
from rotorloop.launch.processes.placement import Scheduling, claim_core

pytestmark = pytest.mark.slow

KILL, FREEZE = signal.SIGKILL, signal.SIGSTOP
LOCKSTEP = ("fly", "--headless", "--clock", "lockstep", "--timeout", HANG_TIMEOUT)


@pytest.mark.parametrize(
    ("victim", "signal_number", "in_flight", "clock"),
    [
        ("plant", KILL, True, "realtime"),
        ("plant", FREEZE, False, "lockstep"),
        ("controller", KILL, False, "realtime"),
        ("controller", FREEZE, True, "realtime"),
        ("recorder", KILL, True, "realtime"),
        ("recorder", FREEZE, True, "lockstep"),
        pytest.param("window", KILL, True, "lockstep", marks=needs_qt),
        ("launcher", KILL, True, "realtime"),
        ("launcher", FREEZE, False, "lockstep"),
    ],
)
def test_a_dead_or_frozen_process_is_named_and_nothing_is_left(
    victim, signal_number, in_flight, clock, socket_folder
):
    assert inject_failure(victim, signal_number, in_flight, clock, socket_folder) < HANG_TIMEOUT


def test_after_everything_is_killed_the_log_opens_and_the_next_flight_clears_up(socket_folder):
    with launched("fly", "--headless", "--set", "duration=600", "--log", "a.mcap") as launcher:
        nodes = nodes_of(launcher, 3)
        with rotorloop.connect(timeout=HANG_TIMEOUT) as operator:
            operator.wait(1.0)
            assert not psutil.Process(launcher.pid).net_connections("tcp")
            assert not any(node.net_connections("tcp") for node in nodes.values())
            with pytest.warns(rotorloop.InputWarning, match="cut short"):
                reached = wait_until(lambda: len(rotorloop.load("a.mcap").t))  # while it is flying
        for process in (launcher, *nodes.values()):
            process.kill()
        wait_until(lambda: are_gone(nodes.values()))
    with pytest.warns(rotorloop.InputWarning, match="cut short"):
        flight = rotorloop.load("a.mcap")
    assert len(flight.t) >= reached
    np.testing.assert_array_equal(flight["truth.tick"], np.arange(len(flight.t)))
    assert list(socket_folder.glob("*/flight-*"))
    summary_of(*LOCKSTEP, "--set", "duration=0.1")
    assert not list(socket_folder.glob("*/*"))


@pytest.mark.parametrize("command", [("sim",), LOCKSTEP], ids=["sim", "fly"])
def test_a_disk_that_fills_in_flight_is_reported(command):
    summary_of(*command, "--set", "duration=0.01")  # so that there is nothing left to compile
    limit = (2**20, 2**20)
    result = run(
        *command,
        "--log",
        "a.mcap",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit),
    )
    assert result.returncode == 3
    assert "cannot write a.mcap: File too large" in result.stderr
    assert "Traceback" not in result.stderr


def test_four_flights_at_once_load_both_cores_and_do_not_cross(socket_folder):
    with contextlib.ExitStack() as stack:
        arguments = (*LOCKSTEP, "--json", "--set", "duration=3", "--set")
        flights = [stack.enter_context(launched(*arguments, f"seed={seed}")) for seed in range(4)]
        summaries = [finished(flight) for flight in flights]
    for seed, summary in enumerate(summaries):
        expected = rotorloop.simulate("demo", {"duration": 3, "seed": seed})
        assert summary["digest"] == expected.summary["digest"]
        np.testing.assert_array_equal(rotorloop.load(summary["log"]).position, expected.position)


def test_flights_side_by_side_never_share_a_core():
    with contextlib.ExitStack() as stack:
        claims = [stack.enter_context(claim_core(Scheduling())) for _ in range(os.cpu_count() + 1)]
    cores = [claim.core for claim in claims if claim.core is not None]
    assert len(set(cores)) == len(cores) < len(claims)


def test_a_node_started_by_hand_can_be_suspended_in_lockstep(socket_folder):
    arguments = ("--clock", "lockstep", "--set", "duration=1", "--json", "--log", "a.mcap")
    Path("stops.py").write_text(
        "import os, signal\n"
        "class Controller:\n"
        "    def __init__(self, vehicle): pass\n"
        "    def step(self, sensors, setpoint):\n"
        "        if sensors.tick == 100: os.kill(os.getpid(), signal.SIGSTOP)\n"
        "        return [0.1] * 4\n"
    )
    with (
        launched("node", "controller", *arguments, "--controller", "stops.py") as controller,
        launched("node", "plant", *arguments) as plant,
        launched("node", "recorder", *arguments) as recorder,
    ):
        wait_until(lambda: psutil.Process(controller.pid).status() == psutil.STATUS_STOPPED)
        # This is longer than the default --timeout of `fly`.
        _, alive = psutil.wait_procs([psutil.Process(plant.pid)], timeout=3.5)
        assert alive
        controller.send_signal(signal.SIGCONT)
        digest = finished(plant)["digest"]
        assert recorder.wait(HANG_TIMEOUT) == controller.wait(HANG_TIMEOUT) == 0
    assert rotorloop.load("a.mcap").summary["digest"] == digest
    assert not [path for path in socket_folder.rglob("*") if path.is_socket()]


def test_a_stall_in_real_time_is_counted_and_replays_to_the_same_digest():
    Path("stalls.py").write_text(
        "import time\n"
        "class Controller:\n"
        "    def __init__(self, vehicle): pass\n"
        "    def step(self, sensors, setpoint):\n"
        "        time.sleep(1.0 * (sensors.tick == 3))\n"
        "        return [0.6 + 0.001 * sensors.tick] * 4\n"
    )
    keys = ["controller.rate=20", "duration=2", "initial.position=[0,0,50]"]
    arguments = ("--controller", "stalls.py", "--timeout", HANG_TIMEOUT, "--json")
    summary = json.loads(
        run("fly", "--headless", *arguments, *(f"--set={key}" for key in keys)).stdout
    )
    flight = rotorloop.load(summary["log"])
    assert flight["timing.missed"][4:8].all()
    assert summary["timing"]["missed"] == flight["timing.missed"].sum()
    assert summary["timing"]["latency_us"]["max"] > 1e6
    result = summary_of("replay", summary["log"])
    assert (result["digest"], result["missed"]) == (summary["digest"], summary["timing"]["missed"])
