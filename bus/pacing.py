"""Paces a loop by the wall clock. Deadlines are absolute, so lateness does not accumulate."""

import gc
import os
import time
from typing import Literal, NamedTuple

_SHORT_SPIN = 200e-6  # s of busy-waiting before each deadline; `time.sleep` overruns by about half
_LONG_SPIN = 0.01  # s of busy-waiting, for a loop that has its own core
_BACKOFF_TIME = 0.5  # s without the long spin, once another program competes for that core
_LATE_FILTER_GAIN = 0.1  # of the moving average of late wake-ups
_MAX_LATE_FRACTION = 0.3  # more late wake-ups than this mean that another program competes


class Pace(NamedTuple):
    """How a flight's simulated time is tied to the wall clock."""

    clock: Literal["realtime", "lockstep"]
    speed: float  # simulated seconds per second; 0 is as fast as the controller answers
    timeout: float = 0.0  # s to wait for an answer from the controller; 0 is no limit


class Clock:
    """The wall clock. Tests put a fake one in its place."""

    def __init__(self) -> None:
        # Whether to busy-wait instead of sleeping. An idle core is put to sleep, or given to
        # another virtual machine, and then wakes up late.
        self.spins = False
        self._late_fraction = self._backoff_until = 0.0

    def now(self) -> float:
        return time.perf_counter()

    def wait_until(self, deadline: float) -> None:
        now = time.perf_counter()
        spins = self.spins and now > self._backoff_until
        if (sleep_time := deadline - now - (_LONG_SPIN if spins else _SHORT_SPIN)) > 0:
            time.sleep(sleep_time)
        while time.perf_counter() < deadline:
            if spins:
                os.sched_yield()
        if spins and now < deadline:
            # On a contended core, a process that sleeps is scheduled sooner than one that spins.
            late = time.perf_counter() - deadline > _SHORT_SPIN
            self._late_fraction += _LATE_FILTER_GAIN * (late - self._late_fraction)
            if self._late_fraction > _MAX_LATE_FRACTION:
                self._late_fraction = 0.0
                self._backoff_until = deadline + _BACKOFF_TIME


class Pacer:
    """Schedules ticks at a fixed period of wall time."""

    def __init__(self, period: float, clock: Clock) -> None:
        self.period = period  # s of wall time; 0 never waits. Call `restart_at` after a change.
        self._clock = clock
        self._start = clock.now()

    def due(self, tick: int) -> float:
        """Return the wall time at which `tick` is due."""
        return self._start + tick * self.period

    def wait_for(self, tick: int) -> float:
        """Wait until `tick` is due, and return how late it then is, in seconds."""
        if not self.period:
            return 0.0
        due = self.due(tick)
        self._clock.wait_until(due)
        return self._clock.now() - due

    def restart_at(self, tick: int) -> None:
        """Shift the schedule so that `tick` is due now, without catching up on lost time."""
        self._start = self._clock.now() - tick * self.period


def freeze_garbage_collector() -> None:
    """Exclude all existing objects from garbage collection: a full one takes milliseconds."""
    gc.collect(1)
    gc.freeze()
