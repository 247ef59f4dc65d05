"""A link's socket as compiled code uses it: through the libzmq that pyzmq has loaded.

Kernels send one topic from a struct, and receive another into a struct. Any other message waits
for Python, which takes it with `FastLink.take`.
"""

import ctypes
import errno
import functools
import sys
from enum import IntEnum
from typing import Annotated

import numpy as np
import zmq

from rotorloop.bus.fast_codec import MAX_BODY, FastCodec, pack_record, unpack_record
from rotorloop.bus.link import Link
from rotorloop.bus.node_context import NodeError
from rotorloop.bus.pacing import LIBC, Clock, Timespec, read_clock, set_timespec
from rotorloop.kernels.foreign import c_address, foreign
from rotorloop.kernels.jit import compiled, kernel, shared_kernel
from rotorloop.kernels.structs import Array, Struct

_DONT_WAIT, _SEND_MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)
_MAX_FRAMES = 4  # one more than a good message has: its sender, its topic and its body
_MAX_PEER = 255  # bytes of a ZeroMQ routing id
_MAX_DESCRIPTORS = 2**20  # the most files that Linux lets a process open


class Received(IntEnum):
    """The result of `receive_record`."""

    NOTHING = 0
    RECORD = 1  # a message that is now in the incoming struct
    OTHER = 2


class _Frame(Struct):
    """One frame of a received message."""

    message: Annotated[Array[int], 8]  # libzmq's `zmq_msg_t`
    data: int  # the address of its bytes
    size: int


class _Functions(Struct):
    """The addresses of C functions."""

    memcmp: int
    memcpy: int
    zmq_errno: int
    zmq_msg_close: int
    zmq_msg_data: int
    zmq_msg_init: int
    zmq_msg_more: int
    zmq_msg_recv: int
    zmq_send: int


@foreign
def _memcmp(function: int, a: Array[np.uint8], b: int, size: int) -> np.int32:
    raise NotImplementedError


@foreign
def _copy_from(function: int, target: Array[np.uint8], source: int, size: int) -> int:
    raise NotImplementedError  # memcpy


@foreign
def _copy_to(function: int, target: int, source: Array[np.uint8], size: int) -> int:
    raise NotImplementedError  # memcpy


@foreign
def _pselect(
    function: int,
    count: np.int32,
    readable: Array[np.uint8],
    writable: int,
    failed: int,
    timeout: Timespec,
    signal_mask: int,
) -> np.int32:
    raise NotImplementedError


@foreign
def _zmq_errno(function: int) -> np.int32:
    raise NotImplementedError


@foreign
def _zmq_msg(function: int, frame: _Frame) -> np.int32:
    raise NotImplementedError  # zmq_msg_close, zmq_msg_init or zmq_msg_more


@foreign
def _zmq_msg_data(function: int, frame: _Frame) -> int:
    raise NotImplementedError


@foreign
def _zmq_msg_recv(function: int, frame: _Frame, socket: int, flags: np.int32) -> np.int32:
    raise NotImplementedError


@foreign
def _zmq_send(
    function: int, socket: int, data: Array[np.uint8], size: int, flags: np.int32
) -> np.int32:
    raise NotImplementedError


@functools.cache
def _find_functions() -> _Functions:
    """Look up the C functions. Raises `NodeError` if pyzmq hides those of its libzmq."""
    # A look-up in pyzmq's extension module also searches the libraries that it is linked to. No
    # other copy of libzmq would do, since it could not use pyzmq's sockets.
    functions = _Functions()
    try:
        libzmq = ctypes.CDLL(sys.modules[zmq.backend.Socket.__module__].__file__)
        for name in _Functions.fields:
            library = libzmq if name.startswith("zmq_") else LIBC
            setattr(functions, name, c_address(getattr(library, name)))
    except (AttributeError, OSError) as error:
        raise NodeError(
            f"the control loop calls libzmq directly, and cannot find it in this build of pyzmq "
            f"({error}); install PyPI's wheel: pip install --force-reinstall --only-binary :all: "
            "pyzmq"
        ) from None
    return functions


