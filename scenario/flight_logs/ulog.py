"""The topics and parameters of a ULog file, as arrays."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rotorloop.scenario.flight_logs.library import parsing
from rotorloop.scenario.flight_logs.signals import LoggedSeries, series

Topic = dict[str, NDArray[Any]]  # each field's values

_HEADER_SIZE = 16  # bytes


class UlogFile:
    """The first parameters of a ULog file, and those of its topics that are asked for."""

    def __init__(self, path: Path, topics: Sequence[str]) -> None:
        with parsing(path, "a PX4 log"), path.open("rb") as file:
            from pyulog import ULog

            log = ULog(file, list(topics))
        self.parameters: dict[str, float] = {
            name: value
            for name, value in log.initial_parameters.items()
            if isinstance(value, int | float) and math.isfinite(value)
        }
        self._topics = sorted(log.data_list, key=lambda topic: topic.multi_id)
        self.notes = []
        if log.file_corruption:
            self.notes.append("The log is damaged; the messages that are whole are used.")
        elif not log.has_data_appended and _ends_within_a_message(path.read_bytes()):
            self.notes.append("The log is cut short; the messages that are whole are used.")

    def instances(self, name: str) -> list[Topic]:
        return [topic.data for topic in self._topics if topic.name == name]

    def get(self, name: str, *fields: str, valid: Sequence[str] = ()) -> LoggedSeries | None:
        """Return `fields` from the first instance of a topic that has them."""
        found = (topic_series(topic, *fields, valid=valid) for topic in self.instances(name))
        return next(filter(None, found), None)


def topic_series(topic: Topic, *fields: str, valid: Sequence[str] = ()) -> LoggedSeries | None:
    """Return `fields`, from the messages in which none of the flags in `valid` is false."""
    if not {"timestamp", *fields} <= topic.keys():
        return None
    rows = np.ones(len(topic["timestamp"]), bool)
    for flag in topic.keys() & valid:
        rows &= topic[flag] != 0
    with np.errstate(invalid="ignore"):
        values = np.column_stack([topic[field][rows].astype(float) for field in fields])
    return series(topic["timestamp"][rows] * 1e-6, values)


def indexed(pattern: str, count: int) -> list[str]:
    """Return the names of an array's elements: `pattern` with each index in place of `{}`."""
    return [pattern.format(i) for i in range(count)]


def _ends_within_a_message(data: bytes) -> bool:
    offset = _HEADER_SIZE
    while offset + 3 <= len(data):
        offset += 3 + data[offset] + 256 * data[offset + 1]
    return offset != len(data)
