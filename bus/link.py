"""One end of a ZeroMQ link that carries `[topic, msgpack map]` messages."""

import contextlib
import select
import socket
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import zmq

from rotorloop.bus.codec import BadMessage, Message, pack, unpack
from rotorloop.bus.host import NodeError

_MAX_MESSAGE_SIZE = 4 * 2**20
_POLLIN, _POLLOUT, _EVENTS = int(zmq.POLLIN), int(zmq.POLLOUT), int(zmq.EVENTS)
_NOW, _MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)


class Link:
    def __init__(self, kind: int, endpoint: str, *, bind: bool, queue: int = 1000) -> None:
        """`queue` is how many messages may wait at this end."""
        self.dropped = 0  # malformed messages
        self.last_problem = ""
        self._context = zmq.Context()
        self._socket = self._context.socket(kind)
        self._socket.sndhwm = self._socket.rcvhwm = queue
        self._socket.maxmsgsize = _MAX_MESSAGE_SIZE
        self._socket.reconnect_ivl = 10  # ms
        self._socket.immediate = 1  # so that "can send" means that the peer is there
        self._fd = self._socket.fileno()
        self._file = Path(endpoint[6:]) if bind and endpoint.startswith("ipc://") else None
        if kind == zmq.SUB:
            self._socket.subscribe(b"")
        try:
            if self._file and _is_listening(self._file):  # ZeroMQ would take it over in silence
                raise zmq.ZMQError(zmq.EADDRINUSE)
            (self._socket.bind if bind else self._socket.connect)(endpoint)
        except zmq.ZMQError as error:
            self._file = None
            self.close()
            raise NodeError(f"cannot open {endpoint}: {zmq.strerror(error.errno or 0)}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self, linger: float = 1.0) -> None:
        """Waits up to `linger` seconds for what has been sent to leave."""
        self._socket.close(linger=round(1000 * linger))
        self._context.term()
        if self._file:
            self._file.unlink(missing_ok=True)

    def send(self, topic: str, message: Mapping[str, Any]) -> bool:
        """Never waits; false if there is no peer or its queue is full."""
        body = pack(message)
        try:
            self._socket.send(topic.encode(), _MORE)
            self._socket.send(body, _NOW)
        except zmq.Again:
            return False
        return True

    def can_send(self, timeout: float = 0.0) -> bool:
        return self._wait(_POLLOUT, time.perf_counter() + timeout)

    def receive(self, timeout: float = 0.0) -> tuple[str, Message] | None:
        """The next well-formed message, or None after `timeout` seconds."""
        deadline = time.perf_counter() + timeout
        while self._wait(_POLLIN, deadline):
            try:
                return unpack(self._socket.recv_multipart())
            except BadMessage as problem:
                self.drop(problem)
        return None

    def drop(self, problem: BadMessage) -> None:
        self.dropped += 1
        self.last_problem = str(problem)

    def _wait(self, event: int, deadline: float) -> bool:
        # ZeroMQ's own poll counts in milliseconds, which is a whole period at 1 kHz.
        while not self._socket.getsockopt(_EVENTS) & event:  # type: ignore[operator]
            remaining = deadline - time.perf_counter()
            if remaining <= 0:
                return False
            select.select([self._fd], [], [], remaining)
        return True


def _is_listening(path: Path) -> bool:
    with socket.socket(socket.AF_UNIX) as probe, contextlib.suppress(OSError):
        probe.connect(str(path))
        return True
    return False


def subscribe(endpoint: str) -> Link:
    """A viewer's end of the telemetry link. If it falls behind, it loses messages."""
    return Link(zmq.SUB, endpoint, bind=False, queue=20_000)
