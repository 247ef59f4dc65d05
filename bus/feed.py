"""A node's side of the record link: ticks leave in batches, off the control path."""

import time
from collections.abc import Mapping
from typing import Any, Self

import zmq

from rotorloop.bus.host import Host, NodeError
from rotorloop.bus.link import Link
from rotorloop.geometry.layout import Struct

_BATCH_PERIOD = 0.02  # s of wall time
_BATCH_SIZE = 2**17  # bytes


class Feed:
    """Nothing is dropped: if the recorder falls a whole queue behind, the node waits for it."""

    def __init__(self, endpoint: str, host: Host) -> None:
        self._link = Link(zmq.PUSH, endpoint, bind=False, queue=500)
        self._host = host
        self._rows: dict[str, bytearray] = {}
        self._due = 0.0
        self._t = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            if failure is None or self._link.can_send():
                self.flush()
                self.send("end", {"t": self._t})
        finally:
            self._link.close(linger=60.0)

    def connect(self) -> None:
        while not (self._link.can_send(0.05) or self._host.stop_reason):
            pass

    def add(self, topic: str, record: Struct) -> None:
        if topic not in self._rows:
            self._rows[topic] = bytearray()
        rows = self._rows[topic]
        rows += record
        if len(rows) >= _BATCH_SIZE:
            self._due = 0.0

    def flush_if_due(self, t: float) -> bool:
        self._t = t
        if due := time.perf_counter() >= self._due:
            self.flush()
        return due

    def flush(self) -> None:
        self._due = time.perf_counter() + _BATCH_PERIOD
        for topic, rows in self._rows.items():
            if rows:
                self.send("rows", {"t": self._t, "topic": topic, "data": rows})
                rows.clear()

    def send(self, topic: str, message: Mapping[str, Any]) -> None:
        started, patience = time.perf_counter(), self._host.patience
        while not self._link.send(topic, message):
            if self._link.can_send(0.05):
                continue
            if self._host.stop_reason:
                return
            if patience and time.perf_counter() - started > patience:
                raise NodeError(f"the recorder took nothing for {patience:g} s")
