"""Which cores a flight's processes run on.

The plant and the controller take turns, so they share one: waking another core costs more than
either's work. Everything else keeps off it. Only Linux lets a program choose.
"""

import contextlib
import os
import socket
import sys
from collections.abc import Iterator
from typing import NamedTuple

import psutil

_PRIORITY = 10


class Scheduling(NamedTuple):
    pin: bool = True
    priority: bool = False  # SCHED_FIFO for the loop


class Placement(NamedTuple):
    core: int | None  # the loop's
    priority: bool

    @property
    def may_spin(self) -> bool:
        """At real-time priority, a loop that never sleeps is stopped by the kernel."""
        return self.core is not None and not self.priority

    def put_in_loop(self, pid: int) -> bool:
        """False if the priority was refused."""
        granted = not self.priority or sys.platform == "linux"
        for thread in _threads(pid):
            with contextlib.suppress(ProcessLookupError):
                if self.core is not None:
                    os.sched_setaffinity(thread, {self.core})
                try:
                    if self.priority:
                        os.sched_setscheduler(thread, os.SCHED_FIFO, os.sched_param(_PRIORITY))
                except PermissionError:
                    granted = False
        return granted

    def put_aside(self, pid: int, niceness: int = 0) -> None:
        for thread in _threads(pid):
            with contextlib.suppress(OSError):
                if self.core is not None:
                    os.sched_setaffinity(thread, os.sched_getaffinity(0) - {self.core})
                os.setpriority(os.PRIO_PROCESS, thread, os.nice(0) + niceness)

    @contextlib.contextmanager
    def staying_aside(self) -> Iterator[None]:
        """For the launcher itself."""
        with contextlib.ExitStack() as stack:
            if self.core is not None:
                stack.callback(os.sched_setaffinity, 0, os.sched_getaffinity(0))
                os.sched_setaffinity(0, os.sched_getaffinity(0) - {self.core})
            yield


@contextlib.contextmanager
def claim_core(scheduling: Scheduling) -> Iterator[Placement]:
    """A core that no other flight has, if there is one."""
    cores = sorted(os.sched_getaffinity(0)) if scheduling.pin and sys.platform == "linux" else []
    with socket.socket(socket.AF_UNIX) as claim:
        mine = None
        for core in reversed(cores if len(cores) > 1 else []):  # core 0 takes most interrupts
            with contextlib.suppress(OSError):
                claim.bind(f"\0rotorloop-core-{core}")  # a name without a file: it dies with us
                mine = core
                break
        yield Placement(mine, scheduling.priority)


def _threads(pid: int) -> list[int]:
    try:
        return (
            [thread.id for thread in psutil.Process(pid).threads()]
            if sys.platform == "linux"
            else []
        )
    except psutil.Error:
        return []
