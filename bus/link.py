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
from rotorloop.bus.handshake import is_encrypted, key_problem
from rotorloop.bus.keys import Key, enable_encryption
from rotorloop.bus.node_context import NodeError

MAX_MESSAGE = 4 * 2**20  # bytes; a larger one is dropped and counted
_MAX_FRAME = 64 * 2**20  # bytes; beyond this, ZeroMQ silently disconnects the sender
_SELECT_LIMIT = 1024  # FD_SETSIZE: select() takes only descriptors below this
_SLEEP_STEP = 20e-6  # s
_MAX_REFUSALS = 3  # handshakes in a row; a single one may fail because the server is closing

# pyzmq's enums and wrappers take more time than the calls that they wrap.
_POLLIN, _POLLOUT, _EVENTS = int(zmq.POLLIN), int(zmq.POLLOUT), int(zmq.EVENTS)
_CONNECTED, _DISCONNECTED = zmq.EVENT_HANDSHAKE_SUCCEEDED, zmq.EVENT_DISCONNECTED
_HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)
_SEND_LAST, _SEND_MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)
_send = zmq.backend.Socket.send
_receive = zmq.backend.Socket.recv
_get_option = zmq.backend.Socket.get


class PeerGone(Exception):
    """The peer of a `Router` has disconnected."""


