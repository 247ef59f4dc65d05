"""Paces a loop by the wall clock. Deadlines are absolute, so lateness does not accumulate."""

import ctypes
import gc
import time
from typing import Literal, NamedTuple

import numpy as np

from rotorloop.kernels.foreign import c_address, foreign
from rotorloop.kernels.jit import compiled, kernel, shared_kernel
from rotorloop.kernels.structs import Struct

LIBC = ctypes.CDLL(None)

_SHORT_SPIN = 200e-6  # s of busy-waiting before each deadline; a sleep overruns by about half
_LONG_SPIN = 0.01  # s of busy-waiting, for a loop that has its own core
_BACKOFF_TIME = 0.5  # s without the long spin, once another program competes for that core
_LATE_FILTER_GAIN = 0.1  # of the moving average of late wake-ups
_MAX_LATE_FRACTION = 0.3  # more late wake-ups than this mean that another program competes


class Pace(NamedTuple):
    """How a flight's simulated time is tied to the wall clock."""

    clock: Literal["realtime", "lockstep"]
    speed: float  # simulated seconds per second; 0 is as fast as the controller answers
    timeout: float = 0.0  # s to wait for an answer from the controller; 0 is no limit


class Timespec(Struct):
    """C's `struct timespec`."""

    seconds: int
    nanoseconds: int


@foreign
def _clock_gettime(function: int, clock_id: np.int32, result: Timespec) -> np.int32:
    raise NotImplementedError


@foreign
def _nanosleep(function: int, duration: Timespec, remaining: int) -> np.int32:
    raise NotImplementedError


@foreign
def _sched_yield(function: int) -> np.int32:
    raise NotImplementedError


class Clock(Struct):
    """The wall clock, as the addresses of the C library's functions. Tests put in fake ones."""

    # Whether to busy-wait instead of sleeping. An idle core is put to sleep, or given to another
    # virtual machine, and then wakes up late.
    spins: bool
    late_fraction: float
    backoff_until: float  # s
    clock_id: int
    clock_gettime: int
    nanosleep: int
    pselect: int
    sched_yield: int
    timespec: Timespec  # scratch space

    def __init__(self) -> None:
        super().__init__(clock_id=time.CLOCK_MONOTONIC)
        for name in ("clock_gettime", "nanosleep", "pselect", "sched_yield"):
            setattr(self, name, c_address(getattr(LIBC, name)))

    def now(self) -> float:
        return compiled(read_clock)(self)


@shared_kernel
def read_clock(clock: Clock) -> float:
    """Return the wall time in seconds."""
    _clock_gettime(clock.clock_gettime, np.int32(clock.clock_id), clock.timespec)
    return clock.timespec.seconds + 1e-9 * clock.timespec.nanoseconds


@kernel
def set_timespec(timespec: Timespec, seconds: float) -> None:
    """Set `timespec` to a positive duration, rounded up to whole nanoseconds."""
    nanoseconds = int(1e9 * seconds) + 1
    timespec.seconds = nanoseconds // 1_000_000_000
    timespec.nanoseconds = nanoseconds % 1_000_000_000


@kernel
def yield_core(clock: Clock) -> None:
    """Let the other threads on this core run."""
    _sched_yield(clock.sched_yield)


@kernel
def wait_until(clock: Clock, deadline: float) -> None:
    """Sleep until shortly before `deadline`, and busy-wait for the rest."""
    started = now = read_clock(clock)
    spins = clock.spins and now > clock.backoff_until
    spin_time = _LONG_SPIN if spins else _SHORT_SPIN
    while now < deadline:
        if deadline - now > spin_time:  # more than once if a signal ends the sleep
            set_timespec(clock.timespec, deadline - now - spin_time)
            _nanosleep(clock.nanosleep, clock.timespec, 0)
        elif spins:
            yield_core(clock)
        now = read_clock(clock)
    if spins and started < deadline:
        # On a contended core, a process that sleeps is scheduled sooner than one that spins.
        late = now - deadline > _SHORT_SPIN
        clock.late_fraction += _LATE_FILTER_GAIN * (late - clock.late_fraction)
        if clock.late_fraction > _MAX_LATE_FRACTION:
            clock.late_fraction = 0.0
            clock.backoff_until = deadline + _BACKOFF_TIME


class Pacer(Struct):
    """Schedules ticks at a fixed period of wall time, on its own copy of a clock."""

    period: float  # s of wall time; 0 never waits. Call `restart_at` after a change.
    start: float  # s; the wall time at which tick 0 is due
    clock: Clock

    def __init__(self, period: float, clock: Clock) -> None:
        super().__init__(period=period, clock=clock)
        compiled(wait_for_tick)  # now, so that the first tick is not late
        self.restart_at(0)

    def wait_for(self, tick: int) -> float:
        return compiled(wait_for_tick)(self, tick)

    def restart_at(self, tick: int) -> None:
        """Shift the schedule so that `tick` is due now, without catching up on lost time."""
        self.start = self.clock.now() - tick * self.period


@kernel
def due_time(pacer: Pacer, tick: int) -> float:
    """Return the wall time at which `tick` is due."""
    return pacer.start + tick * pacer.period


@shared_kernel
def wait_for_tick(pacer: Pacer, tick: int) -> float:
    """Wait until `tick` is due, and return how late it then is, in seconds."""
    if not pacer.period:
        return 0.0
    due = due_time(pacer, tick)
    wait_until(pacer.clock, due)
    return read_clock(pacer.clock) - due


def freeze_garbage_collector() -> None:
    """Exclude all existing objects from garbage collection: a full one takes milliseconds."""
    gc.collect(1)
    gc.freeze()
