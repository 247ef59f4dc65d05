"""A node's end of the record link. Ticks are sent in batches, outside the control path."""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, Self

import msgpack
import zmq

from rotorloop.bus.address import Bus
from rotorloop.bus.link import Link
from rotorloop.bus.node_context import NodeContext, NodeError
from rotorloop.bus.pacing import Pace
from rotorloop.bus.topics import FREQUENT_TOPICS
from rotorloop.kernels.structs import Struct

_BATCH_PERIOD = 0.02  # s of wall time
_BATCH_SIZE = 2**17  # bytes
_RECORDER_TIMEOUT = 10.0  # s
_POLL = 0.05  # s


class RecorderClient:
    """Sends a node's messages to the recorder.

    Nothing is dropped: if the queue to the recorder is full, the node waits.
    """

    def __init__(self, bus: Bus, pace: Pace, context: NodeContext) -> None:
        # In real time, a long queue absorbs a slow disk. Lockstep can wait, so its queue is short,
        # and little is lost if the node is killed.
        queue = 500 if pace.clock == "realtime" else 8
        self._link = Link(zmq.DEALER, bus.record, bus.key, bind=False, queue=queue)
        self._context = context
        # These topics go ahead of the ticks, so that replay knows of their messages in time.
        self._rows = defaultdict(bytearray, {topic: bytearray() for topic in FREQUENT_TOPICS})
        self._pack = msgpack.Packer().pack
        self._next_flush = 0.0
        self.t = 0.0  # s; the simulated time that outgoing batches are stamped with

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            if self._link.has_peer():
                self.flush()
                self.send("end", {"t": self.t})
                # Wait for the reply: closing would lose what a busy recorder has not yet read.
                self._retry(lambda: bool(self._link.receive(_POLL)))
        finally:
            self._link.close(linger=0.0)

    def connect(self) -> None:
        """Wait until the recorder is connected, or the node is asked to stop."""
        while not (self._link.has_peer(_POLL) or self._context.stop_reason):
            pass

    def add(self, topic: str, records: Struct | memoryview) -> None:
        """Append the records of one or more ticks to the batch."""
        rows = self._rows[topic]
        rows += records
        if len(rows) >= _BATCH_SIZE:
            self._next_flush = 0.0

    def add_message(self, topic: str, message: Mapping[str, Any]) -> None:
        """Append a `user`, `law` or `preview` message to the batch. Send any other at once."""
        if topic not in FREQUENT_TOPICS:
            self.send(topic, message)
            return
        rows = self._rows[topic]
        rows += self._pack(message)
        if len(rows) >= _BATCH_SIZE:  # at once, since the caller may add thousands in one tick
            self.flush()

    def is_due(self, t: float) -> bool:
        """Store the simulated time `t`, and return whether the batch should be flushed."""
        self.t = t
        return self.time_to_flush() <= 0

    def time_to_flush(self) -> float:
        """Return the seconds of wall time until the batch should be flushed."""
        return self._next_flush - time.perf_counter()

    def flush(self) -> None:
        self._next_flush = time.perf_counter() + _BATCH_PERIOD
        for topic, rows in self._rows.items():
            if rows:
                self.send("rows", {"t": self.t, "topic": topic, "data": rows})
                rows.clear()

    def send(self, topic: str, message: Mapping[str, Any]) -> None:
        link = self._link
        if not (
            link.send(topic, message)
            or self._retry(lambda: link.can_send(_POLL) and link.send(topic, message))
        ):
            self._context.fail("the recorder disconnected")

    def _retry(self, attempt: Callable[[], bool]) -> bool:
        """Call `attempt` until it succeeds. Returns false if the recorder has disconnected."""
        waited = 0.0
        while self._link.has_peer():
            if attempt():
                return True
            waited += _POLL
            if self._context.supervised and waited > _RECORDER_TIMEOUT:
                raise NodeError(f"the recorder took nothing for {_RECORDER_TIMEOUT:g} s")
        return False
