"""The rows of one topic, in a fixed amount of memory however long the flight is."""

import bisect
from typing import Any

import numpy as np
from numpy.typing import NDArray

TickRows = NDArray[Any]  # structured, a row per tick

CAPACITY = 2**15  # rows; at least the newest half is never decimated


class TopicHistory:
    """A buffer of one topic's rows, which decimates the oldest ones when it is full."""

    def __init__(self, rows: TickRows) -> None:
        self.rows = self._buffer = rows
        self.generation = 0  # changes whenever rows are removed
        self.stride = 1  # ticks between the oldest rows

    @classmethod
    def empty(cls, kind: np.dtype[Any], capacity: int = CAPACITY) -> "TopicHistory":
        history = cls(np.zeros(capacity, kind))
        history.rows = history.rows[:0]
        return history

    @property
    def capacity(self) -> int:
        return len(self._buffer)

    def extend(self, rows: TickRows) -> None:
        quarter = self.capacity // 4
        for start in range(0, len(rows), quarter):
            part = rows[start : start + quarter]
            if len(self.rows) + len(part) > self.capacity:
                self._decimate()
            count = len(self.rows)
            _as_raw(self._buffer)[count : count + len(part)] = _as_raw(part)
            self.rows = self._buffer[: count + len(part)]

    def index_at(self, t: float) -> int:
        """Return the index of the last row at or before `t`, or 0 if there is none.

        It uses `bisect`, because `searchsorted` would copy the column.
        """
        return max(bisect.bisect_right(self.rows["t"], t) - 1, 0)

    def _decimate(self) -> None:
        """Keep the newest half as it is, and decimate the rest to at most a quarter."""
        split = len(self.rows) - self.capacity // 2
        old = self.rows[:split]
        ticks = old["tick"]
        while (ticks[-1] - ticks[0]) // self.stride + 2 > self.capacity // 4:
            self.stride *= 2
        groups = ticks // self.stride
        # From each group of `stride` ticks, keep the row with the highest priority.
        order = np.lexsort((-_priority(old), groups))
        kept = order[np.flatnonzero(np.diff(groups[order], prepend=-1))]
        raw = _as_raw(self._buffer)
        count = len(kept) + self.capacity // 2
        raw[: len(kept)] = raw[kept]
        newest = raw[split : len(self.rows)].view(np.uint8)
        raw.view(np.uint8)[len(kept) * raw.itemsize : count * raw.itemsize] = newest
        self.rows = self._buffer[:count]
        self.generation += 1


def _as_raw(rows: TickRows) -> TickRows:
    """View rows as raw bytes, which numpy copies in one piece instead of field by field."""
    return rows.view(np.dtype((np.void, rows.itemsize)))


def _priority(rows: TickRows) -> NDArray[np.float64]:
    """Return each row's priority: high for a missed deadline, a long latency or a rare reading."""
    priority = np.zeros(len(rows))
    for name in rows.dtype.names or ():
        if name in ("missed", "latency"):
            priority += rows[name]
        elif "present" in (rows.dtype[name].names or ()):
            present = rows[name]["present"]
            priority += present / (1 + present.sum())
    return priority
