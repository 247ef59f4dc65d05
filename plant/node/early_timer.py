"""A timer that nothing waits for, and that only makes the wait for a command cheaper.

Linux programs the processor's timer whenever its earliest time-out changes. In a virtual machine
that takes several microseconds. The wait for a command has a short time-out, so it would pay twice
between the sensors and the command. It pays nothing if another timer, set beforehand, is earlier.
"""

import contextlib
import os
import time
from collections.abc import Iterator

import numpy as np

from rotorloop.bus.pacing import LIBC, Timespec, set_timespec
from rotorloop.kernels.foreign import c_address, foreign
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Struct


class _TimerSetting(Struct):
    """C's `struct itimerspec`."""

    interval: Timespec
    value: Timespec


@foreign
def _timerfd_settime(
    function: int, descriptor: np.int32, flags: np.int32, new: _TimerSetting, old: int
) -> np.int32:
    raise NotImplementedError


class EarlyTimer(Struct):
    """A Linux `timerfd`. It does nothing outside `opened`, or on another system."""

    timerfd_settime: int  # the function's address, or 0
    descriptor: int
    setting: _TimerSetting

    @contextlib.contextmanager
    def opened(self) -> Iterator[None]:
        create = getattr(LIBC, "timerfd_create", None)
        self.descriptor = create(time.CLOCK_MONOTONIC, os.O_CLOEXEC) if create else -1
        with contextlib.ExitStack() as stack:
            if self.descriptor >= 0:
                stack.callback(os.close, self.descriptor)
                stack.callback(setattr, self, "timerfd_settime", 0)
                self.timerfd_settime = c_address(LIBC.timerfd_settime)
            yield


@kernel
def set_early_timer(timer: EarlyTimer, seconds: float) -> None:
    """Make the timer expire in so many seconds, which must be positive."""
    if timer.timerfd_settime:
        set_timespec(timer.setting.value, seconds)
        descriptor = np.int32(timer.descriptor)
        _timerfd_settime(timer.timerfd_settime, descriptor, np.int32(0), timer.setting, 0)
