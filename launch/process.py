"""The supervisor's handle on one node's process."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from multiprocessing import Pipe
from typing import Any

from rotorloop.bus.messages import Summary
from rotorloop.launch.nodes import Setup

_FROZEN = 2.0  # s in a stopped state
_SILENT = 60.0  # s without a word; long, because a loaded machine must not look like a hang


class NodeProcess:
    def __init__(self, name: str) -> None:
        self.name = name
        self.ready = self.compiling = self.done = False
        self.status: dict[str, Any] = {}
        self.summary: Summary | None = None
        self.failure: str | None = None
        self.line, theirs = Pipe()
        # -P keeps the user's folder, with its own launch.py or random.py, off the import path.
        command = [sys.executable, "-P", "-m", "rotorloop.launch.child", name, str(theirs.fileno())]
        with theirs:
            self._process = subprocess.Popen(
                command,
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=2,  # standard output is for the summary alone
                env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
                start_new_session=True,  # Ctrl-C reaches the supervisor, which stops them in order
            )
        self._heard = self._running = time.monotonic()

    @property
    def over(self) -> bool:
        return self.done or self.failure is not None

    def brief(self, setup: Setup) -> None:
        with contextlib.suppress(OSError):  # if it has died, `poll` says so
            self.line.send(setup)

    def tell(self, word: str, value: str | None = None) -> None:
        with contextlib.suppress(OSError):
            self.line.send((word, value))

    def poll(self) -> None:
        """Take in what it has said, and notice if it has died or frozen."""
        if self.over:
            return
        try:
            while not self.done and self.line.poll():
                self._hear(*self.line.recv())
        except (EOFError, OSError):
            self.failure = f"the {self.name} {self._cause_of_death()}"
            return
        now = time.monotonic()
        if not self._is_stopped():
            self._running = now
        if not self.done and (now - self._running > _FROZEN or now - self._heard > _SILENT):
            self.give_up("froze")

    def give_up(self, what: str) -> None:
        self.failure = f"the {self.name} {what}"
        self._process.kill()

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self.line.close()

    def _hear(self, word: str, value: Any) -> None:
        self._heard = time.monotonic()
        if word == "status":
            self.status = value
        elif word == "done":
            self.done, (self.summary, self.failure) = True, value
        self.ready |= word == "ready"
        self.compiling |= word == "compiling"

    def _is_stopped(self) -> bool:
        with contextlib.suppress(AttributeError, ChildProcessError):  # no waitid on older macOS
            flags = os.WSTOPPED | os.WNOHANG | os.WNOWAIT
            return os.waitid(os.P_PID, self._process.pid, flags) is not None
        return False

    def _cause_of_death(self) -> str:
        try:
            code = self._process.wait(1.0)
        except subprocess.TimeoutExpired:
            return "hung up"
        if code < 0:
            return f"was killed by {signal.Signals(-code).name}"
        return f"died with exit status {code}"
