"""The recorder node: logs what the other nodes feed it, and publishes it to viewers."""

import time
from pathlib import Path

import zmq

from rotorloop.bus.address import Bus
from rotorloop.bus.codec import BadMessage, Message, codec
from rotorloop.bus.flight import TICK_TOPICS
from rotorloop.bus.host import Host, NodeError
from rotorloop.bus.link import Link
from rotorloop.bus.log import LogWriter
from rotorloop.bus.messages import Event, Info
from rotorloop.geometry.layout import dtype

_INFO_PERIOD = 0.5  # s; so that a viewer can join at any time
_QUIET = 0.05  # s
_LAST_WORDS = 1.0  # s to wait for a second sender's `end`; a user's controller sends none


def record(bus: Bus, info: Info, path: Path, host: Host) -> None:
    try:
        with (
            Link(zmq.PULL, bus.record, bind=True, queue=100) as feed,
            Link(zmq.PUB, bus.telemetry, bind=True, queue=5000) as viewers,
            LogWriter(path, info) as log,
        ):
            host.ready()
            _Recorder(feed, viewers, log).run(info, host)
    except OSError as error:
        raise NodeError(f"cannot write {path}: {error.strerror}") from None


class _Recorder:
    def __init__(self, feed: Link, viewers: Link, log: LogWriter) -> None:
        self.feed, self.viewers, self.log = feed, viewers, log
        self.t = 0.0
        self.ends = self.handled = 0
        self.has_summary = False

    def run(self, info: Info, host: Host) -> None:
        announced, heard = 0.0, time.monotonic()
        while self.ends < 2:
            if time.monotonic() - announced >= _INFO_PERIOD:
                self.viewers.send("info", info)
                announced = time.monotonic()
            if received := self.feed.receive(_QUIET):
                heard = time.monotonic()
                try:
                    self.handle(*received)
                except BadMessage as problem:
                    self.feed.drop(problem)
            elif host.stop_reason or (self.has_summary and time.monotonic() - heard > _LAST_WORDS):
                break
            self.log.flush_if_due()
            host.status = {"handled": self.handled}
        if not self.has_summary:
            reason = host.stop_reason or "the plant left without a summary"
            self.keep("event", dict(Event(t=self.t, kind="end", text=reason)))

    def handle(self, topic: str, message: Message) -> None:
        t = message.get("t")
        if not (isinstance(t, float) and 0 <= t < 1e9):
            raise BadMessage("t is not a time")
        self.t, self.handled = max(self.t, t), self.handled + 1
        if topic == "rows":
            name, data = message.get("topic"), message.get("data")
            if name not in TICK_TOPICS or not isinstance(data, bytes):
                raise BadMessage("rows of no known topic")
            if len(data) % dtype(codec(name).kind).itemsize:
                raise BadMessage("rows of the wrong size")
            for row in codec(name).to_maps(data):
                self.keep(name, row)
        elif topic in ("event", "summary"):
            self.has_summary |= topic == "summary"
            self.keep(topic, message)
        elif topic == "end":
            self.ends += 1

    def keep(self, topic: str, message: Message) -> None:
        self.log.write(topic, message)
        self.viewers.send(topic, message)
