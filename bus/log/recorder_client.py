"""A node's side of the record link: ticks leave in batches, off the control path."""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, Self

import zmq

from rotorloop.bus.address import Bus
from rotorloop.bus.link import Link
from rotorloop.bus.node_context import NodeContext, NodeError
from rotorloop.bus.pacing import Pace
from rotorloop.kernels.structs import Struct

_BATCH_PERIOD = 0.02  # s of wall time
_BATCH_SIZE = 2**17  # bytes
_RECORDER_PATIENCE = 10.0  # s
_POLL = 0.05  # s


class RecorderClient:
    """Nothing is dropped: if the recorder falls a whole queue behind, the node waits for it."""

    def __init__(self, bus: Bus, pace: Pace, context: NodeContext) -> None:
        # Real time must ride out a slow disk. Lockstep can wait, and so keeps no backlog to lose.
        queue = 500 if pace.clock == "realtime" else 8
        self._link = Link(zmq.DEALER, bus.record, bus.key, bind=False, queue=queue)
        self._context = context
        self._rows: dict[str, bytearray] = defaultdict(bytearray)
        self._due = 0.0
        self.t = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            if self._link.has_peer():
                self.flush()
                self.send("end", {"t": self.t})
                # ZeroMQ loses what a busy reader has not taken from a socket that is closed.
                self._persist(lambda: bool(self._link.receive(_POLL)))
        finally:
            self._link.close(linger=0.0)

    def connect(self) -> None:
        while not (self._link.has_peer(_POLL) or self._context.stop_reason):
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
        link = self._link
        if not (
            link.send(topic, message)
            or self._persist(lambda: link.can_send(_POLL) and link.send(topic, message))
        ):
            self._context.fail("the recorder disconnected")

    def _persist(self, attempt: Callable[[], bool]) -> bool:
        """Until it succeeds; false if the recorder has gone."""
        waited = 0.0
        while self._link.has_peer():
            if attempt():
                return True
            if self._context.supervised and (waited := waited + _POLL) > _RECORDER_PATIENCE:
                raise NodeError(f"the recorder took nothing for {_RECORDER_PATIENCE:g} s")
        return False
