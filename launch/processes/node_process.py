"""The supervisor's handle on one node's process."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from multiprocessing import Pipe
from typing import Any

import psutil

from rotorloop.bus.child_process import cause_of_death
from rotorloop.bus.messages import Summary
from rotorloop.launch.processes.child import FROZEN

_SILENT = 60.0  # s without a word; long, because a loaded machine must not look like a hang


def start_python(
    module: str, arguments: list[str], descriptors: list[int]
) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        # -P keeps the user's folder, with its own launch.py or random.py, off the import path.
        [sys.executable, "-P", "-m", module, *arguments, *map(str, descriptors)],
        pass_fds=descriptors,
        stdin=subprocess.DEVNULL,
        stdout=2,  # standard output is for the summary alone
        env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
        process_group=0,  # Ctrl-C reaches the supervisor, which stops them in order
    )


class NodeProcess:
    def __init__(self, name: str, brief: int) -> None:
        self.name = name
        self.ready = self.compiling = self.done = False
        self.status: dict[str, Any] = {}
        self.cpu = 0.0  # its share of a core since it was let go
        self.summary: Summary | None = None
        self.failure: str | None = None  # its own
        self.complaint: str | None = None  # about a peer
        self.line, theirs = Pipe()
        with theirs:
            self._process = start_python(
                "rotorloop.launch.processes.child", [name], [theirs.fileno(), brief]
            )
        self.pid = self._process.pid
        self._heard = self._running = time.monotonic()

    @property
    def over(self) -> bool:
        return self.done or self.failure is not None

    def tell(self, word: str, value: str | bool | None = None) -> None:
        with contextlib.suppress(OSError):  # if it has died, `poll` says so
            self.line.send((word, value))

    def poll(self) -> None:
        """Take in what it has said, and notice if it has died or frozen."""
        if self.over:
            return
        try:
            while not self.done and self.line.poll():
                self._hear(*self.line.recv())
        except (EOFError, OSError):
            self.done = True
            self.failure = None if self.complaint else f"the {self.name} {self._cause_of_death()}"
            return
        now = time.monotonic()
        if psutil.Process(self.pid).status() != psutil.STATUS_STOPPED:
            self._running = now
        if not self.done and (now - self._running > FROZEN or now - self._heard > _SILENT):
            self.failure = f"the {self.name} froze"
            self._process.kill()

    def give_up(self, complaint: str) -> None:
        """It hangs. It prints where, and is killed."""
        self._process.send_signal(signal.SIGUSR1)
        time.sleep(0.1)
        self._process.kill()
        self.done, self.complaint = True, complaint

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self.line.close()

    def _hear(self, word: str, value: Any) -> None:
        self._heard = time.monotonic()
        if word == "status":
            self.status, self.cpu = value
        elif word == "abandoned":
            self.complaint = value
        elif word == "done":
            self.done, (self.summary, self.failure, complaint) = True, value
            self.complaint = self.complaint or complaint
        self.ready |= word == "ready"
        self.compiling |= word == "compiling"

    def _cause_of_death(self) -> str:
        try:
            return cause_of_death(self._process.wait(1.0))
        except subprocess.TimeoutExpired:
            return "hung up"
