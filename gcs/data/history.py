"""The rows of one topic, in a fixed amount of memory however long the flight is."""

import bisect
from typing import Any

import numpy as np
from numpy.typing import NDArray

TickRows = NDArray[Any]  # structured, a row per tick

CAPACITY = 2**15  # rows; the newest half or more is always kept whole


class TopicHistory:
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
                self._thin()
            count = len(self.rows)
            _opaque(self._buffer)[count : count + len(part)] = _opaque(part)
            self.rows = self._buffer[: count + len(part)]

    def index_at(self, t: float) -> int:
        """Of the last row at or before `t`, or 0. `searchsorted` would copy the column."""
        return max(bisect.bisect_right(self.rows["t"], t) - 1, 0)

    def _thin(self) -> None:
        """Keep the newest half whole, and what is older evenly spaced in a quarter at most."""
        split = len(self.rows) - self.capacity // 2
        old = self.rows[:split]
        ticks = old["tick"]
        while (ticks[-1] - ticks[0]) // self.stride + 2 > self.capacity // 4:
            self.stride *= 2
        groups = ticks // self.stride
        order = np.lexsort((-_worth(old), groups))
        kept = order[np.flatnonzero(np.diff(groups[order], prepend=-1))]
        raw, count = _opaque(self._buffer), len(kept) + self.capacity // 2
        raw[: len(kept)] = raw[kept]
        raw.view(np.uint8)[len(kept) * raw.itemsize : count * raw.itemsize] = raw[
            split : len(self.rows)
        ].view(np.uint8)
        self.rows = self._buffer[:count]
        self.generation += 1


def _opaque(rows: TickRows) -> TickRows:
    """numpy copies these in one piece, and structured rows field by field."""
    return rows.view(np.dtype((np.void, rows.itemsize)))


def _worth(rows: TickRows) -> NDArray[np.float64]:
    """Of a group of rows, the worthiest stays: a missed deadline, a slow answer, a rare reading."""
    worth = np.zeros(len(rows))
    for name in rows.dtype.names or ():
        if name in ("missed", "latency"):
            worth += rows[name]
        elif "present" in (rows.dtype[name].names or ()):
            present = rows[name]["present"]
            worth += present / (1 + present.sum())
    return worth
