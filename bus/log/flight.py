"""`Flight`, which holds a flight as numpy arrays."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rotorloop.bus.log.memory import MemoryLog
from rotorloop.bus.messages import Event, Summary
from rotorloop.bus.topics import LOGGED, TICK_TOPICS
from rotorloop.geometry.vector import Floats
from rotorloop.kernels.structs import dtype
from rotorloop.scenario.errors import suggest


class Flight:
    """A recorded flight as numpy arrays. Row i of every array is control tick i.

    `flight["control.estimate.position"]` gives any signal of the wire protocol by its topic and
    fields; `flight.signals` lists them.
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
        rows, other_messages = log.rows, log.other_messages
        self._log = log.without_rows()
        self.tables = {
            topic: np.frombuffer(rows.get(topic, b""), dtype(LOGGED[topic].message))
            for topic in TICK_TOPICS
            if rows.get(topic) or topic == "truth"
        }
        latest = dict(other_messages)
        self.name, self.scenario = latest["info"]["name"], latest["info"]["scenario"]
        self.clock, self.controller = latest["info"]["clock"], latest["info"]["controller"]
        self.requests = [message for topic, message in other_messages if topic == "request"]
        self.summary = latest.get("summary")
        self.events = [message for topic, message in other_messages if topic == "event"]
        for name in (
            "t",
            "position",
            "velocity",
            "attitude",
            "angular_velocity",
            "reference",
            "rotors",
        ):
            setattr(self, name, self.tables["truth"][name])

    @property
    def signals(self) -> list[str]:
        """The names that `flight[name]` accepts."""
        return [
            *(
                name
                for key, table in self.tables.items()
                for name in _signal_names(key, table.dtype)
            ),
            *(f"law.{name}" for name in self._log.law.names),
            *(f"user.{name}" for name in self._log.user.names),
        ]

    def __getitem__(self, signal: str) -> NDArray[Any]:
        if signal not in self.signals:
            raise KeyError(f"{signal} is not in this flight; {suggest(signal, self.signals)}")
        topic, *fields = signal.split(".")
        ticks = self.tables["truth"]["tick"]
        if topic == "law":
            return self._log.law.per_tick(fields[0], ticks, math.inf)
        if topic == "user":
            controller = self.scenario["controller"]
            law_ticks = controller["rate"] / (controller.get("law_rate") or controller["rate"])
            return self._log.user.per_tick(fields[0], ticks, law_ticks)
        column = self.tables[topic]
        for field in fields:
            column = column[field]
        return column

    def __repr__(self) -> str:
        outcome = self.summary["outcome"] if self.summary else "cut short"
        return f"<Flight {self.name}: {outcome}, {len(self.t)} ticks>"


def _signal_names(prefix: str, kind: np.dtype[Any]) -> Iterator[str]:
    if kind.names is None:
        yield prefix
    for name in kind.names or ():
        yield from _signal_names(f"{prefix}.{name}", kind[name])
