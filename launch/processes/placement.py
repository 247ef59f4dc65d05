"""Assigns a flight's processes to CPU cores.

The plant and the controller (the control loop) take turns, so they share one core: waking another
core costs more than the work of either. Every other process is kept off that core, also that of a
law that runs beside the inner loop. Only Linux lets a program choose its cores.
"""

import contextlib
import os
import socket
import sys
from collections.abc import Iterator
from typing import NamedTuple

import psutil

_FIFO_PRIORITY = 10


class Scheduling(NamedTuple):
    """The scheduling that the user asked for."""

    pin: bool = True  # give the control loop its own core
    priority: bool = False  # run the control loop under SCHED_FIFO


class Placement(NamedTuple):
    """The core and the priority that one flight's control loop gets."""

    core: int | None  # None if the loop has no core of its own
    priority: bool

    @property
    def may_spin(self) -> bool:
        """Whether the loop may busy-wait between ticks.

        At real-time priority it may not: Linux throttles a process that never sleeps.
        """
        return self.core is not None and not self.priority

    def pin_to_loop_core(self, pid: int) -> bool:
        """Give a process the loop's core and priority. Returns false if the priority is refused."""
        granted = not self.priority or sys.platform == "linux"
        for thread in _thread_ids(pid):
            with contextlib.suppress(ProcessLookupError):
                if self.core is not None:
                    os.sched_setaffinity(thread, {self.core})
                try:
                    if self.priority:
                        os.sched_setscheduler(thread, os.SCHED_FIFO, os.sched_param(_FIFO_PRIORITY))
                except PermissionError:
                    granted = False
        return granted

    def move_off_loop_core(self, pid: int, niceness: int = 0) -> None:
        """Keep a process off the loop's core, and lower its priority by `niceness`."""
        for thread in _thread_ids(pid):
            with contextlib.suppress(OSError):
                if self.core is not None:
                    os.sched_setaffinity(thread, os.sched_getaffinity(0) - {self.core})
                os.setpriority(os.PRIO_PROCESS, thread, os.nice(0) + niceness)

    @contextlib.contextmanager
    def avoiding_loop_core(self) -> Iterator[None]:
        """Keep the calling process, the launcher, off the loop's core during the block."""
        with contextlib.ExitStack() as stack:
            if self.core is not None:
                stack.callback(os.sched_setaffinity, 0, os.sched_getaffinity(0))
                os.sched_setaffinity(0, os.sched_getaffinity(0) - {self.core})
            yield


@contextlib.contextmanager
def claim_core(scheduling: Scheduling) -> Iterator[Placement]:
    """Reserve, during the block, a core that no other flight has, if there is one."""
    cores = sorted(os.sched_getaffinity(0)) if scheduling.pin and sys.platform == "linux" else []
    with socket.socket(socket.AF_UNIX) as claim:
        claimed = None
        for core in reversed(cores if len(cores) > 1 else []):  # core 0 takes most interrupts
            with contextlib.suppress(OSError):
                # An abstract socket is the lock: it has no file, and is freed when we exit.
                claim.bind(f"\0rotorloop-core-{core}")
                claimed = core
                break
        yield Placement(claimed, scheduling.priority)


def _thread_ids(pid: int) -> list[int]:
    if sys.platform != "linux":
        return []
    try:
        return [thread.id for thread in psutil.Process(pid).threads()]
    except psutil.Error:
        return []
