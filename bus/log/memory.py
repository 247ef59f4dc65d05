"""Holds the messages of a flight in memory, in little space."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

import msgpack

from rotorloop.bus.log.columns import Columns
from rotorloop.bus.user_messages import LawAnswer, UserSignals


class MemoryLog:
    """A sink that keeps what `LogWriter` would write. `Flight(log)` reads it."""

    def __init__(self) -> None:
        self.rows: dict[str, bytearray] = {}  # for each topic, its consecutive structs
        self.user, self.law = Columns(), Columns()
        self.previews: list[bytes] = []  # as msgpack
        self.other_messages: list[tuple[str, Any]] = []

    def write(self, topic: str, message: Mapping[str, Any]) -> None:
        if topic == "user":
            self.user.add(message["t"], message["tick"], message["signals"])
        elif topic == "law":
            values = {name: message[name] for name in ("sample_tick", "compute", "missed")}
            self.law.add(message["t"], message["tick"], values)
        elif topic == "preview":
            self.previews.append(msgpack.packb(message))
        else:
            self.other_messages.append((topic, message))

    def write_rows(self, topic: str, rows: bytes) -> None:
        try:
            self.rows.setdefault(topic, bytearray()).extend(rows)
        except BufferError:  # a `Flight` uses this memory, so leave it to that flight
            self.rows[topic] = self.rows[topic] + rows

    def flush_if_due(self) -> None:
        """Do nothing: there is no file to flush."""

    def without_rows(self) -> "MemoryLog":
        """Return a copy of everything but the structs, which later writes do not change."""
        log = MemoryLog()
        log.user, log.law = copy.deepcopy((self.user, self.law))
        log.previews, log.other_messages = self.previews.copy(), self.other_messages.copy()
        return log

    def frequent_messages(self) -> dict[str, Iterator[Mapping[str, Any]]]:
        """Return the messages of `user`, `law` and `preview`, as they were written."""
        return {
            "preview": map(msgpack.unpackb, self.previews),
            "law": (_law_answer(*sample) for sample in self.law.samples()),
            "user": (UserSignals(t=t, tick=k, signals=v) for t, k, v in self.user.samples()),
        }


def _law_answer(t: float, tick: int, values: Mapping[str, Any]) -> LawAnswer:
    return LawAnswer(
        t=t,
        tick=tick,
        sample_tick=int(values["sample_tick"]),
        compute=values["compute"],
        missed=bool(values["missed"]),
    )
