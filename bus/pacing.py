"""Keeps a loop to the wall clock by absolute deadlines, so that lateness never adds up."""

import gc
import time
from typing import Literal, NamedTuple

_SPIN = 200e-6  # s; `time.sleep` wakes about half this late


class Pace(NamedTuple):
    clock: Literal["realtime", "lockstep"]
    speed: float  # simulated seconds per second; 0 for as fast as answers come
    timeout: float = 0.0  # s that the controller may be silent for; 0 for ever


class Clock:
    """The wall clock. Tests put a fake one in its place."""

    def now(self) -> float:
        return time.perf_counter()

    def wait_until(self, deadline: float) -> None:
        if (asleep := deadline - time.perf_counter() - _SPIN) > 0:
            time.sleep(asleep)
        while time.perf_counter() < deadline:
            pass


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


def quiet_garbage_collector() -> None:
    """A full collection takes milliseconds, so leave it only the objects made from now on."""
    gc.collect(1)
    gc.freeze()
