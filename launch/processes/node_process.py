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

from rotorloop.bus.child_process import describe_exit
from rotorloop.bus.summary import Summary
from rotorloop.launch.processes.child import FREEZE_TIMEOUT

_SILENCE_TIMEOUT = 60.0  # s without a message; long, so that a busy machine is not taken for a hang


def start_python(
    module: str, arguments: list[str], descriptors: list[int]
) -> subprocess.Popen[bytes]:
    """Run `module` in a new Python process that inherits `descriptors`.

    The descriptors' numbers are passed as arguments, after `arguments`.
    """
    return subprocess.Popen(
        # -P keeps the user's folder, with its own launch.py or random.py, off the import path.
        [sys.executable, "-P", "-m", module, *arguments, *map(str, descriptors)],
        pass_fds=descriptors,
        stdin=subprocess.DEVNULL,
        stdout=2,  # standard output is for the summary alone
        env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
        process_group=0,  # Ctrl-C reaches only the supervisor, which stops the nodes in order
    )


class NodeProcess:
    """Starts one node's process and tracks its state. `child.py` lists the pipe's messages."""

    def __init__(self, name: str, setup_fd: int) -> None:
        self.name = name
        self.ready = self.compiling = self.done = False
        self.status: dict[str, Any] = {}
        self.cpu = 0.0  # the fraction of a core that the node has used since `start`
        self.summary: Summary | None = None
        self.failure: str | None = None  # the node's own error, death or freeze
        # A problem that another process may have caused: a lost peer or launcher, or a hang.
        self.indirect_failure: str | None = None
        self.warning: str | None = None  # a death while finishing, which fails no flight
        self.refusal: str | None = None  # why its input was wrong
        self.pipe, child_end = Pipe()
        with child_end:
            self._process = start_python(
                "rotorloop.launch.processes.child", [name], [child_end.fileno(), setup_fd]
            )
        self.pid = self._process.pid
        self._last_message_at = self._running_at = time.monotonic()

    @property
    def ended(self) -> bool:
        """Whether the node has finished or failed."""
        return self.done or self.failure is not None

    @property
    def finishing(self) -> bool:
        """Whether the node has left the flight, and only a user's exit code still runs."""
        return "finishing" in self.status

    def send(self, kind: str, value: str | bool | None = None) -> None:
        with contextlib.suppress(OSError):  # if the node has died, `poll` reports that
            self.pipe.send((kind, value))

    def poll(self) -> None:
        """Handle the node's pending messages, and detect whether it has died or frozen."""
        if self.ended:
            return
        try:
            while not self.done and self.pipe.poll():
                self._handle(*self.pipe.recv())
        except (EOFError, OSError):
            self.done = True
            if self.finishing:
                self.warning = f"the {self.name} {self._cause_of_death()} after the flight"
            elif not self.indirect_failure:
                self.failure = f"the {self.name} {self._cause_of_death()}"
            return
        now = time.monotonic()
        if psutil.Process(self.pid).status() != psutil.STATUS_STOPPED:
            self._running_at = now
        stopped = now - self._running_at > FREEZE_TIMEOUT
        silent = now - self._last_message_at > _SILENCE_TIMEOUT
        if not self.done and (stopped or silent):
            self.failure = f"the {self.name} froze"
            self._process.kill()

    def kill_hung(self, reason: str) -> None:
        """Make a hung node print its stack, then kill it."""
        self._process.send_signal(signal.SIGUSR1)
        time.sleep(0.1)  # for the stack to be printed
        self._process.kill()
        self.done = True
        if self.finishing:
            self.warning = reason
        else:
            self.indirect_failure = reason

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self.pipe.close()

    def _handle(self, kind: str, value: Any) -> None:
        self._last_message_at = time.monotonic()
        if kind == "compiling":
            self.compiling = True
        elif kind == "ready":
            self.ready = True
        elif kind == "status":
            self.status, self.cpu = value
        elif kind == "refused":
            self.refusal = value
        elif kind == "orphaned":
            self.indirect_failure = value
        elif kind == "done":
            self.done = True
            self.summary, self.failure, peer_failure = value
            self.indirect_failure = self.indirect_failure or peer_failure

    def _cause_of_death(self) -> str:
        try:
            return describe_exit(self._process.wait(1.0))
        except subprocess.TimeoutExpired:
            return "hung up"
