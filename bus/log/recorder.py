"""The recorder node: logs what the other nodes feed it, and publishes it to viewers."""

import contextlib
import time
from pathlib import Path

import numpy as np
import orjson
import zmq

from rotorloop.bus.address import Bus
from rotorloop.bus.codec import BadMessage, Message, checked, codec
from rotorloop.bus.heartbeat import Heartbeat
from rotorloop.bus.link import Link, PeerGone, Router
from rotorloop.bus.log.writer import LogWriter
from rotorloop.bus.messages import Event, Info
from rotorloop.bus.node_context import NodeContext, NodeError
from rotorloop.bus.topics import TICK_TOPICS
from rotorloop.kernels.structs import dtype

_INFO_PERIOD = 0.5  # s; so that a viewer can join at any time
_QUIET = 0.05  # s
_LAST_WORDS = 0.7  # s to wait for an `end` that may never come, as from a user's program
_LATEST = 1e9  # s; MCAP counts nanoseconds in 64 bits


def record(bus: Bus, info: Info, path: Path, context: NodeContext) -> None:
    try:
        with (
            Router(bus.record, bus.key, queue=8) as nodes,
            Link(zmq.XPUB, bus.telemetry, bus.key, bind=True, queue=2000) as viewers,
            LogWriter(path, info) as log,
        ):
            context.ready()
            Recorder(nodes, viewers, log).run(info, context)
            viewers.close(linger=0.3)  # one that never reads must not hold up the end
    except OSError as error:
        raise NodeError(f"cannot write {path}: {error.strerror}") from None


class Recorder:
    def __init__(self, nodes: Router, viewers: Link, log: LogWriter) -> None:
        self._nodes, self._viewers, self._log = nodes, viewers, log
        self._t = 0.0
        self._ends = self._handled = 0
        self._has_summary = False
        self._last_tick = dict.fromkeys(TICK_TOPICS, -1)
        self._wanted: set[bytes] = set()  # the prefixes that viewers subscribe to

    def run(self, info: Info, context: NodeContext) -> None:
        announced, heard, heartbeat = 0.0, time.monotonic(), Heartbeat("recorder")
        while not (self._has_summary and self._ends >= 2):
            if self._hear_viewers() or time.monotonic() - announced >= _INFO_PERIOD:
                self._viewers.send("info", info)
                announced = time.monotonic()
            if received := self._nodes.receive(_QUIET):
                heard = time.monotonic()
                try:
                    self.handle(*received)
                except BadMessage as problem:
                    self._nodes.drop(problem)
            elif (
                self._has_summary or context.stop_reason
            ) and time.monotonic() - heard > _LAST_WORDS:
                break
            self._log.flush_if_due()
            if health := heartbeat.beat(self._t, self._nodes.dropped):
                self._viewers.send("health", health)
            context.status = {"handled": self._handled, "dropped": self._nodes.dropped}
        if not self._has_summary:
            reason = context.stop_reason or "the plant left without a summary"
            self._keep("event", dict(Event(t=self._t, kind="end", text=reason)))

    def handle(self, topic: str, message: Message) -> None:
        if topic not in ("rows", "event", "summary", "request", "health", "end"):
            raise BadMessage(f"{topic!r:.40} is not a topic for the recorder")
        t = checked(topic, message)["t"]
        if not 0 <= t < _LATEST:
            raise BadMessage("t is not a time")
        if topic == "rows":
            self._keep_rows(message)
        elif topic == "end":
            self._ends += 1
            with contextlib.suppress(PeerGone):
                self._nodes.send("end", {"t": t})
        elif topic == "health":
            self._viewers.send(topic, checked(topic, message))
        else:
            self._keep(topic, message)
            self._has_summary |= topic == "summary"
        self._t, self._handled = max(self._t, t), self._handled + (topic != "health")

    def _keep(self, topic: str, message: Message) -> None:
        try:
            orjson.dumps(message)
        except TypeError as error:
            raise BadMessage(f"it cannot be written as JSON: {error}") from None
        self._log.write(topic, message)
        self._viewers.send(topic, message)

    def _keep_rows(self, message: Message) -> None:
        topic, data = message["topic"], message["data"]
        if topic not in TICK_TOPICS or not data or len(data) % dtype(codec(topic).kind).itemsize:
            raise BadMessage("rows of no known topic or size")
        table = np.frombuffer(data, dtype(codec(topic).kind))
        ticks, times = table["tick"], table["t"]
        if ticks[0] <= self._last_tick[topic] or not 0 <= times.min() <= times.max() < _LATEST:
            raise BadMessage("rows whose time is not new")
        self._last_tick[topic] = ticks[-1]
        self._viewers.send("rows", message)
        self._log.write_rows(topic, data)
        if any(topic.encode().startswith(prefix) for prefix in self._wanted):
            for row in codec(topic).to_maps(data):
                self._viewers.send(topic, row)

    def _hear_viewers(self) -> bool:
        """True if there is a new subscription."""
        joined = False
        while frames := self._viewers.receive_frames():
            joins, prefix = frames[0].startswith(b"\1"), frames[0][1:]
            (self._wanted.add if joins else self._wanted.discard)(prefix)
            joined |= joins
        return joined
