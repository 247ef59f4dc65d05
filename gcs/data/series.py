"""A signal's values over a flight, kept up to date and cut down to what a plot can show."""

import bisect
from typing import Any

import numpy as np

from rotorloop.gcs.data.charts import Signal
from rotorloop.gcs.data.history import TickRows
from rotorloop.gcs.data.recording import Recording
from rotorloop.geometry.vector import Floats

_HUGE = 1e12  # a diverging flight is drawn up to here
_SILENT = 1.0  # s; an older reading is not shown as the current one


class Series:
    """`t` and `y` (a row per component) hold each tick that has the signal, as of `update`."""

    def __init__(self, recording: Recording, signal: Signal) -> None:
        self.recording, self.signal = recording, signal
        self._paths = [field.split(".") for field in signal.fields]
        self._generations: list[int] = []
        self._read = 0  # rows of the first field's topic
        self._times = self.t = np.empty(0)
        self._values = self.y = np.empty((0, 0))

    def update(self) -> "Series":
        """Converts only the rows that are new."""
        if not all(path[0] in self.recording.histories for path in self._paths):
            return self
        histories = [self.recording.histories[path[0]] for path in self._paths]
        if (generations := [history.generation for history in histories]) != self._generations:
            self._generations, self._read, self.t = generations, 0, self.t[:0]
        rows, other = histories[0].rows[self._read :], histories[-1].rows
        if histories[0] is not histories[-1]:  # the other topic may not have come this far yet
            rows = rows[: bisect.bisect_right(rows["tick"], other["tick"][-1])]
        if len(rows):
            self._read += len(rows)
            self._append(*self._convert(rows, other), histories[0].capacity)
        return self

    def _convert(self, rows: TickRows, other: TickRows) -> tuple[Floats, Floats]:
        first, usable = _column(rows, self._paths[0])
        columns = [first]
        for path in self._paths[1:]:
            other = other[bisect.bisect_left(other["tick"], rows["tick"][0]) :]
            match = other["tick"].searchsorted(rows["tick"])
            usable = usable & (other["tick"][match] == rows["tick"])
            columns.append(_column(other, path)[0][match])
        with np.errstate(all="ignore"):
            values = np.asarray(self.signal.convert(*columns), float).reshape(len(rows), -1)
        usable = usable & np.isfinite(values).all(axis=1)
        return rows["t"][usable], values[usable].clip(-_HUGE, _HUGE).T

    def _append(self, t: Floats, y: Floats, capacity: int) -> None:
        if not len(self._times):
            self._times, self._values = np.empty(capacity), np.empty((len(y), capacity))
        start, end = len(self.t), len(self.t) + len(t)
        self._times[start:end], self._values[:, start:end] = t, y
        self.t, self.y = self._times[:end], self._values[:, :end]

    def at(self, t: float) -> Floats | None:
        """The values that hold at `t`."""
        i = int(self.t.searchsorted(t + 1e-9)) - 1
        return self.y[:, i] if i >= 0 and t - self.t[i] <= _SILENT else None

    def envelope(self, start: float, end: float, bins: int) -> tuple[Floats, Floats]:
        """About two points for each of `bins`: its extremes, so that no spike is lost."""
        first, last = self.t.searchsorted((start, end))
        inside = slice(max(first - 1, 0), last + 1)
        t, y = self.t[inside], self.y[:, inside]
        if len(t) <= 2 * bins:
            return t, y
        width = (end - start) / bins  # bins keep their place in time, or a scrolling plot flickers
        starts = t.searchsorted(width * np.arange(start // width, start // width + bins + 2))
        starts[0] = 0
        starts = starts[starts < np.append(starts[1:], len(t))]  # without the empty bins
        ends = np.append(starts[1:], len(t)) - 1
        low, high = np.minimum.reduceat(y, starts, 1), np.maximum.reduceat(y, starts, 1)
        rising = y[:, starts] <= y[:, ends]
        times, values = np.empty(2 * len(starts)), np.empty((len(y), 2 * len(starts)))
        times[::2], times[1::2] = t[starts], t[ends]
        values[:, ::2], values[:, 1::2] = np.where(rising, low, high), np.where(rising, high, low)
        return times, values

    def stretches(self, t: Floats) -> list[slice]:
        """The parts of an envelope's `t` between a sensor's silences."""
        if self._paths[0][0] != "sensors" or self._paths[0][1] == "setpoint" or len(t) < 3:
            return [slice(None)]
        steps = np.diff(t)
        thinned = self.recording.histories["sensors"].stride / self.recording.rate
        cuts = (1 + np.flatnonzero(steps > 4 * max(steps.mean(), thinned))).tolist()
        return [slice(a, b) for a, b in zip([0, *cuts], [*cuts, None], strict=True)]


def _column(rows: TickRows, path: list[str]) -> tuple[TickRows, Any]:
    """A field, and in which rows its group is present."""
    present: Any = True
    for name in path[1:]:
        if "present" in (rows.dtype.names or ()):
            present = rows["present"]
        rows = rows[name]
    return rows, present