class Link:
    """A ZeroMQ socket that sends without blocking, and drops and counts bad messages."""

    def __init__(
        self, kind: int, endpoint: str, key: Key | None, *, bind: bool, queue: int = 1000
    ) -> None:
        """`kind` is the ZeroMQ socket type; `queue` is how many messages may wait at this end."""
        self.dropped = 0  # the number of bad messages
        self.last_drop_reason = ""  # why the last one was dropped
        self._context = zmq.Context()
        self.socket = self._context.socket(kind)
        self.socket.sndhwm = self.socket.rcvhwm = queue
        self.socket.maxmsgsize = _MAX_FRAME
        self.socket.reconnect_ivl = 10  # ms
        # The monitor reports whether the peer is connected. ZMQ_IMMEDIATE would show that too, but
        # it discards the peer's unread messages when the peer disconnects.
        self._monitor = (
            self.socket.get_monitor_socket(_CONNECTED | _DISCONNECTED | _HANDSHAKE_FAILED)
            if kind == zmq.DEALER
            else None
        )
        self._has_peer = self._handshake_failed = False
        self._refusals = 0
        self._endpoint, self._has_key = endpoint, key is not None
        self._authenticator = enable_encryption(self.socket, key, bind) if key else None
        self._fd = self.socket.fileno()
        self._socket_file = None
        try:
            if bind and endpoint.startswith("ipc://"):
                self._socket_file = _check_socket_path(Path(endpoint.removeprefix("ipc://")))
            if bind:
                self.socket.bind(endpoint)
            else:
                self.socket.connect(endpoint)
        except (OSError, zmq.ZMQError) as error:
            self.close()
            raise NodeError(f"cannot open {endpoint}: {zmq.strerror(error.errno or 0)}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self, linger: float = 1.0) -> None:
        """Close the socket, waiting up to `linger` seconds for queued messages to be sent."""
        if self._monitor:
            if not self.has_peer():
                linger = 0.0
            self.socket.disable_monitor()
            self._monitor.close(linger=0)
        self.socket.close(linger=round(1000 * linger))
        if self._authenticator:
            self._authenticator.stop()
        self._context.term()
        if self._socket_file:
            self._socket_file.unlink(missing_ok=True)
        self._authenticator = self._socket_file = self._monitor = None

    def send(self, topic: str, message: Mapping[str, Any]) -> bool:
        """Queue a message without blocking. Returns false if the queue is full."""
        return self.send_packed(topic.encode(), pack(message))

    def send_packed(self, topic: bytes, body: bytes) -> bool:
        """Like `send`, for a message that is already encoded."""
        try:
            _send(self.socket, topic, _SEND_MORE)
            _send(self.socket, body, _SEND_LAST)
        except zmq.Again:
            return False
        return True

    def has_peer(self, timeout: float = 0.0) -> bool:
        """Whether this DEALER is connected, waiting up to `timeout` seconds for a connection.

        While it waits, it raises `NodeError` if the peer refuses it for a wrong or missing key.
        """
        deadline = time.perf_counter() + timeout
        while self._monitor:
            while self._monitor.poll(0):
                event = recv_monitor_message(self._monitor)["event"]
                self._has_peer = event == _CONNECTED
                if event != _DISCONNECTED:
                    self._handshake_failed = event != _CONNECTED
            if timeout and self._handshake_failed:
                self._check_key()
            wait = deadline - time.perf_counter()
            if self._has_peer or wait <= 0 or not self._monitor.poll(round(1000 * wait)):
                break
        return self._has_peer

    def can_send(self, timeout: float = 0.0) -> bool:
        """Whether the queue has room, waiting up to `timeout` seconds for it."""
        return self._wait(_POLLOUT, time.perf_counter() + timeout)

    def receive(self, timeout: float = 0.0) -> tuple[str, Message] | None:
        """Return the next well-formed topic and message, or None after `timeout` seconds."""
        deadline = time.perf_counter() + timeout
        while frames := self.receive_frames(deadline):
            try:
                return self.unpack(frames)
            except BadMessage as problem:
                self.drop(problem)
                # A flood of bad messages must not keep the caller past its deadline.
                if timeout > 0 and time.perf_counter() > deadline:
                    break
        return None

    def receive_frames(self, deadline: float = 0.0) -> list[bytes]:
        """Return the next message's raw frames, or [] at `deadline` (a `perf_counter` time)."""
        if not self._wait(_POLLIN, deadline):
            return []
        frame = _receive(self.socket, 0, False)
        frames = [frame]
        while frame.more:
            frame = _receive(self.socket, 0, False)
            frames.append(frame)
        return [frame.bytes for frame in frames]

    def unpack(self, frames: list[bytes]) -> tuple[str, Message]:
        """Return the topic and message in the frames that were received. Raises `BadMessage`."""
        return unpack(frames, MAX_MESSAGE)

    def drop(self, problem: BadMessage) -> None:
        """Count a bad message, and keep the reason."""
        self.dropped += 1
        self.last_drop_reason = str(problem)

    def _check_key(self) -> None:
        """After a failed handshake, raise `NodeError` if the key is the cause."""
        self._handshake_failed = False
        encrypted = is_encrypted(self._endpoint)
        self._refusals = self._refusals + 1 if encrypted else 0
        if encrypted is not None and (
            encrypted != self._has_key or self._refusals >= _MAX_REFUSALS
        ):
            problem = key_problem(self._has_key, encrypted)
            raise NodeError(f"the flight at {self._endpoint} {problem}")

    def _wait(self, event: int, deadline: float) -> bool:
        """Wait until the socket is ready for `event`. Returns false if `deadline` comes first."""
        # ZeroMQ's own poll counts in milliseconds, which is a whole period at 1 kHz.
        while not _get_option(self.socket, _EVENTS) & event:  # type: ignore[operator]
            remaining = deadline - time.perf_counter()
            if remaining <= 0:
                return False
            if self._fd < _SELECT_LIMIT:
                select.select([self._fd], [], [], remaining)
            else:
                _poll_readable(self._fd, remaining)
        return True


class Router(Link):
    """A ROUTER socket that serves DEALER sockets. `send` goes to the last message's sender."""

    def __init__(self, endpoint: str, key: Key | None, queue: int = 1000) -> None:
        super().__init__(zmq.ROUTER, endpoint, key, bind=True, queue=queue)
        self.socket.router_mandatory = 1
        self.exclusive = False  # if true, messages from anyone but `peer` are dropped
        self.peer = b""

    def send_packed(self, topic: bytes, body: bytes) -> bool:
        try:
            _send(self.socket, self.peer, _SEND_MORE)
        except zmq.Again:
            return False
        except zmq.ZMQError:
            raise PeerGone from None
        return Link.send_packed(self, topic, body)

    def unpack(self, frames: list[bytes]) -> tuple[str, Message]:
        if self.exclusive and frames[0] != self.peer:
            raise BadMessage("it is not from this flight's controller")
        self.peer = frames[0]
        return Link.unpack(self, frames[1:])


def _poll_readable(descriptor: int, timeout: float) -> None:
    """Wait until any `descriptor` is readable, for at most `timeout` seconds; it may return early.

    poll() counts in milliseconds, so the last fraction of one is slept in short steps.
    """
    if timeout < 1e-3:
        time.sleep(min(timeout, _SLEEP_STEP))
    else:
        poller = select.poll()
        poller.register(descriptor, select.POLLIN)
        poller.poll(int(1000 * timeout))


def _check_socket_path(path: Path) -> Path:
    """Create the folder of `path`, and raise `ZMQError` if the path is in use.

    ZeroMQ itself would silently take over a live socket, or delete a file of that name.
    """
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    if is_listening(path) or (path.exists() and not path.is_socket()):
        raise zmq.ZMQError(zmq.EADDRINUSE)
    return path


def subscribe(bus: Bus, topics: Iterable[str] = ("",)) -> Link:
    """Open a viewer's end of the telemetry link. A viewer that falls behind loses messages."""
    link = Link(zmq.SUB, bus.telemetry, bus.key, bind=False)
    for topic in topics:
        link.socket.subscribe(topic)
    return link
