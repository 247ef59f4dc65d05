"""One end of a ZeroMQ link that carries `[topic, msgpack map]` messages."""

import select
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

import zmq
from zmq.utils.monitor import recv_monitor_message

from rotorloop.bus.address import Bus, is_listening
from rotorloop.bus.codec import BadMessage, Message, pack, unpack
from rotorloop.bus.fast_codec import UNPACKED, FastCodec
from rotorloop.bus.keys import Key, secure
from rotorloop.bus.node_context import NodeError

MAX_MESSAGE = 4 * 2**20  # bytes; a larger one is dropped and counted
_MAX_FRAME = 64 * 2**20  # beyond this ZeroMQ hangs up on the sender, and never tells us

# pyzmq's enums and wrappers cost more than the calls that they stand for.
_POLLIN, _POLLOUT, _EVENTS = int(zmq.POLLIN), int(zmq.POLLOUT), int(zmq.EVENTS)
_COMES, _GOES = zmq.EVENT_HANDSHAKE_SUCCEEDED, zmq.EVENT_DISCONNECTED
_NOW, _MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)
_send, _receive, _get = zmq.backend.Socket.send, zmq.backend.Socket.recv, zmq.backend.Socket.get


class PeerGone(Exception):
    """A `Router`'s peer has left."""


class Link:
    def __init__(
        self, kind: int, endpoint: str, key: Key | None, *, bind: bool, queue: int = 1000
    ) -> None:
        """`queue` is how many messages may wait at this end."""
        self.dropped = 0  # bad messages
        self.last_problem = ""
        self.expected: FastCodec | None = None  # unpacks its topic straight into its record
        self._context = zmq.Context()
        self.socket = self._context.socket(kind)
        self.socket.sndhwm = self.socket.rcvhwm = queue
        self.socket.maxmsgsize = _MAX_FRAME
        self.socket.reconnect_ivl = 10  # ms
        # ZMQ_IMMEDIATE would also tell if the peer is there, but drops its last words when it goes.
        self._monitor = (
            self.socket.get_monitor_socket(_COMES | _GOES) if kind == zmq.DEALER else None
        )
        self._has_peer = False
        self._authenticator = secure(self.socket, key, bind) if key else None
        self._fd = self.socket.fileno()
        self._file = None
        try:
            if bind and endpoint.startswith("ipc://"):
                self._file = _claim(Path(endpoint.removeprefix("ipc://")))
            (self.socket.bind if bind else self.socket.connect)(endpoint)
        except (OSError, zmq.ZMQError) as error:
            self.close()
            raise NodeError(f"cannot open {endpoint}: {zmq.strerror(error.errno or 0)}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self, linger: float = 1.0) -> None:
        """Waits up to `linger` seconds for what has been sent to leave."""
        if self._monitor:
            linger *= self.has_peer()
            self.socket.disable_monitor()
            self._monitor.close(linger=0)
        self.socket.close(linger=round(1000 * linger))
        if self._authenticator:
            self._authenticator.stop()
        self._context.term()
        if self._file:
            self._file.unlink(missing_ok=True)
        self._authenticator = self._file = self._monitor = None

    def send(self, topic: str, message: Mapping[str, Any]) -> bool:
        """Never waits; false if the queue is full."""
        return self.send_packed(topic.encode(), pack(message))

    def send_packed(self, topic: bytes, body: bytes) -> bool:
        try:
            _send(self.socket, topic, _MORE)
            _send(self.socket, body, _NOW)
        except zmq.Again:
            return False
        return True

    def has_peer(self, timeout: float = 0.0) -> bool:
        """For a DEALER: whether it is connected, waiting up to `timeout` seconds for that."""
        deadline = time.perf_counter() + timeout
        while self._monitor:
            patience = 0.0 if self._has_peer else max(deadline - time.perf_counter(), 0.0)
            if not self._monitor.poll(round(1000 * patience)):
                break
            self._has_peer = recv_monitor_message(self._monitor)["event"] == _COMES
        return self._has_peer

    def can_send(self, timeout: float = 0.0) -> bool:
        return self._wait(_POLLOUT, time.perf_counter() + timeout)

    def receive(self, timeout: float = 0.0) -> tuple[str, Message] | None:
        """The next well-formed message, or None after `timeout` seconds."""
        deadline = time.perf_counter() + timeout
        while frames := self.receive_frames(deadline):
            try:
                return self._unpack(frames)
            except BadMessage as problem:
                self.drop(problem)
                if timeout > 0 and time.perf_counter() > deadline:  # a flood must not hold us
                    break
        return None

    def receive_frames(self, deadline: float = 0.0) -> list[bytes]:
        if not self._wait(_POLLIN, deadline):
            return []
        frames = [frame := _receive(self.socket, 0, False)]
        while frame.more:
            frames.append(frame := _receive(self.socket, 0, False))
        return [frame.bytes for frame in frames]

    def drop(self, problem: BadMessage) -> None:
        self.dropped += 1
        self.last_problem = str(problem)

    def _unpack(self, frames: list[bytes]) -> tuple[str, Message]:
        wire = self.expected
        if wire and len(frames) == 2 and frames[0] == wire.topic and wire.unpack(frames[1]):
            return wire.name, UNPACKED
        return unpack(frames, MAX_MESSAGE)

    def _wait(self, event: int, deadline: float) -> bool:
        # ZeroMQ's own poll counts in milliseconds, which is a whole period at 1 kHz.
        while not _get(self.socket, _EVENTS) & event:  # type: ignore[operator]
            remaining = deadline - time.perf_counter()
            if remaining <= 0:
                return False
            select.select([self._fd], [], [], remaining)
        return True


class Router(Link):
    """Serves DEALER sockets. `send` goes to whoever was last heard."""

    def __init__(self, endpoint: str, key: Key | None, queue: int = 1000) -> None:
        super().__init__(zmq.ROUTER, endpoint, key, bind=True, queue=queue)
        self.socket.router_mandatory = 1
        self.exclusive = False  # once set, all but the present peer's messages are dropped
        self.peer = b""

    def send_packed(self, topic: bytes, body: bytes) -> bool:
        try:
            _send(self.socket, self.peer, _MORE)
        except zmq.Again:
            return False
        except zmq.ZMQError:
            raise PeerGone from None
        return Link.send_packed(self, topic, body)

    def _unpack(self, frames: list[bytes]) -> tuple[str, Message]:
        if self.exclusive and frames[0] != self.peer:
            raise BadMessage("it is not from this flight's controller")
        self.peer = frames[0]
        return Link._unpack(self, frames[1:])


def _claim(path: Path) -> Path:
    """ZeroMQ would in silence take over a live socket, or delete a file of that name."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    if is_listening(path) or (path.exists() and not path.is_socket()):
        raise zmq.ZMQError(zmq.EADDRINUSE)
    return path


def subscribe(bus: Bus, topics: Iterable[str] = ("",)) -> Link:
    """A viewer's end of the telemetry link. If it falls behind, it loses messages."""
    link = Link(zmq.SUB, bus.telemetry, bus.key, bind=False)
    for topic in topics:
        link.socket.subscribe(topic)
    return link
