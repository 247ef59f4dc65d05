"""Runs an autopilot's program for one flight, in a private folder and on ports of its own."""

import contextlib
import ctypes
import fcntl
import functools
import os
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from rotorloop.bus.address import runtime_home
from rotorloop.bus.child_process import describe_exit
from rotorloop.bus.log.files import back_up, create_unique
from rotorloop.controller.targets.base import ControllerError
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.text import printable
from rotorloop.simulation.autopilots.firmware import Firmware
from rotorloop.simulation.autopilots.tuning import Values

_MAX_INSTANCES = 100
_PR_SET_PDEATHSIG = 1
_OUTPUT = "output.txt"
_LAST_LINES = 8
_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")


def claim_instance(
    kind: type[Firmware], scenario: Scenario, resources: contextlib.ExitStack
) -> tuple[Firmware, Path]:
    """Open the first free instance's ports, and return it with its empty working folder.

    Instance 0 has the ports that users' own tools expect, so it is only for a free flight.
    """
    for instance in range(int(scenario.mission.autostart), _MAX_INSTANCES):
        folder = runtime_home() / f"{kind.name.lower()}-{instance}"
        with contextlib.ExitStack() as attempt, contextlib.suppress(OSError):
            lock = attempt.enter_context(folder.with_suffix(".lock").open("a"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            sockets = attempt.enter_context(contextlib.ExitStack())
            firmware = kind(scenario, instance, sockets)
            firmware.check_ports()
            shutil.rmtree(folder, ignore_errors=True)  # left by a flight that was killed
            folder.mkdir()
            attempt.callback(shutil.rmtree, folder, ignore_errors=True)
            resources.enter_context(attempt.pop_all())
            return firmware, folder
    raise ControllerError(f"the ports of all {_MAX_INSTANCES} instances of {kind.name} are taken")


@contextlib.contextmanager
def on_one_core(instance: int) -> Iterator[None]:
    """Keep this thread, and the programs that it starts, on one core: another for each instance.

    In lockstep only one side runs at a time, and waking an idle core takes longer than a step.
    """
    if sys.platform != "linux":
        yield
        return
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, {cores[instance % len(cores)]})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


class Program:
    """An autopilot's process, with any that it starts."""

    def __init__(self, path: Path, firmware: Firmware, folder: Path, values: Values) -> None:
        self._firmware, self._folder = firmware, folder
        die_with_parent = None
        if sys.platform == "linux":
            prctl = ctypes.CDLL(None).prctl
            die_with_parent = functools.partial(prctl, _PR_SET_PDEATHSIG, int(signal.SIGKILL), 0)
        command = firmware.command_line(path, folder, values)
        try:
            with (folder / _OUTPUT).open("wb") as output:
                self._process = subprocess.Popen(
                    command,
                    cwd=folder,
                    env=os.environ | firmware.environment(path, folder),
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    process_group=0,  # so that Ctrl-C reaches only us
                    preexec_fn=die_with_parent,
                )
        except OSError as error:
            raise ControllerError(f"{path} cannot be started: {error.strerror}") from None

    def cause_of_death(self, wait: float = 0.0) -> str | None:
        """Say how the process ended, or return None if it still runs after `wait` seconds."""
        try:
            return describe_exit(self._process.wait(wait))
        except subprocess.TimeoutExpired:
            return None

    def last_output(self) -> str:
        """Return the last lines that it printed, as the end of a message."""
        with (self._folder / _OUTPUT).open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - 4096, 0))
            text = _COLOUR.sub("", file.read().decode(errors="replace"))
        lines = [printable(line) for line in text.splitlines() if line.strip()][-_LAST_LINES:]
        return "\n  ".join(["\nIts last output:", *lines]) if lines else ""

    def stop(self) -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()

    def keep_logs(self, beside: Path) -> list[Path]:
        """Move the autopilot's own logs to the name of our log. An earlier one there is kept."""
        kept: list[Path] = []
        for log in sorted(self._folder.glob(self._firmware.log_pattern)):
            path = beside.with_suffix(log.suffix.lower())
            if not kept and path.is_file() and path != beside:
                back_up(path, "log")
            kept.append(create_unique(path))
            shutil.move(log, kept[-1])
        return kept
