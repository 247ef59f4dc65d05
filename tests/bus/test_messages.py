"""Bad messages are dropped and counted, and stop no node."""

import contextlib
import math
import threading
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from node_fakes import fast_pack
from support import HANG_TIMEOUT, finished, launched, wait_until

import rotorloop
from rotorloop.bus.address import parse_bus
from rotorloop.bus.codec import BadMessage, codec, pack, unpack
from rotorloop.bus.fast_codec import MAX_BODY, FastCodec, unpack_record
from rotorloop.bus.link import Router, subscribe
from rotorloop.bus.log.recorder import Recorder, record
from rotorloop.bus.log.writer import LogWriter
from rotorloop.bus.messages import Command, Sensors
from rotorloop.bus.node_context import NodeContext
from rotorloop.bus.pacing import Pace
from rotorloop.controller.node import run_controller
from rotorloop.controller.targets.base import PythonCore
from rotorloop.kernels.jit import compiled
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.requests import ACTIONS, describe_request, parse_request
from rotorloop.simulation.job import prepare

seeded = settings(
    derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
FIELD_NAMES = [
    *Sensors.fields,
    *Command.fields,
    "position",
    "topic",
    "data",
    "kind",
    "text",
    "offset",
    "motor",
]
scalars = (
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers(-(2**63), 2**64 - 1)
    | st.binary(max_size=4)
)
values = st.recursive(
    scalars | st.sampled_from([*FIELD_NAMES, "truth"]),
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(st.sampled_from(FIELD_NAMES), inner, max_size=4)
    ),
    max_leaves=8,
)
maps = st.dictionaries(st.sampled_from(FIELD_NAMES), values, max_size=5)


def garbage(topic, good):
    """Return the frames of each kind of bad message. `good` is a valid message for `topic`."""
    return [
        [b"one frame"],
        [topic, pack(good), b"three frames"],
        [topic, b"\xc1 not msgpack"],
        [b"\xff\xfe", pack(good)],
        [b"no such topic", pack(good)],
        [topic, msgpack.packb([1, 2, 3])],
        [topic, pack(good | {"version": 2})],
        [topic, pack(good | {"padding": bytes(5 * 2**20)})],
        [topic, pack(dict.fromkeys(good, math.nan))],
    ]


@pytest.fixture(scope="module")
def samples():
    table = rotorloop.simulate("attitude-180", {"duration": 0.01}).tables["sensors"].tobytes()
    table += (
        rotorloop.simulate("demo", {"sensors.suite": "gnss", "duration": 0.3})
        .tables["sensors"]
        .tobytes()
    )
    return [
        Sensors.from_buffer_copy(table, at) for at in range(0, len(table), len(bytes(Sensors())))
    ]


def fast_unpack(fast_codec, body):
    """Return the bytes of the struct, or None if `body` needs the general codec."""
    memoryview(fast_codec.body).cast("B")[: len(body)] = body
    is_read = compiled(unpack_record)(fast_codec, len(body))
    return bytes(fast_codec.record)[: fast_codec.record_size] if is_read else None


def test_the_compiled_packing_is_plain_msgpack(samples):
    decoder = FastCodec("sensors")
    for sample in samples:
        body = fast_pack(codec("sensors").to_map(sample))
        assert msgpack.unpackb(body) == msgpack.unpackb(pack(codec("sensors").to_map(sample)))
        assert fast_unpack(decoder, body) == bytes(sample)


def test_the_largest_message_fits_the_compiled_codec():
    sample = Sensors()
    for group in (
        *(getattr(sample, name) for name in list(Sensors.fields)[2:]),
        sample.setpoint.attitude,
        sample.setpoint.gains,
    ):
        group.present = True
    body = fast_pack(codec("sensors").to_map(sample))
    assert msgpack.unpackb(body).keys() == {"version", *Sensors.fields}
    assert max(len(body), len(bytes(sample))) < MAX_BODY


def test_the_compiled_unpacking_takes_only_what_msgpack_reads_the_same(samples):
    random = np.random.default_rng(1)
    fast_codec = FastCodec("sensors")
    accepted = 0
    bodies = [fast_pack(codec("sensors").to_map(sample)) for sample in samples[::7]]
    for _ in range(20_000):
        body = bytearray(bodies[random.integers(len(bodies))])
        at = random.integers(len(body))
        body[at : at + random.integers(3)] = random.choice([b"\x7f\xf8", b"\x85", random.bytes(1)])
        body = bytes(body[: random.choice([at, len(body)], p=[0.1, 0.9])])
        if record := fast_unpack(fast_codec, body):
            accepted += 1
            assert codec("sensors").to_bytes(unpack([b"sensors", body], 9999)[1]) == record
    assert 1000 < accepted < 10_000


@seeded
@given(st.sampled_from(["sensors", "command"]), maps)
def test_any_map_either_fills_a_record_with_finite_numbers_or_is_refused(topic, message):
    record = codec(topic).kind()
    try:
        codec(topic).fill(record, {"tick": 1, "motors": [0] * 4, "setpoint": {}} | message)
    except BadMessage:
        assert not any(bytes(record))
    else:
        assert math.isfinite(record.t)


