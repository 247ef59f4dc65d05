"""The data of one flight, whether it comes from a log or is still arriving."""

import bisect
import math
from typing import Any

import numpy as np

from rotorloop.bus.log.columns import Columns
from rotorloop.bus.log.flight import Flight, log_of
from rotorloop.bus.messages import Event
from rotorloop.bus.summary import Summary
from rotorloop.bus.user_messages import Values
from rotorloop.bus.vehicle import TUNABLE
from rotorloop.gcs.data.history import CAPACITY, TickRows, TopicHistory

GainValues = dict[str, list[float]]

LATENCY_EDGES = np.logspace(-6, 1, 141)  # s; 20 bins a decade
_SIGNAL_BYTES = 48 * CAPACITY  # so a signal of over four numbers keeps fewer rows in a live window
_MIN_CAPACITY = 1024  # rows


class Recording:
    """One flight's scenario, events and summary, and the rows of each of its topics."""

    def __init__(self, label: str = "") -> None:
        self.label = label  # a log's file name
        self.name = self.clock = self.controller = ""
        self.scenario: dict[str, Any] = {}
        self.summary: Summary | None = None
        self.events: list[Event] = []
        # By topic. Each signal of `user` and `law` has its own, with a key such as "user/error".
        self.histories: dict[str, TopicHistory] = {}
        # These count every tick, also those that a history has since dropped.
        self.latencies = np.zeros(len(LATENCY_EDGES) - 1, np.int64)
        self.missed = self.timed_ticks = 0
        self.skipped = 0  # ticks; counted only while a flight is watched live
        self.gain_changes: list[tuple[float, GainValues]] = []  # in order of time
        self._parameter_changes: list[tuple[float, Values]] = []

    @classmethod
    def from_flight(cls, flight: Flight, label: str = "") -> "Recording":
        """Return the recording of a finished flight."""
        recording = cls(label)
        recording.name, recording.scenario = flight.name, flight.scenario
        recording.clock, recording.controller = flight.clock, flight.controller
        recording.summary, recording.events = flight.summary, flight.events
        for topic, rows in flight.tables.items():
            if len(rows):
                recording.histories[topic] = TopicHistory(rows)
                recording._update_statistics(topic, rows)
        log = log_of(flight)
        for topic, columns in (("user", log.user), ("law", log.law)):
            for name in columns.names:
                recording.histories[f"{topic}/{name}"] = TopicHistory(columns.rows(name))
        for topic, message in log.other_messages:
            if topic == "parameters" or (topic == "request" and message["action"] == "parameters"):
                recording.add_parameters(message["t"], message["values"])
        return recording

    def add(self, topic: str, rows: TickRows) -> None:
        if len(rows):
            if topic not in self.histories:
                self.histories[topic] = TopicHistory.empty(rows.dtype)
            self.histories[topic].extend(rows)
            self._update_statistics(topic, rows)

    def add_columns(self, topic: str, columns: Columns) -> None:
        """Add new samples of `user` or `law`."""
        for name in columns.names:
            key, rows = f"{topic}/{name}", columns.rows(name)
            if key in self.histories:  # plots need the rows in order, so drop any that come late
                rows = rows[rows["tick"] >= self.histories[key].rows["tick"][-1]]
            else:
                capacity = min(max(_SIGNAL_BYTES // rows.itemsize, _MIN_CAPACITY), CAPACITY)
                self.histories[key] = TopicHistory.empty(rows.dtype, capacity)
            self.histories[key].extend(rows)

    def add_parameters(self, t: float, values: Values) -> None:
        """Note that some of a user's parameters have these values from `t` on."""
        bisect.insort(self._parameter_changes, (t, values), key=lambda pair: pair[0])

    def parameters_at(self, t: float) -> Values:
        """Return a user's parameters at `t`. One that was not yet known has its first value."""
        values: Values = {}
        for _, change in self._parameter_changes:
            values |= {name: value for name, value in change.items() if name not in values}
        values |= self.scenario["controller"].get("parameters", {})
        for since, change in self._parameter_changes:
            if since <= t:
                values |= change
        return values

    def tuned_parameters_at(self, t: float) -> Values:
        """Like `parameters_at`, but only those that are changed at some time in the flight."""
        first, last = self.parameters_at(-1.0), self.parameters_at(math.inf)
        return {
            name: value
            for name, value in self.parameters_at(t).items()
            if not first[name] == value == last[name]
        }

    @property
    def start(self) -> float:
        return self._time(0)

    @property
    def end(self) -> float:
        return self._time(-1)

    @property
    def rate(self) -> float:
        """The control rate, in Hz."""
        return float(self.scenario["controller"]["rate"])

    @property
    def has_battery(self) -> bool:
        """Whether the true vehicle flies on a battery. Ideal rotors need none."""
        plant = self.scenario.get("plant")
        return bool(plant and plant["vehicle"].get("battery") and plant["rotors"] != "ideal")

    def row_at(self, topic: str, t: float) -> Any:
        """Return the last row at or before `t`, or None if the flight has no such topic."""
        history = self.histories.get(topic)
        return history.rows[history.index_at(t)] if history else None

    def gains_at(self, t: float) -> GainValues:
        """Return the gains that were in force at `t`."""
        for since, gains in reversed(self.gain_changes):
            if since <= t:
                return gains
        return {name: list(self.scenario["controller"]["gains"][name]) for name in TUNABLE}

    def _time(self, index: int) -> float:
        truth = self.histories.get("truth")
        return float(truth.rows["t"][index]) if truth else 0.0

    def _update_statistics(self, topic: str, rows: TickRows) -> None:
        """Update the latency histogram, the deadline counts and the gain changes from new rows."""
        if topic == "timing":
            latency = rows["latency"]
            bins = LATENCY_EDGES[1:-1].searchsorted(latency[latency > 0], "right")
            self.latencies += np.bincount(bins, minlength=len(self.latencies))
            self.timed_ticks += len(rows)
            self.missed += int(np.count_nonzero(rows["missed"]))
        elif topic == "sensors":
            tuning = rows["setpoint"]["gains"]
            for i in np.flatnonzero(tuning["present"]):
                gains = {name: tuning[name][i].tolist() for name in TUNABLE}
                bisect.insort(
                    self.gain_changes, (float(rows["t"][i]), gains), key=lambda pair: pair[0]
                )
