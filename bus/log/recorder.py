"""The recorder node: logs what the other nodes send it, and publishes that to viewers."""

import contextlib
import time
from pathlib import Path

import msgpack
import numpy as np
import orjson
import zmq

from rotorloop.bus.address import Bus
from rotorloop.bus.codec import BadMessage, Message, codec, unpack_batch, validate_message
from rotorloop.bus.heartbeat import Heartbeat
from rotorloop.bus.link import Link, PeerGone, Router
from rotorloop.bus.log.writer import MAX_TIME, LogWriter
from rotorloop.bus.messages import Event, Info
from rotorloop.bus.node_context import NodeContext, NodeError
from rotorloop.bus.signal_table import BadSignal, SignalTable
from rotorloop.bus.topics import FREQUENT_TOPICS, TICK_TOPICS, row_type

_INFO_PERIOD = 0.5  # s; so that a viewer can join at any time
_POLL = 0.05  # s
_END_TIMEOUT = 0.7  # s to wait for an `end` that may never come, as from a user's program
_TOPICS = {"rows", "event", "summary", "request", "parameters", "skipped", "health", "end"}
_SENDER_COUNT = 2  # the plant and the controller each send an `end`


def record(bus: Bus, info: Info, path: Path, context: NodeContext) -> None:
    """Run the recorder node until the flight ends, writing the log to `path`."""
    try:
        with (
            Router(bus.record, bus.key, queue=8) as nodes,
            Link(zmq.XPUB, bus.telemetry, bus.key, bind=True, queue=2000) as viewers,
            LogWriter(path, info) as log,
        ):
            context.ready()
            Recorder(nodes, viewers, log).run(info, context)
            viewers.close(linger=0.3)  # a viewer that never reads must not delay the exit
    except OSError as error:
        raise NodeError(f"cannot write {path}: {error.strerror}") from None


class Recorder:
    """Checks the messages from the nodes, logs them, and forwards them to the viewers."""

    def __init__(self, nodes: Router, viewers: Link, log: LogWriter) -> None:
        self._nodes = nodes
        self._viewers = viewers
        self._log = log
        self._t = 0.0
        self._end_count = self._handled_count = 0
        self._has_summary = False
        self._last_tick = dict.fromkeys(TICK_TOPICS, -1)
        self._signals = SignalTable()
        self._subscriptions: set[bytes] = set()  # the prefixes that viewers subscribe to

    def run(self, info: Info, context: NodeContext) -> None:
        info_sent_at = 0.0
        received_at = time.monotonic()
        heartbeat = Heartbeat("recorder")
        while not (self._has_summary and self._end_count >= _SENDER_COUNT):
            if self._update_subscriptions() or time.monotonic() - info_sent_at >= _INFO_PERIOD:
                self._viewers.send("info", info)
                info_sent_at = time.monotonic()
            if received := self._nodes.receive(_POLL):
                received_at = time.monotonic()
                try:
                    self.handle(*received)
                except BadMessage as problem:
                    self._nodes.drop(problem)
            else:
                ending = self._has_summary or context.stop_reason
                if ending and time.monotonic() - received_at > _END_TIMEOUT:
                    break
            self._log.flush_if_due()
            if health := heartbeat.beat(self._t, self._nodes.dropped):
                self._viewers.send("health", health)
            context.status = {"handled": self._handled_count, "dropped": self._nodes.dropped}
        if not self._has_summary:
            reason = context.stop_reason or "the plant left without a summary"
            self._record_message("event", dict(Event(t=self._t, kind="end", text=reason)))

    def handle(self, topic: str, message: Message) -> None:
        """Process one message from a node. Raises `BadMessage`."""
        if topic not in _TOPICS and topic not in FREQUENT_TOPICS:
            raise BadMessage(f"{topic!r:.40} is not a topic for the recorder")
        t = validate_message(topic, message)["t"]
        if not 0 <= t < MAX_TIME:
            raise BadMessage("t is not a time")
        if topic in FREQUENT_TOPICS:
            self._record_frequent(topic, {"t": t, "topic": topic, "data": msgpack.packb(message)})
        elif topic == "rows" and message["topic"] in FREQUENT_TOPICS:
            self._record_frequent(message["topic"], message)
        elif topic == "rows":
            self._record_rows(message)
        elif topic == "end":
            self._end_count += 1
            with contextlib.suppress(PeerGone):
                self._nodes.send("end", {"t": t})
        elif topic == "health":
            self._viewers.send(topic, validate_message(topic, message))
        else:
            self._record_message(topic, message)
            self._has_summary |= topic == "summary"
        self._t = max(self._t, t)
        if topic != "health":
            self._handled_count += 1

    def _record_message(self, topic: str, message: Message) -> None:
        try:
            orjson.dumps(message)
        except TypeError as error:
            raise BadMessage(f"it cannot be written as JSON: {error}") from None
        self._log.write(topic, message)
        self._viewers.send(topic, message)

    def _record_rows(self, message: Message) -> None:
        topic, data = message["topic"], message["data"]
        if topic not in TICK_TOPICS or not data or len(data) % row_type(topic).itemsize:
            raise BadMessage("rows of no known topic or size")
        table = np.frombuffer(data, row_type(topic))
        ticks, times = table["tick"], table["t"]
        if ticks[0] <= self._last_tick[topic] or not 0 <= times.min() <= times.max() < MAX_TIME:
            raise BadMessage("rows whose time is not new")
        self._last_tick[topic] = ticks[-1]
        self._viewers.send("rows", message)
        self._log.write_rows(topic, data)
        if self._has_subscriber(topic):
            for row in codec(topic).to_maps(data):
                self._viewers.send(topic, row)

    def _record_frequent(self, topic: str, batch: Message) -> None:
        """Log and publish a batch of `user`, `law` or `preview` messages."""
        messages = [validate_message(topic, message) for message in unpack_batch(batch["data"])]
        for message in messages:
            if not (0 <= message["t"] < MAX_TIME and 0 <= message["tick"] < 2**63):
                raise BadMessage("t is not a time")
            try:
                for name, value in message.get("signals", {}).items():
                    self._signals.check(name, value)
            except BadSignal as problem:
                raise BadMessage(str(problem)) from None
        if topic != "preview":  # the window has no use for it
            self._viewers.send("rows", batch)
        has_subscriber = self._has_subscriber(topic)
        for message in messages:
            self._log.write(topic, message)
            if has_subscriber:
                self._viewers.send(topic, message)

    def _has_subscriber(self, topic: str) -> bool:
        return any(topic.encode().startswith(prefix) for prefix in self._subscriptions)

    def _update_subscriptions(self) -> bool:
        """Read the viewers' subscriptions and cancellations. Returns true if one subscribed."""
        subscribed = False
        while frames := self._viewers.receive_frames():
            prefix = frames[0][1:]
            if frames[0].startswith(b"\1"):  # XPUB's first byte: 1 subscribes, 0 unsubscribes
                self._subscriptions.add(prefix)
                subscribed = True
            else:
                self._subscriptions.discard(prefix)
        return subscribed