@seeded
@given(st.sampled_from([*ACTIONS, "fly"]), maps)
def test_any_request_is_either_parsed_or_raises_an_input_error(action, arguments):
    request = arguments | {"action": action}
    with contextlib.suppress(InputError):
        assert isinstance(parse_request(request, 1.0), ACTIONS[action])
    assert describe_request(request).startswith(action)


@seeded
@given(
    st.lists(
        st.tuples(st.sampled_from(["rows", "event", "summary", "request", "health"]), maps),
        max_size=4,
    )
)
def test_no_message_spoils_the_log(messages):
    class NullLink:
        def send(self, *_):
            pass

    Path("a.mcap").unlink(missing_ok=True)
    with LogWriter(Path("a.mcap"), prepare("demo").info("lockstep")) as log:
        recorder = Recorder(NullLink(), NullLink(), log)
        for topic, message in messages:
            with contextlib.suppress(BadMessage):
                recorder.handle(
                    topic, {"t": 1.0, "kind": "mode", "text": "x", "topic": "truth"} | message
                )
    assert rotorloop.load("a.mcap").name == "demo"


@pytest.mark.parametrize("form", [pack, fast_pack])
def test_the_controller_answers_each_new_tick_once_and_counts_the_rest(
    socket_folder, samples, form
):
    job = prepare("demo")
    bus = parse_bus(str(socket_folder))
    contexts = [NodeContext(), NodeContext()]
    nodes = [
        threading.Thread(
            target=record, args=(bus, job.info("lockstep"), Path("a.mcap"), contexts[0])
        ),
        threading.Thread(
            target=run_controller,
            args=(PythonCore(job.scenario), Pace("lockstep", 0), bus, contexts[1]),
        ),
    ]
    good = codec("sensors").to_map(samples[-1])
    with Router(bus.control, None) as plant:
        try:
            for node in nodes:
                node.start()
            assert plant.receive(HANG_TIMEOUT)[0] == "ready"
            for tick in (5, 5, 4, 6):
                for frames in garbage(b"sensors", good):
                    plant.socket.send_multipart([plant.peer, *frames])
                plant.send_packed(b"sensors", form(good | {"tick": tick}))
            plant.send("end", {"t": 0.0})
            first, second, report = (plant.receive(HANG_TIMEOUT)[1] for _ in range(3))
        finally:
            for node, context in reversed(list(zip(nodes, contexts, strict=True))):
                context.stop_reason = "done"
                node.join()
    assert (first["tick"], second["tick"], report["dropped"]) == (5, 6, 4 * 9 + 2)


@pytest.mark.slow
def test_garbage_and_viewers_change_neither_the_digest_nor_the_log(socket_folder):
    bus = parse_bus(str(socket_folder))
    context = zmq.Context()
    arguments = (
        "--headless",
        "--speed",
        "0.001",
        "--bus",
        socket_folder,
        "--json",
        "--timeout",
        HANG_TIMEOUT,
    )
    with (
        launched("fly", *arguments, "--set", "duration=10") as flight,
        rotorloop.connect(socket_folder, timeout=HANG_TIMEOUT) as operator,
        subscribe(bus),  # it never reads
        subscribe(bus, ["health"]) as health,
    ):
        operator.pause()
        junk = {
            bus.control: [
                *garbage(b"command", {}),
                [b"command", pack({"tick": 0, "motors": [1] * 4})],
            ],
            bus.operator: garbage(b"request", {"id": 1, "action": "stop"}),
            bus.record: garbage(b"event", {"t": 1.0, "kind": "mode", "text": "forged"}),
        }
        for endpoint, messages in junk.items():
            with context.socket(zmq.DEALER) as stranger:
                stranger.connect(endpoint)
                for frames in messages:
                    stranger.send_multipart(frames)
        counts = {}

        def all_are_counted():
            operator.single_step(1)  # the plant reads the control link only while it waits there
            _, beat = health.receive(HANG_TIMEOUT)
            counts[beat["node"]] = beat["dropped"]
            return counts == {"plant": 19, "controller": 0, "recorder": 9}

        operator.speed(0)
        wait_until(all_are_counted)
        for _ in range(10):
            with subscribe(bus, ["truth"]) as viewer:
                while not (seen := viewer.receive(0.05)):
                    operator.single_step(20)
            assert len(seen[1]["position"]) == 3
        operator.play()
        summary = finished(flight)
    context.destroy(linger=0)
    expected = rotorloop.simulate("demo", {"duration": 10})
    logged = rotorloop.load(summary["log"])
    assert (summary["digest"], summary["timing"]["dropped_messages"]) == (
        expected.summary["digest"],
        19,
    )
    assert [e for e in logged.events if e["kind"] != "command"] == expected.events
    for name in ("truth.position", "sensors.imu.gyro", "control.estimate.position"):
        np.testing.assert_array_equal(logged[name], expected[name])
