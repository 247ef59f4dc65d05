"""A signal's values over a flight, updated incrementally and downsampled for plotting."""

import bisect
from typing import Any

import numpy as np

from rotorloop.gcs.data.charts import Signal
from rotorloop.gcs.data.history import TickRows
from rotorloop.gcs.data.recording import Recording
from rotorloop.geometry.vector import Floats

_MAX_MAGNITUDE = 1e12  # values are clipped to this, so that a diverging flight can be drawn
_MAX_AGE = 1.0  # s; an older reading is not shown as the current one


class Series:
    """The time series of one signal in one recording.

    `t` and `y` (a row per component) hold each tick that has the signal, as of the last `update`.
    """

    def __init__(self, recording: Recording, signal: Signal) -> None:
        self.recording, self.signal = recording, signal
        self._paths = [field.split(".") for field in signal.fields]
        self._generations: list[int] = []
        self._rows_read = 0  # of the first field's topic
        self._times = self.t = np.empty(0)
        self._values = self.y = np.empty((0, 0))

    def update(self) -> "Series":
        """Convert the rows that have arrived since the last call, and return `self`."""
        if not all(path[0] in self.recording.histories for path in self._paths):
            return self
        histories = [self.recording.histories[path[0]] for path in self._paths]
        generations = [history.generation for history in histories]
        if generations != self._generations:  # rows were removed, so start again
            self._generations = generations
            self._rows_read = 0
            self.t = self.t[:0]
        rows = histories[0].rows[self._rows_read :]
        other = histories[-1].rows
        if histories[0] is not histories[-1]:  # the other topic may not have come this far yet
            rows = rows[: bisect.bisect_right(rows["tick"], other["tick"][-1])]
        if len(rows):
            self._rows_read += len(rows)
            self._append(*self._convert(rows, other), histories[0].capacity)
        return self

    def _convert(self, rows: TickRows, other: TickRows) -> tuple[Floats, Floats]:
        """Return the times and values of the usable rows. Two fields are joined by tick."""
        first, usable = _column(rows, self._paths[0])
        columns = [first]
        for path in self._paths[1:]:
            other = other[bisect.bisect_left(other["tick"], rows["tick"][0]) :]
            match = other["tick"].searchsorted(rows["tick"])
            usable = usable & (other["tick"][match] == rows["tick"])
            columns.append(_column(other, path)[0][match])
        with np.errstate(all="ignore"):
            values = np.asarray(self.signal.convert(*columns), float).reshape(len(rows), -1)
        finite = np.isfinite(values)
        if self.signal.has_gaps:
            values = np.where(finite, values, np.nan)
        usable = usable & (finite.any(axis=1) if self.signal.has_gaps else finite.all(axis=1))
        return rows["t"][usable], values[usable].clip(-_MAX_MAGNITUDE, _MAX_MAGNITUDE).T

    def _append(self, t: Floats, y: Floats, capacity: int) -> None:
        if not len(self._times):
            self._times, self._values = np.empty(capacity), np.empty((len(y), capacity))
        start, end = len(self.t), len(self.t) + len(t)
        self._times[start:end], self._values[:, start:end] = t, y
        self.t, self.y = self._times[:end], self._values[:, :end]

    def at(self, t: float) -> Floats | None:
        """Return the latest values at `t`, or None if there are no recent ones."""
        i = int(self.t.searchsorted(t + 1e-9)) - 1
        return self.y[:, i] if i >= 0 and t - self.t[i] <= _MAX_AGE else None

    def envelope(self, start: float, end: float, bins: int) -> tuple[Floats, Floats]:
        """Downsample to the minimum and maximum in each of `bins` bins, so no spike is lost."""
        first, last = self.t.searchsorted((start, end))
        inside = slice(max(first - 1, 0), last + 1)
        t, y = self.t[inside], self.y[:, inside]
        if len(t) <= 2 * bins:
            return t, y
        # The bins are fixed in time, because otherwise a scrolling plot flickers.
        width = (end - start) / bins
        starts = t.searchsorted(width * np.arange(start // width, start // width + bins + 2))
        starts[0] = 0
        starts = starts[starts < np.append(starts[1:], len(t))]  # without the empty bins
        ends = np.append(starts[1:], len(t)) - 1
        low, high = np.fmin.reduceat(y, starts, 1), np.fmax.reduceat(y, starts, 1)
        rising = y[:, starts] <= y[:, ends]
        times, values = np.empty(2 * len(starts)), np.empty((len(y), 2 * len(starts)))
        times[::2], times[1::2] = t[starts], t[ends]
        values[:, ::2], values[:, 1::2] = np.where(rising, low, high), np.where(rising, high, low)
        return times, values

    def segments(self, t: Floats) -> list[slice]:
        """Split an envelope's `t` into slices, at the gaps where the signal has no values."""
        topic, field = self._paths[0][:2]
        is_sensor = topic == "sensors" and field != "setpoint"
        if not (is_sensor or self.signal.has_gaps) or len(t) < 3:
            return [slice(None)]
        steps = np.diff(t)
        decimated_step = self.recording.histories[topic].stride / self.recording.rate
        cuts = (1 + np.flatnonzero(steps > 4 * max(steps.mean(), decimated_step))).tolist()
        return [slice(a, b) for a, b in zip([0, *cuts], [*cuts, None], strict=True)]


def _column(rows: TickRows, path: list[str]) -> tuple[TickRows, Any]:
    """Return a field's column, and a mask of the rows in which its group is present."""
    present: Any = True
    for name in path[1:]:
        if "present" in (rows.dtype.names or ()):
            present = rows["present"]
        rows = rows[name]
    return rows, present