class FastLink(Struct):
    """The socket of a `Link`, for kernels. The link and both structs must outlive it."""

    c: _Functions
    socket: int
    descriptor: int  # becomes readable when the socket may have a message
    outgoing: int  # the address of the struct that is sent
    incoming: int  # the address of the struct that is received into
    frame_count: int  # of the last message, until `release_message`
    frames: Annotated[Array[_Frame], _MAX_FRAMES]
    peer_size: int  # 0 for a DEALER
    peer: Annotated[Array[np.uint8], _MAX_PEER]
    sender: FastCodec
    receiver: FastCodec
    readable: Annotated[Array[np.uint8], _MAX_DESCRIPTORS // 8]  # a large `fd_set`

    def __init__(self, link: Link, outgoing: Struct, incoming: Struct) -> None:
        """The topic of each struct is the name of its class, in lower case."""
        super().__init__(
            c=_find_functions(), socket=link.socket.underlying, descriptor=link.socket.fileno()
        )
        if self.descriptor >= _MAX_DESCRIPTORS:
            raise NodeError("this process has too many open files")
        self.outgoing, self.sender = _address_and_codec(outgoing)
        self.incoming, self.receiver = _address_and_codec(incoming)
        for frame in self.frames:
            _zmq_msg(self.c.zmq_msg_init, frame)
        compiled(release_message)

    def set_peer(self, peer: bytes) -> None:
        """Make a ROUTER send to `peer`, and leave everyone else's messages to Python."""
        self.peer_size = len(peer)
        memoryview(self.peer).cast("B")[: len(peer)] = peer

    def take(self) -> list[bytes]:
        """Return the frames of the message that a kernel has received and not released."""
        frames = [self.frames[i] for i in range(self.frame_count)]
        copies = [ctypes.string_at(frame.data, frame.size) for frame in frames]
        compiled(release_message)(self)
        return copies


def _address_and_codec(record: Struct) -> tuple[int, FastCodec]:
    address = ctypes.addressof(record)  # type: ignore[arg-type]
    return address, FastCodec(type(record).__name__.lower())


@shared_kernel
def send_record(link: FastLink) -> bool:
    """Send the outgoing struct, unless the queue is full. False if a ROUTER's peer is gone."""
    codec = link.sender
    _copy_from(link.c.memcpy, codec.record, link.outgoing, codec.record_size)
    size = pack_record(codec)
    error = _send_frame(link, link.peer, link.peer_size, _SEND_MORE) if link.peer_size else 0
    if not error:
        error = _send_frame(link, codec.topic, codec.topic_size, _SEND_MORE)
    if not error:
        error = _send_frame(link, codec.body, size, _DONT_WAIT)
    return error == 0 or error == errno.EAGAIN


@kernel
def _send_frame(link: FastLink, data: Array[np.uint8], size: int, flags: int) -> int:
    """Return 0, or the number of the error."""
    while _zmq_send(link.c.zmq_send, link.socket, data, size, np.int32(flags)) < 0:
        error = int(_zmq_errno(link.c.zmq_errno))
        if error != errno.EINTR:
            return error
    return 0


@shared_kernel
def receive_record(link: FastLink, clock: Clock, deadline: float) -> int:
    """Wait until `deadline` for a message, and return what was `Received`.

    A message stays in `link` until `release_message` or `FastLink.take`.
    """
    while not _receive_frames(link):
        if not wait_readable(link, clock, deadline):
            return Received.NOTHING.value
    codec = link.receiver
    first = 1 if link.peer_size else 0
    body = link.frames[first + 1]
    if not (
        link.frame_count == first + 2
        and (first == 0 or _equals(link, link.frames[0], link.peer, link.peer_size))
        and _equals(link, link.frames[first], codec.topic, codec.topic_size)
        and body.size <= MAX_BODY
    ):
        return Received.OTHER.value
    _copy_from(link.c.memcpy, codec.body, body.data, body.size)
    if not unpack_record(codec, body.size):
        return Received.OTHER.value
    _copy_to(link.c.memcpy, link.incoming, codec.record, codec.record_size)
    return Received.RECORD.value


@shared_kernel
def release_message(link: FastLink) -> None:
    """Free the frames of the last message."""
    for i in range(link.frame_count):
        _zmq_msg(link.c.zmq_msg_close, link.frames[i])
        _zmq_msg(link.c.zmq_msg_init, link.frames[i])
    link.frame_count = 0


@kernel
def wait_readable(link: FastLink, clock: Clock, deadline: float) -> bool:
    """Sleep until a message may have come, or until `deadline`. False if that has passed."""
    remaining = deadline - read_clock(clock)
    if remaining <= 0.0:
        return False
    # ZeroMQ's own poll counts in milliseconds, which is a whole period at 1 kHz.
    set_timespec(clock.timespec, remaining)
    link.readable[link.descriptor >> 3] = np.uint8(1 << (link.descriptor & 7))
    _pselect(clock.pselect, np.int32(link.descriptor + 1), link.readable, 0, 0, clock.timespec, 0)
    return True


@kernel
def _receive_frames(link: FastLink) -> bool:
    """Receive the next message, if one has come. Extra frames overwrite the last that is kept."""
    c = link.c
    while True:
        index = min(link.frame_count, _MAX_FRAMES - 1)
        frame = link.frames[index]
        frame.size = int(_zmq_msg_recv(c.zmq_msg_recv, frame, link.socket, np.int32(_DONT_WAIT)))
        if frame.size >= 0:
            frame.data = _zmq_msg_data(c.zmq_msg_data, frame)
            link.frame_count = index + 1
            if not _zmq_msg(c.zmq_msg_more, frame):
                return True
        elif _zmq_errno(c.zmq_errno) != errno.EINTR:
            return False  # a message's frames come all at once, so this was before the first


@kernel
def _equals(link: FastLink, frame: _Frame, expected: Array[np.uint8], size: int) -> bool:
    return frame.size == size and not _memcmp(link.c.memcmp, expected, frame.data, size)
