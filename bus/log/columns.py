"""Signals whose names are known only in flight, stored as columns of numbers."""

from array import array
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rotorloop.bus.codec import BadMessage
from rotorloop.bus.user_messages import Values
from rotorloop.geometry.vector import Floats


class _Column(NamedTuple):
    width: int  # 0 for one number, or else the length of the list
    samples: "array[int]"  # the index of each sample that has this signal
    numbers: "array[float]"


class Columns:
    """A sequence of samples, each with a time, a tick and values for some of the signals."""

    def __init__(self) -> None:
        self._times, self._ticks = array("d"), array("q")
        self._columns: dict[str, _Column] = {}

    @property
    def names(self) -> list[str]:
        """The signals, in the order in which they first came."""
        return list(self._columns)

    def add(self, t: float, tick: int, values: Mapping[str, Any]) -> None:
        """Append a sample. Raises `BadMessage` if a signal has changed its length."""
        sample = len(self._ticks)
        self._ticks.append(tick)
        self._times.append(t)
        for name, value in values.items():
            width = len(value) if isinstance(value, list | tuple) else 0
            column = self._columns.get(name)
            if column is None:
                column = self._columns[name] = _Column(width, array("I"), array("d"))
            elif width != column.width:
                raise BadMessage(f"the signal {name} changes its length")
            if width:
                column.numbers.extend(value)
            else:
                column.numbers.append(value)
            column.samples.append(sample)

    def rows(self, name: str) -> NDArray[Any]:
        """Return the `t`, `tick` and `value` of each sample with the signal, in order of tick."""
        width, samples, numbers = self._columns[name]
        shape = (width,) if width else ()
        rows = np.empty(len(samples), [("t", float), ("tick", np.int64), ("value", float, shape)])
        rows["t"] = np.asarray(self._times)[samples]
        rows["tick"] = np.asarray(self._ticks)[samples]
        rows["value"] = np.reshape(numbers, (-1, *shape))
        return rows[rows["tick"].argsort(kind="stable")]

    def per_tick(self, name: str, ticks: NDArray[np.int64], hold: float) -> Floats:
        """Return the signal at each of `ticks`. A value lasts `hold` ticks, and then it is NaN."""
        rows = self.rows(name)
        latest = rows["tick"].searchsorted(ticks, "right") - 1
        values: Floats = rows["value"][latest]
        values[(latest < 0) | (ticks - rows["tick"][latest] >= hold)] = np.nan
        return values

    def samples(self) -> Iterator[tuple[float, int, Values]]:
        """Yield the samples as `add` got them, with every number as a float."""
        cursors = dict.fromkeys(self._columns, 0)
        for sample, (t, tick) in enumerate(zip(self._times, self._ticks, strict=True)):
            values: Values = {}
            for name, (width, samples, numbers) in self._columns.items():
                i = cursors[name]
                if i < len(samples) and samples[i] == sample:
                    start = i * width
                    values[name] = numbers[start : start + width].tolist() if width else numbers[i]
                    cursors[name] += 1
            yield t, tick, values
