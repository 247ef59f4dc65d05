"""A node's side of the record link: ticks leave in batches, off the control path."""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, Self

import zmq

from rotorloop.bus.address import Bus
from rotorloop.bus.host import Host, NodeError
from rotorloop.bus.link import Link
from rotorloop.bus.pacing import Pace
from rotorloop.geometry.layout import Struct

_BATCH_PERIOD = 0.02  # s of wall time
_BATCH_SIZE = 2**17  # bytes
_RECORDER_PATIENCE = 10.0  # s
_POLL = 0.3  # s


class Feed:
    """Nothing is dropped: if the recorder falls a whole queue behind, the node waits for it."""

    def __init__(self, bus: Bus, pace: Pace, host: Host) -> None:
        # Real time must ride out a slow disk. Lockstep can wait, and so keeps no backlog to lose.
        queue = 500 if pace.clock == "realtime" else 8
        self._link = Link(zmq.DEALER, bus.record, bus.key, bind=False, queue=queue)
        self._host = host
        self._rows: dict[str, bytearray] = defaultdict(bytearray)
        self._due = 0.0
        self._given_up = False
        self.t = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            if failure is None or self._link.can_send():
                self.flush()
                self.send("end", {"t": self.t})
                # ZeroMQ loses what a busy reader has not taken from a socket that is closed.
                self._persist(lambda: bool(self._link.receive(_POLL)))
        finally:
            self._link.close(linger=0.0)

    def connect(self) -> None:
        while not (self._link.can_send(0.05) or self._host.stop_reason):
            pass

    def add(self, topic: str, record: Struct) -> None:
        rows = self._rows[topic]
        rows += record
        if len(rows) >= _BATCH_SIZE:
            self._due = 0.0

    def is_due(self, t: float) -> bool:
        self.t = t
        return time.perf_counter() >= self._due

    def flush(self) -> None:
        self._due = time.perf_counter() + _BATCH_PERIOD
        for topic, rows in self._rows.items():
            if rows:
                self.send("rows", {"t": self.t, "topic": topic, "data": rows})
                rows.clear()

    def send(self, topic: str, message: Mapping[str, Any]) -> None:
        if not self._link.send(topic, message):
            self._persist(lambda: self._link.can_send(_POLL) and self._link.send(topic, message))

    def _persist(self, attempt: Callable[[], bool]) -> None:
        """Until it succeeds, or the flight is stopping and the recorder seems to be gone."""
        waited = 0.0
        while not (self._given_up or attempt()):
            self._given_up = bool(self._host.stop_reason) and not self._link.can_send(_POLL)
            if self._host.supervised and (waited := waited + _POLL) > _RECORDER_PATIENCE:
                raise NodeError(f"the recorder took nothing for {_RECORDER_PATIENCE:g} s")
