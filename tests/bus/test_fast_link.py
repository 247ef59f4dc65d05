"""Compiled code on a socket that pyzmq has opened."""

import _ctypes
import sys

import msgpack
import pytest
import zmq
from node_fakes import fast_pack, peer_of

from rotorloop.bus import fast_link
from rotorloop.bus.fast_link import FastLink, Received, receive_record, send_record
from rotorloop.bus.link import Router
from rotorloop.bus.messages import Command, Sensors
from rotorloop.bus.node_context import NodeError
from rotorloop.bus.pacing import Clock
from rotorloop.kernels.jit import compiled

ENDPOINT = "inproc://control"
BODY = fast_pack({"tick": 7, "motors": [0.5] * 4}, "command")


@pytest.fixture
def ends():
    """A ROUTER for kernels, the struct that it receives into, and its peer."""
    router, sensors, command = Router(ENDPOINT, None, queue=2), Sensors(tick=3), Command()
    with peer_of(router, zmq.DEALER, ENDPOINT) as peer:
        peer.send(b"")
        link = FastLink(router, sensors, command)
        link.set_peer(router.receive_frames()[0])
        yield link, command, peer


def receive(link):
    return compiled(receive_record)(link, Clock(), 0.0)


def test_a_struct_goes_out_and_another_comes_in(ends):
    link, command, peer = ends
    assert compiled(send_record)(link)
    topic, body = peer.recv_multipart()
    assert (topic, msgpack.unpackb(body)["tick"]) == (b"sensors", 3)
    assert receive(link) == Received.NOTHING
    peer.send_multipart([b"command", BODY])
    assert (receive(link), command.tick, list(command.motors)) == (Received.RECORD, 7, [0.5] * 4)


@pytest.mark.parametrize(
    "frames",
    [
        [b""],
        [b"command"],
        [b"comman", BODY],
        [b"Command", BODY],
        [b"command", BODY[:-1]],
        [b"command", BODY + bytes(10**6)],
        [b"command", BODY, BODY],
    ],
    ids=lambda frames: "+".join(str(len(frame)) for frame in frames),
)
def test_any_other_message_is_left_whole_for_python(ends, frames):
    link, command, peer = ends
    peer.send_multipart(frames)
    assert (receive(link), link.take()[1:], command.tick) == (Received.OTHER, frames, 0)
    assert receive(link) == Received.NOTHING


def test_the_end_of_a_long_message_is_not_taken_for_a_new_one(ends):
    link, command, peer = ends
    peer.send_multipart([b"a", b"b", b"c", bytes(link.peer)[: link.peer_size], b"command", BODY])
    assert (receive(link), len(link.take())) == (Received.OTHER, 4)
    assert (receive(link), command.tick) == (Received.NOTHING, 0)


def test_a_good_command_from_another_program_is_left_for_python(ends):
    link, command, peer = ends
    with peer.context.socket(zmq.DEALER) as stranger:
        stranger.connect(ENDPOINT)
        stranger.send_multipart([b"command", BODY])
        assert (receive(link), link.take()[1:]) == (Received.OTHER, [b"command", BODY])
    assert command.tick == 0


def test_sending_fails_only_if_the_peer_is_gone(ends):
    link, _, _ = ends
    assert all(compiled(send_record)(link) for _ in range(5000))  # more than the queue holds
    link.set_peer(b"nobody")
    assert not compiled(send_record)(link)


def test_a_pyzmq_that_hides_its_libzmq_is_refused_with_advice(monkeypatch):
    monkeypatch.setattr(fast_link, "_find_functions", fast_link._find_functions.__wrapped__)
    extension = sys.modules[zmq.backend.Socket.__module__]
    monkeypatch.setattr(extension, "__file__", getattr(_ctypes, "__file__", None))
    with Router(ENDPOINT, None) as router, pytest.raises(NodeError, match="install PyPI's wheel"):
        FastLink(router, Sensors(), Command())
