"""Kills or freezes one process of a real flight, and checks what follows."""

import contextlib
import json
import signal
import time
from pathlib import Path

import psutil
from support import PATIENCE, launched, wait_until

import rotorloop

VICTIMS = ("plant", "controller", "recorder", "window", "launcher")


def nodes_of(launcher, count):
    """By name, once that many have started."""

    def found():
        children = [(child.cmdline(), child) for child in psutil.Process(launcher.pid).children()]
        nodes = {
            words[4]: child
            for words, child in children
            if "rotorloop.launch.processes.child" in words
        }
        return len(nodes) == count and nodes

    return wait_until(found)


def are_gone(processes):
    with contextlib.suppress(psutil.NoSuchProcess):
        return all(not p.is_running() or p.status() == psutil.STATUS_ZOMBIE for p in processes)
    return False


def provoke(victim, how, flying, clock, temporary):
    """Returns the seconds until the flight had ended, or had gone on without its window."""
    words = ["fly", "--json", "--clock", clock, "--set", "duration=3600", "--log", "a.mcap"]
    words += ["--headless"] * (victim != "window")
    Path("a.mcap").unlink(missing_ok=True)
    with launched(*words) as launcher:
        nodes = nodes_of(launcher, 3 + (victim == "window"))
        try:
            if flying:
                next(line for line in launcher.stderr if "missed" in line)  # the first status line
            (launcher if victim == "launcher" else nodes[victim]).send_signal(how)
            since = time.monotonic()
            if victim == "window":
                said = next(line for line in launcher.stderr if "going on without it" in line)
                seconds = time.monotonic() - since
                assert "the window" in said
                next(line for line in launcher.stderr if "missed" in line)
                launcher.send_signal(signal.SIGINT)
            wait_until(lambda: are_gone(nodes.values()))
            if victim != "window":
                seconds = time.monotonic() - since
            launcher.send_signal(signal.SIGCONT)
            output, said = launcher.communicate(timeout=PATIENCE)
        finally:
            for node in nodes.values():
                with contextlib.suppress(psutil.NoSuchProcess):
                    node.kill()

    assert not list(temporary.glob("rotorloop-*/**/*"))
    if victim == "window":
        assert launcher.returncode == 130, said
    elif victim != "launcher" or how == signal.SIGSTOP:
        what = "froze" if how == signal.SIGSTOP else "was killed by SIGKILL"
        assert (launcher.returncode, json.loads(output)["reason"]) == (3, f"the {victim} {what}"), (
            said
        )
    if flying and victim != "recorder":
        flight = rotorloop.load("a.mcap")
        reason = flight.summary["reason"] if flight.summary else flight.events[-1]["text"]
        assert victim.replace("window", "interrupted") in reason, reason
    return seconds
