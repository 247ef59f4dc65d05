"""Helpers that several test files share."""

import contextlib
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from rotorloop.bus.messages import Command, Truth
from rotorloop.kernels.structs import dtype
from rotorloop.plant.stepper import Stepper
from rotorloop.scenario.load import load_scenario

PROJECT = Path(__file__).parent.parent
VEHICLES = ("heavy", "hummingbird", "crazyflie")
MASSES = {"heavy": 4.34, "hummingbird": 0.716, "crazyflie": 0.03}
ROTORLOOP = [sys.executable, "-P", "-m", "rotorloop"]
HANG_TIMEOUT = 240  # s; only a hang takes this long, even when compiling on a loaded machine


def rotation(quaternion):
    return Rotation.from_quat(np.array(quaternion), scalar_first=True)


def errors(flight):
    """Return the distance from the reference at each tick."""
    return np.linalg.norm(flight.position - flight.reference, axis=1)


def rms_after(flight, start):
    return np.sqrt(np.mean(errors(flight)[flight.t >= start] ** 2))


def open_loop(overrides, motors):
    """Return the plant's truth at each tick, with the motors held at one command from t = 0."""
    defaults = {"controller.delay": 0, "world.ground": False}
    stepper = Stepper(load_scenario({}, defaults | overrides))
    rows = bytearray()
    flying = True
    while flying:
        stepper.sense()
        stepper.deliver(Command(tick=stepper.plant.tick, motors=tuple(motors)))
        flying = stepper.advance()
        rows += stepper.truth
    return np.frombuffer(rows, dtype(Truth))


def settings(overrides):
    """Return `overrides` as `--set` arguments."""
    return [
        argument for key, value in overrides.items() for argument in ("--set", f"{key}={value}")
    ]


def run(*arguments, **options):
    """Run the command line in a process of its own, and wait for it."""
    command = [*ROTORLOOP, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=HANG_TIMEOUT, **options)


def summary_of(*arguments, status=0):
    """Run the command line with --json, check its exit status, and return its summary."""
    result = run(*arguments, "--json")
    assert result.returncode == status, result.stderr
    return json.loads(result.stdout)


@contextlib.contextmanager
def launched(*arguments, prefix=()):
    """Run the command line in the background. It is killed, if need be, when the block ends."""
    command = [*prefix, *ROTORLOOP, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def finished(process, status=0):
    """Wait for a command that was `launched` with --json, and return its summary."""
    output, stderr = process.communicate(timeout=HANG_TIMEOUT)
    assert process.returncode == status, stderr
    return json.loads(output)


def wait_until(condition):
    """Poll `condition` until it gives a true value, and return that value."""
    deadline = time.monotonic() + HANG_TIMEOUT
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return result
