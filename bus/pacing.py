"""Keeps a loop to the wall clock by absolute deadlines, so that lateness never adds up."""

import gc
import os
import time
from typing import Literal, NamedTuple

_SPIN = 200e-6  # s; `time.sleep` wakes about half this late
_LONG_SPIN, _POLITE = 0.01, 0.5  # s


class Pace(NamedTuple):
    clock: Literal["realtime", "lockstep"]
    speed: float  # simulated seconds per second; 0 for as fast as answers come
    timeout: float = 0.0  # s that the controller may be silent for; 0 for ever


class Clock:
    """The wall clock. Tests put a fake one in its place."""

    def __init__(self) -> None:
        # An idle core is put to sleep, or lent to another virtual machine, and comes back late.
        self.spins = False
        self._crowding = self._polite_until = 0.0

    def now(self) -> float:
        return time.perf_counter()

    def wait_until(self, deadline: float) -> None:
        now = time.perf_counter()
        spins = self.spins and now > self._polite_until
        if (asleep := deadline - now - (_LONG_SPIN if spins else _SPIN)) > 0:
            time.sleep(asleep)
        while time.perf_counter() < deadline:
            if spins:
                os.sched_yield()
        if spins and now < deadline:
            # If another program wants the core, a sleeper gets it back sooner than a spinner.
            self._crowding += 0.1 * ((time.perf_counter() - deadline > _SPIN) - self._crowding)
            if self._crowding > 0.3:
                self._crowding, self._polite_until = 0.0, deadline + _POLITE


class Pacer:
    def __init__(self, period: float, clock: Clock) -> None:
        self.period = period  # s of wall time; 0 never waits; `restart_at` must follow a change
        self._clock, self._start = clock, clock.now()

    def due(self, tick: int) -> float:
        return self._start + tick * self.period

    def wait_for(self, tick: int) -> float:
        """Returns how late, in seconds, the tick then is."""
        if not self.period:
            return 0.0
        due = self.due(tick)
        self._clock.wait_until(due)
        return self._clock.now() - due

    def restart_at(self, tick: int) -> None:
        """Give up on the time that was lost: `tick` is due now."""
        self._start = self._clock.now() - tick * self.period


def freeze_garbage_collector() -> None:
    """A full collection takes milliseconds, so leave it only the objects made from now on."""
    gc.collect(1)
    gc.freeze()
