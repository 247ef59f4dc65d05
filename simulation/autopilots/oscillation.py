"""Finds a limit cycle. It hardly moves the vehicle, so no other check does.

The signals are the three body rates in rad/s, and the vertical acceleration in g.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

_AXES = ("roll", "pitch", "yaw", "thrust")
_MIN_ASKED_SWING = 0.1  # an autopilot may amplify it
_REGULARITY = 1.6  # the largest ratio of two swings' times; turbulence is less regular
_MIN_TIME = 3.0  # s


class Criterion(NamedTuple):
    """What counts as an oscillation."""

    swing: float  # at least, from one extreme to the next
    swing_time: float  # s; at most
    in_a_row: int


FAST = Criterion(0.3, 0.6, 16)
SLOW = Criterion(0.8, 2.5, 8)  # a route's own corners can look like this


class _Swings:
    """Counts the regular swings of one signal."""

    def __init__(self, size: float, max_time: float) -> None:
        self._size, self._max_time = size, max_time
        self.count, self.started, self.ended = 0, 0.0, 0.0  # of the present run of swings
        self._direction, self._extreme, self._extreme_at, self._last_time = 1.0, 0.0, 0.0, 0.0

    def turns(self, t: float, rate: float) -> bool:
        """Take in the next value. Return true if it shows that a swing has ended."""
        back = self._direction * (self._extreme - rate)
        if back < 0:
            self._extreme, self._extreme_at = rate, t
        if back < self._size:
            return False
        shorter, longer = sorted((self._extreme_at - self.ended, self._last_time))
        self._last_time, self.ended = self._extreme_at - self.ended, self._extreme_at
        self.count += 1
        if longer > min(self._max_time, _REGULARITY * shorter):
            self.count, self.started = 0, self.ended
        self._direction, self._extreme, self._extreme_at = -self._direction, rate, t
        return True


class OscillationCheck:
    """Watches the signals for a lasting, regular oscillation."""

    def __init__(self, criterion: Criterion = FAST) -> None:
        self._count = criterion.in_a_row
        self.finding: str | None = None  # the first
        self._swings = [_Swings(criterion.swing, criterion.swing_time) for _ in _AXES]
        self._asked = [_Swings(_MIN_ASKED_SWING, 0.0) for _ in _AXES]
        self._asked_at: list[deque[float]] = [deque(maxlen=1000) for _ in _AXES]

    def ask(self, t: float, rates: Sequence[float]) -> None:
        """Take in the signals that the setpoint asks for. Following those is no oscillation."""
        for swings, times, rate in zip(self._asked, self._asked_at, rates, strict=True):
            if swings.turns(t, rate):
                times.append(t)

    def add(self, t: float, rates: Sequence[float]) -> None:
        for axis, swings, rate in zip(_AXES, self._swings, rates, strict=True):
            if swings.turns(t, rate) and swings.count >= self._count and not self.finding:
                lasted = swings.ended - swings.started
                asked = max(sum(at > swings.started for at in times) for times in self._asked_at)
                if lasted >= _MIN_TIME and 2 * asked < swings.count:
                    self.finding = (
                        f"it oscillated in {axis} at {swings.count / lasted / 2:.2g} Hz, from "
                        f"{swings.started:.1f} s"
                    )
