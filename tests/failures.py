"""Kills or freezes one process of a real flight, and checks what follows."""

import contextlib
import json
import signal
import time
from pathlib import Path

import psutil
from support import HANG_TIMEOUT, launched, wait_until

import rotorloop

VICTIMS = ("plant", "controller", "recorder", "window", "launcher")


def nodes_of(launcher, count):
    """Wait until the launcher has `count` node processes, and return them by name."""

    def found():
        children = [(child.cmdline(), child) for child in psutil.Process(launcher.pid).children()]
        nodes = {
            arguments[4]: child
            for arguments, child in children
            if "rotorloop.launch.processes.child" in arguments
        }
        return len(nodes) == count and nodes

    return wait_until(found)


def are_gone(processes):
    with contextlib.suppress(psutil.NoSuchProcess):
        return all(not p.is_running() or p.status() == psutil.STATUS_ZOMBIE for p in processes)
    return False


def inject_failure(victim, signal_number, in_flight, clock, temp_folder):
    """Send a signal to one process, and check that the flight ends cleanly.

    Returns the seconds until the flight had ended, or had continued without its window.
    """
    arguments = ["fly", "--json", "--clock", clock, "--set", "duration=3600", "--log", "a.mcap"]
    if victim != "window":
        arguments.append("--headless")
    Path("a.mcap").unlink(missing_ok=True)
    with launched(*arguments) as launcher:
        nodes = nodes_of(launcher, 4 if victim == "window" else 3)
        try:
            if in_flight:
                next(line for line in launcher.stderr if "missed" in line)  # the first status line
            (launcher if victim == "launcher" else nodes[victim]).send_signal(signal_number)
            signalled_at = time.monotonic()
            if victim == "window":
                stderr = next(line for line in launcher.stderr if "going on without it" in line)
                seconds = time.monotonic() - signalled_at
                assert "the window" in stderr
                next(line for line in launcher.stderr if "missed" in line)
                launcher.send_signal(signal.SIGINT)
            wait_until(lambda: are_gone(nodes.values()))
            if victim != "window":
                seconds = time.monotonic() - signalled_at
            launcher.send_signal(signal.SIGCONT)
            output, stderr = launcher.communicate(timeout=HANG_TIMEOUT)
        finally:
            for node in nodes.values():
                with contextlib.suppress(psutil.NoSuchProcess):
                    node.kill()

    assert not list(temp_folder.glob("rotorloop-*/**/*"))
    if victim == "window":
        assert launcher.returncode == 130, stderr
    elif victim != "launcher" or signal_number == signal.SIGSTOP:
        cause = "froze" if signal_number == signal.SIGSTOP else "was killed by SIGKILL"
        assert launcher.returncode == 3, stderr
        assert json.loads(output)["reason"] == f"the {victim} {cause}", stderr
    if in_flight and victim != "recorder":
        flight = rotorloop.load("a.mcap")
        reason = flight.summary["reason"] if flight.summary else flight.events[-1]["text"]
        expected = "interrupted" if victim == "window" else victim
        assert expected in reason, reason
    return seconds
