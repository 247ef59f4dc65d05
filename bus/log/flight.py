"""`Flight`, which holds a flight as numpy arrays."""

import copy
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np
from numpy.typing import NDArray

from rotorloop.bus.log.display import flight_html, import_pandas
from rotorloop.bus.log.memory import MemoryLog
from rotorloop.bus.messages import Event
from rotorloop.bus.summary import Summary
from rotorloop.bus.topics import TICK_TOPICS, row_type
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.errors import InputError, suggest

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_ARRAYS = ("t", "position", "velocity", "attitude", "angular_velocity", "reference", "rotors")
_OVERVIEW_SIGNALS = 6  # of a user's


class Flight:
    """A recorded flight as numpy arrays. Row i of every array is control tick i.

    `flight["control.estimate.position"]` gives any signal of the wire protocol by its topic and
    fields; `flight.signals` lists them. As in a pandas table, `in` and iteration go by those names,
    and `len` and slices go by rows.
    """

    name: str
    clock: str  # realtime, lockstep or sim
    controller: str  # as `--controller` named it
    scenario: dict[str, Any]  # with every key filled in; it can be passed to `simulate`
    summary: Summary | None  # None if the log was cut short
    events: list[Event]
    requests: list[dict[str, Any]]  # the operator's accepted commands, each with `t` and `tick`
    tables: dict[str, NDArray[Any]]  # for each topic, a structured array
    t: Floats  # (n,) s
    position: Floats  # (n, 3) m, world
    velocity: Floats  # (n, 3) m/s, world
    attitude: Floats  # (n, 4) w, x, y, z
    angular_velocity: Floats  # (n, 3) rad/s, body
    reference: Floats  # (n, 3) m, world
    rotors: Floats  # (n, 4) rad/s

    def __init__(self, log: MemoryLog) -> None:
        """Use `simulate` or `load` to get a flight."""
        if not isinstance(log, MemoryLog):
            raise TypeError("a Flight comes from rotorloop.simulate(...) or rotorloop.load(log)")
        self._log = log.without_rows()
        self._is_part = False
        self.tables = {
            topic: np.frombuffer(log.rows.get(topic, b""), row_type(topic))
            for topic in TICK_TOPICS
            if log.rows.get(topic) or topic == "truth"
        }
        latest = dict(log.other_messages)
        self.name, self.scenario = latest["info"]["name"], latest["info"]["scenario"]
        self.clock, self.controller = latest["info"]["clock"], latest["info"]["controller"]
        self.requests = [message for topic, message in log.other_messages if topic == "request"]
        self.summary = latest.get("summary")
        self.events = [message for topic, message in log.other_messages if topic == "event"]
        self._checksum = _checksum(self.tables)
        self._bind_arrays()

    @property
    def signals(self) -> list[str]:
        """The names that `flight[name]` accepts."""
        names = [name for key, rows in self.tables.items() for name in _fields(key, rows.dtype)]
        names += [f"law.{name}" for name in self._log.law.names]
        return names + [f"user.{name}" for name in self._log.user.names]

    def to_pandas(self, *signals: str | Sequence[str]) -> "DataFrame":
        """Return a table with a row for each tick, indexed by time: of `signals`, or else of all.

        A name such as "user" stands for every signal under it. A missing reading is NaN.
        """
        names = self._expand(signals) or self.signals
        pandas = import_pandas()
        columns = {}
        for name in names:
            values = self._with_gaps(name)
            if values.ndim == 1:
                columns[name] = values
            else:
                columns |= {f"{name}[{index}]": part for index, part in enumerate(values.T)}
        frame: DataFrame = pandas.DataFrame(columns, index=pandas.Index(self.t.copy(), name="t"))
        return frame

    def plot(self, *signals: str | Sequence[str]) -> "Figure":
        """Plot `signals` against time, or else an overview, and return the matplotlib figure."""
        from rotorloop.bus.log.plot import Panel, battery_overview, overview, plot_panels

        names, panels = self._expand(signals), []
        if not names:
            panels = overview(self.position, self.reference, self["truth.command.motors"])
            if "truth.battery.present" in self:  # a flight that an earlier release pickled has none
                panels += battery_overview(self.tables["truth"]["battery"])
            names = [name for name in self if name.startswith("user.")][:_OVERVIEW_SIGNALS]
        panels += [Panel.of_signal(name, self._with_gaps(name)) for name in names]
        return plot_panels(f"{self.name}: {self._outcome}", self.t, panels)

    def save(self, log: str | os.PathLike[str]) -> Path:
        """Write the flight as a log. An earlier log of that name is kept under another name."""
        from rotorloop.bus.log.save import save_log

        if self._is_part:
            raise InputError("a part of a flight cannot be replayed; save the whole flight")
        if self._checksum not in (None, _checksum(self.tables)):
            raise InputError(
                "this flight's arrays have been changed in place, so a log of them would be false; "
                "work on copies, as in flight.position.copy()"
            )
        return save_log(self.tables, self._log, log)

    def keys(self) -> list[str]:
        """Return `signals`, so that `dict(flight)` works."""
        return self.signals

    @overload
    def __getitem__(self, key: str) -> NDArray[Any]: ...
    @overload
    def __getitem__(self, key: slice | NDArray[np.bool]) -> Self: ...
    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return self._part(self._chosen_ticks(key))
        if key not in self:
            raise KeyError(self._describe_unknown(key))
        topic, *fields = key.split(".")
        if topic == "law":
            return self._log.law.per_tick(fields[0], self._ticks, math.inf)
        if topic == "user":
            controller = self.scenario["controller"]
            law_ticks = controller["rate"] / (controller.get("law_rate") or controller["rate"])
            return self._log.user.per_tick(fields[0], self._ticks, law_ticks)
        column = self.tables[topic]
        for field in fields:
            column = column[field]
        return column

    def __contains__(self, signal: object) -> bool:
        return isinstance(signal, str) and signal in self.signals

    def __iter__(self) -> Iterator[str]:
        return iter(self.signals)

    def __reversed__(self) -> Iterator[str]:
        return reversed(self.signals)

    def __len__(self) -> int:
        return len(self.t)

    def __bool__(self) -> bool:
        return True  # also with no ticks, so that `if flight:` tells a flight from None

    def __repr__(self) -> str:
        part = "part of " if self._is_part else ""
        return f"<{part}Flight {self.name}: {self._outcome}, {len(self)} ticks>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _ARRAYS}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_log": MemoryLog(), "_is_part": False, "_checksum": None} | state)
        self._bind_arrays()

    def _repr_html_(self) -> str:
        title = f"Part of the flight {self.name}" if self._is_part else f"Flight {self.name}"
        return flight_html(title, self.controller, self.t, self.summary, self._log.user.names)

    def _ipython_key_completions_(self) -> list[str]:
        return self.signals

    @property
    def _outcome(self) -> str:
        if self.summary and self.summary["outcome"] == "completed" and self.summary["broken"]:
            return "completed, but did not pass"
        return self.summary["outcome"] if self.summary else "cut short"

    @property
    def _ticks(self) -> NDArray[np.int64]:
        return self.tables["truth"]["tick"]

    def _bind_arrays(self) -> None:
        for name in _ARRAYS:
            setattr(self, name, self.tables["truth"][name])

    def _chosen_ticks(self, key: Any) -> NDArray[np.int64]:
        """Return the ticks that a slice or a mask selects."""
        if getattr(key, "dtype", None) == np.bool:  # an array, or a pandas series
            key = np.asarray(key)
            if key.shape != self.t.shape:
                raise IndexError(f"the mask has shape {key.shape}, for {len(self):,} ticks")
        elif not isinstance(key, slice):
            raise TypeError(
                f"a flight takes a signal's name, a slice or a mask, not {key!r:.40}; try "
                "flight['truth.position'][0], flight[:100] or flight.to_pandas(names)"
            )
        try:
            return np.asarray(self._ticks[key])
        except TypeError:
            raise TypeError(
                "a slice counts whole ticks; to select by time, use flight[flight.t > 2]"
            ) from None

    def _part(self, ticks: NDArray[np.int64]) -> Self:
        part = copy.copy(self)
        part.tables = {
            topic: rows[_find(rows["tick"], ticks)[1]] for topic, rows in self.tables.items()
        }
        part._bind_arrays()
        if not np.array_equal(ticks, self._ticks):
            part._is_part = True
            start, end = part.t.min(initial=math.inf), part.t.max(initial=-math.inf)
            part.events = [event for event in self.events if start <= event["t"] <= end]
            part.requests = [request for request in self.requests if start <= request["t"] <= end]
        return part

    def _with_gaps(self, signal: str) -> NDArray[Any]:
        """Return a signal with a row for every tick, and NaN where it has no value."""
        values = self[signal]
        topic, *fields = signal.split(".")
        if topic not in self.tables:
            return values
        group = self.tables[topic]
        known, rows = _find(group["tick"], self._ticks)
        for field in fields:
            if field != "present" and "present" in (group.dtype.names or ()):
                known[known] = is_present = group["present"][rows]
                rows = rows[is_present]
            group = group[field]
        if known.all():
            return values[rows]
        filled = np.full((len(self), *values.shape[1:]), np.nan)
        filled[known] = values[rows]
        return filled

    def _expand(self, arguments: Sequence[object]) -> list[str]:
        """Return the signals that these names, lists of names and groups stand for."""
        signals, names = self.signals, []
        for argument in arguments:
            for name in argument if isinstance(argument, list | tuple) else [argument]:
                if not isinstance(name, str):
                    raise TypeError(
                        f"give names of signals, as in flight.signals, not {name!r:.40}"
                    )
                start = f"truth.{name}." if name in _ARRAYS else f"{name}."
                if not (found := [signal for signal in signals if f"{signal}.".startswith(start)]):
                    raise KeyError(self._describe_unknown(name))
                names += found
        return list(dict.fromkeys(names))

    def _describe_unknown(self, name: str) -> str:
        signals = self.signals
        if name in _ARRAYS:
            hint = f"use flight.{name} or flight['truth.{name}']"
        elif near := [s for s in signals if s.endswith(f".{name}") or s.startswith(f"{name}.")]:
            hint = f"did you mean {' or '.join(near[:3])}?"
        elif name.partition(".")[0] == "user":
            recorded = [signal for signal in signals if signal.startswith("user.")]
            hint = suggest(name, recorded) if recorded else "its controller recorded no signals"
        else:
            hint = suggest(name, signals)
        return f"{name} is not in this flight; {hint}"


def log_of(flight: Flight) -> MemoryLog:
    """Return the messages of a flight that are not in its `tables`."""
    return flight._log


def _checksum(tables: dict[str, NDArray[Any]]) -> int:
    """Return a quick sum that almost any change of the true state alters."""
    return sum(int(tables["truth"][name].view(np.uint64).sum()) for name in _ARRAYS)


def _find(ticks: NDArray[Any], wanted: NDArray[Any]) -> tuple[NDArray[np.bool], NDArray[np.intp]]:
    """Return which of the `wanted` are among `ticks`, and the index of each of those."""
    found, order = np.isin(wanted, ticks), ticks.argsort(kind="stable")
    return found, order[ticks[order].searchsorted(wanted[found])]


def _fields(prefix: str, kind: np.dtype[Any]) -> Iterator[str]:
    if kind.names is None:
        yield prefix
    for name in kind.names or ():
        yield from _fields(f"{prefix}.{name}", kind[name])
