"""Fakes for the compiled loops of the nodes: the C library's clock, the recorder and a peer."""

import contextlib
import ctypes
import functools
import math
from collections import defaultdict

import zmq

from rotorloop.bus.codec import codec
from rotorloop.bus.fast_codec import FastCodec, pack_record
from rotorloop.bus.pacing import Clock, Timespec
from rotorloop.kernels.foreign import c_address
from rotorloop.kernels.jit import compiled

START = 100.0  # s
SLEEP_OVERRUN = 200e-6  # s; as long as the busy-wait that follows a sleep
_BUSY_READS = 20  # so many readings of the same time are a busy-wait


class FakeClock:
    """Time that passes only while `clock` waits. A subclass says what happens meanwhile."""

    def __init__(self):
        self.time = START
        self.clock = Clock()
        self._last_read, self._reads = None, 0
        self._callbacks = []
        for name, count, function in (
            ("clock_gettime", 2, lambda _, result: self._read(Timespec.from_address(result))),
            ("nanosleep", 2, lambda duration, _: self.sleep(_seconds(duration))),
            ("pselect", 6, lambda *arguments: self.select(_seconds(arguments[4]))),
            ("sched_yield", 0, self.yield_core),
        ):
            prototype = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * count)
            self._callbacks.append(prototype(lambda *args, call=function: call(*args) or 0))
            setattr(self.clock, name, c_address(self._callbacks[-1]))

    def sleep(self, seconds):
        self.time += seconds + SLEEP_OVERRUN

    def select(self, timeout):
        """Wait for the socket."""
        self.time += timeout

    def yield_core(self):
        pass

    def _read(self, result):
        self._reads = self._reads + 1 if self.time == self._last_read else 0
        if self._reads > _BUSY_READS:
            self.time += 1e-9
        self._last_read = self.time
        result.seconds, result.nanoseconds = divmod(round(1e9 * self.time), 10**9)


def _seconds(address):
    timespec = Timespec.from_address(address)
    return timespec.seconds + 1e-9 * timespec.nanoseconds


class FakeRecorder:
    """Keeps what a node logs. It never asks for a flush."""

    t = 0.0

    def __init__(self):
        self.rows = defaultdict(bytearray)
        self.messages = defaultdict(list)

    def add(self, topic, records):
        self.rows[topic] += records

    def send(self, topic, message):
        self.messages[topic].append(message)

    add_message = send

    def time_to_flush(self):
        return math.inf

    def is_due(self, _):
        return False

    def flush(self):
        pass


@contextlib.contextmanager
def peer_of(link, kind, endpoint):
    """Yield the other end of an inproc link. Its messages arrive at once, with no thread."""
    with link, link.socket.context.socket(kind) as peer:
        peer.linger = peer.sndhwm = peer.rcvhwm = 0
        (peer.connect if kind == zmq.DEALER else peer.bind)(endpoint)
        yield peer


def waiting_messages(socket):
    while socket.poll(0):
        yield socket.recv_multipart()


_fast_codec = functools.cache(FastCodec)


def fast_pack(message, topic="sensors"):
    """Encode a message as a compiled loop does, so that the other one decodes it without Python."""
    fast_codec = _fast_codec(topic)
    memoryview(fast_codec.record).cast("B")[: fast_codec.record_size] = codec(topic).to_bytes(
        message
    )
    size = compiled(pack_record)(fast_codec)
    return bytes(fast_codec.body)[:size]
