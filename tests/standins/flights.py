"""Installs a stand-in where rotorloop looks for the real program, and flies with it."""

import contextlib
import json
import os
import shlex
import socket
import sys
import tempfile
from pathlib import Path

import numpy as np
import psutil
import pytest
from support import HANG_TIMEOUT, settings

import rotorloop
from rotorloop.bus.log.writer import LogWriter
from rotorloop.simulation.autopilots.ardupilot import firmware as ardupilot
from rotorloop.simulation.autopilots.px4 import firmware as px4
from rotorloop.simulation.run import run_sim
from rotorloop.simulation.start import start_controller

KINDS = ("px4", "ardupilot")
NAMES = {"px4": "PX4", "ardupilot": "ArduPilot"}
each_kind = pytest.mark.parametrize("kind", KINDS)

# The stand-in for PX4 can only estimate from sensors that are exact and on time.
X500 = {
    "vehicle.preset": "x500",
    "initial.position": [0, 0, 0],
    "sensors.noise_scale": 0,
    "sensors.gnss.delay": 0,
    "sensors.barometer.delay": 0,
}
HOVER = {"mission.kind": "hover", "mission.duration": 1}

_PROGRAMS = {"px4": "build/px4_sitl_default/bin/px4", "ardupilot": "build/sitl/bin/arducopter"}


def waypoints(*points):
    return {"mission.kind": "waypoints", "mission.points": [list(point) for point in points]}


class StandIn:
    """One stand-in, in a new folder under the current one. copter.py has the quirks."""

    def __init__(self, kind, quirk="", port_shift=0):
        self.folder = Path(tempfile.mkdtemp(prefix=f"{kind}-", dir=".")).resolve()
        self.controller = f"{kind}:{self.folder}"
        self.program, self._journal = self.folder / _PROGRAMS[kind], self.folder / "journal"
        self.program.parent.mkdir(parents=True)
        (self.program.parent.parent / "etc/init.d-posix").mkdir(parents=True)
        self._journal.touch()
        options = {"journal": str(self._journal), "quirk": quirk, "port_shift": port_shift}
        command = [
            *("env", f"STANDIN={json.dumps(options)}", f"PYTHONPATH={Path(__file__).parents[1]}"),
            *("OPENBLAS_NUM_THREADS=1", sys.executable, "-m", f"standins.{kind}"),
        ]
        self.program.write_text(f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n')
        self.program.chmod(0o755)

    def fly(self, overrides, log=None):
        return rotorloop.simulate({}, X500 | overrides, controller=self.controller, log=log)

    def arguments(self, overrides):
        """Return the options of a command that flies with it."""
        chosen = "--controller", self.controller, "--timeout", HANG_TIMEOUT
        return *chosen, *settings(X500 | overrides)

    def noted(self, key):
        """Return what it has noted under `key`, in all its flights."""
        lines = self._journal.read_text().split("\n")[:-1]
        return [entry[key] for entry in map(json.loads, lines) if key in entry]


def verdict(flight):
    return flight.summary["outcome"], flight.summary["reason"]


def autopilot_events(flight):
    return [event["text"] for event in flight.events if event["kind"] == "autopilot"]


def distances(flight, point):
    return np.linalg.norm(flight.position - point, axis=1)


def fly_with(job, timeout=HANG_TIMEOUT, log=None, once_listening=lambda: None):
    """Fly `job` in this process. Return its summary, and the error that ended it, if any."""
    with contextlib.ExitStack() as stack:
        target = stack.enter_context(start_controller(job, timeout, log))
        once_listening()
        sinks = [stack.enter_context(LogWriter(log, job.info("sim")))] if log else []
        return run_sim(job, target, sinks)


def move_ports(monkeypatch):
    """Move the ports of instance 0, which other runs may use, to free ones. Return the shift."""

    def is_free(port):
        with socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp:
            with contextlib.suppress(OSError):
                tcp.bind(("127.0.0.1", port))
                udp.bind(("127.0.0.1", port))
                return True
            return False

    shifts = range(11_000 + os.getpid() % 1000, 18_000, 1000)  # below the ports that Linux picks
    ports = 4560, 14030, 14280, 9002, 5762
    shift = next(shift for shift in shifts if all(is_free(port + shift) for port in ports))
    for module, name in ((px4, "SIMULATOR"), (ardupilot, "SIMULATOR"), (ardupilot, "TELEMETRY")):
        monkeypatch.setattr(module, f"{name}_PORT", getattr(module, f"{name}_PORT") + shift)
    monkeypatch.setattr(px4, "TELEMETRY_PORTS", [port + shift for port in px4.TELEMETRY_PORTS])
    return shift


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
