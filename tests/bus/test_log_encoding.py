"""The bytes of a log. The references are Python's `json`, and the `mcap` library's own writer."""

import io
import json
import math
import os
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from mcap import records
from mcap.reader import make_reader
from mcap.stream_reader import StreamReader
from mcap.writer import Writer

import rotorloop
from rotorloop.bus.codec import BadMessage
from rotorloop.bus.log import writer
from rotorloop.bus.log.mcap_file import McapFile
from rotorloop.bus.log.writer import LogWriter
from rotorloop.bus.messages import Event, Truth
from rotorloop.bus.topics import TICK_TOPICS, TOPICS
from rotorloop.kernels.structs import dtype
from rotorloop.simulation.job import prepare

SPECIAL = [math.nan, math.inf, -math.inf, 0.0, -0.0, 5e-324, -2.2e-308, sys.float_info.max, 1e22]


@pytest.fixture(scope="module")
def info():
    return prepare("demo").info("sim")


def random_rows(topic, count, rng):
    """Return structs of random bits, with special numbers, constant fields and optional groups."""
    kind = dtype(TOPICS[topic].message)
    rows = np.frombuffer(bytearray(rng.bytes(count * kind.itemsize)), kind)
    groups = [rows]
    for group in groups:
        for name in group.dtype.names:
            values = group[name]
            if values.dtype.names:
                groups.append(values)
            elif values.dtype == bool:
                values.view(np.uint8)[rng.random(count) < rng.choice([0, 0.5, 0.5, 1])] = 0
            elif values.dtype == float:
                chosen = rng.random(values.shape) < rng.choice([0, 0.3, 1])
                pool = [SPECIAL, [0.0, -0.0], [rng.choice(SPECIAL)]][rng.integers(3)]
                values[chosen] = rng.choice(pool, chosen.sum())
    rows["t"] = rng.uniform(0, 1000, count)
    return rows


def expected_message(value, unknown, path=""):
    """Return what the protocol says a struct, or one of its fields, is in JSON."""
    if value.dtype.names:
        return {
            name: expected_message(value[name], unknown, f"{path}{name}.")
            for name in value.dtype.names
            if name != "present"
            and ("present" not in (value[name].dtype.names or ()) or value[name]["present"])
            and not (path + name in unknown and math.isnan(value[name].flat[0]))
        }
    if value.shape:
        return [expected_message(number, ()) for number in value]
    return value.item() if math.isfinite(value) else None


def exact(message):
    """Return text that tells -0.0 from 0.0, and 1 from 1.0 and from true."""
    return json.dumps(message, sort_keys=True, allow_nan=False)


def messages_in_file_order(path):
    with Path(path).open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        return [(c.topic, m) for _, c, m in reader.iter_messages(log_time_order=False)]


@pytest.mark.parametrize("counts", [(1,), (2,), (3, 1, 40), (30, 530, 7)])
def test_rows_of_any_bits_are_logged_exactly(info, counts):
    rng = np.random.default_rng(counts)
    written = defaultdict(list)
    with LogWriter(Path("a.mcap"), info) as log:
        for count in counts:
            for topic in TICK_TOPICS:
                rows = random_rows(topic, count, rng)
                log.write_rows(topic, rows.tobytes())
                written[topic].append(rows)
    messages, flight = messages_in_file_order("a.mcap"), rotorloop.load("a.mcap")
    for topic, batches in written.items():
        logged = [message for name, message in messages if name == topic]
        for message, row in zip(logged, (row for rows in batches for row in rows), strict=True):
            expected = expected_message(row, TOPICS[topic].unknown)
            assert exact(json.loads(message.data)) == exact(expected)
            assert message.log_time == message.publish_time == round(expected["t"] * 1e9)
        assert flight.tables[topic].tobytes() == b"".join(rows.tobytes() for rows in batches)


def test_an_event_never_overtakes_the_ticks_before_it(info):
    with LogWriter(Path("a.mcap"), info) as log:
        log.write_rows("truth", bytes(Truth(t=0.1, tick=1)))
        log.write("event", Event(t=0.1, kind="end", text="done"))
    topics = [topic for topic, _ in messages_in_file_order("a.mcap")]
    assert topics.index("truth") < topics.index("event")


def test_a_flush_puts_even_one_row_in_the_file(info, monkeypatch):
    monkeypatch.setattr(writer, "_FLUSH_PERIOD", 0.0)
    with LogWriter(Path("a.mcap"), info) as log:
        log.write_rows("truth", bytes(Truth(t=0.1, tick=7)))
        log.flush_if_due()
        killed = io.BytesIO(Path("a.mcap").read_bytes())
    texts = (r.data for r in StreamReader(killed).records if isinstance(r, records.Message))
    assert any(json.loads(text).get("tick") == 7 for text in texts)


@pytest.mark.parametrize("t", [math.nan, -1.0, math.inf, 1e11])
def test_a_row_whose_time_mcap_cannot_hold_is_refused(info, t):
    with LogWriter(Path("a.mcap"), info) as log, pytest.raises(BadMessage, match="not a time"):
        log.write_rows("truth", bytes(Truth(t=1.0)) + bytes(Truth(t=t)))
    assert len(rotorloop.load("a.mcap")) == 0


def test_a_log_can_go_to_a_device_that_has_no_position():
    flight = rotorloop.simulate("demo", {"duration": 3}, log=os.devnull)
    assert flight.summary["outcome"] == "completed"


def test_the_file_is_byte_for_byte_what_the_mcap_library_writes(monkeypatch):
    ours, theirs = io.BytesIO(), io.BytesIO()
    file, reference = McapFile(ours, library="test"), Writer(theirs)
    monkeypatch.setattr("zstandard.compress", file._compressor.compress)
    reference.start(library="test")
    file.add_metadata("notes", {"a": "b"})
    reference.add_metadata("notes", {"a": "b"})
    rng = np.random.default_rng(1)
    for part in range(3):
        schema = (f"schema {part}", "jsonschema", b"{}")
        channel = (f"topic {part}", "json", part + 1, {"c": "d"})
        assert file.add_schema(*schema) == reference.register_schema(*schema)
        assert file.add_channel(*channel) == reference.register_channel(*channel)
        for number in rng.integers(1, part + 2, 4).tolist():
            times = rng.integers(2**64, size=rng.integers(1, 9), dtype=np.uint64)
            texts = [rng.bytes(rng.integers(50 - 20 * part)) for _ in times]
            file.add_messages(number, times, texts)
            for time, text in zip(times.tolist(), texts, strict=True):
                reference.add_message(number, time, text, time)
            file.add_message(part + 1, 5 + number, 6, b"one")
            reference.add_message(part + 1, 5 + number, b"one", 6)
        file.add_attachment("packed", "text/plain", b"content")
        reference.add_attachment(0, 0, "packed", "text/plain", b"content")
        file.flush()
        reference.flush()
    file.finish()
    reference.finish()
    assert ours.getvalue() == theirs.getvalue()
