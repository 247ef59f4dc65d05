"""Writes a whole, indexed copy of a log that was cut short, or that an earlier release wrote."""

import contextlib
import itertools
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import cast

import orjson

from rotorloop.bus.codec import BadMessage
from rotorloop.bus.log.packed import OtherMessages, read_parts
from rotorloop.bus.log.reader import parse_json, read_log, read_records
from rotorloop.bus.log.scene import SCENE_TOPICS
from rotorloop.bus.log.writer import LogWriter
from rotorloop.bus.messages import Info
from rotorloop.bus.topics import LOGGED, TICK_TOPICS, row_type
from rotorloop.scenario.errors import InputError

_BATCH_SIZE = 1024  # messages


def read_info(log: Path) -> Info:
    """Return the message that opens `log`. Raises `InputError` if the file is not a log."""
    for _, info in read_log(log, {"info"}):
        return cast(Info, info)
    raise InputError(f"{log}: is not a rotorloop log: it has no `info` message")


def copy_log(log: Path, path: Path) -> int:
    """Write every message of `log` to the empty file `path`, and return how many there are.

    The messages keep their contents. Their schemas and the 3D channels are made anew.
    """
    try:
        with LogWriter(path, read_info(log)) as writer:
            copied = _copy_messages(log, writer)
            return copied.total() + _copy_remainder(log, writer, copied)
    except (AttributeError, BadMessage, KeyError, orjson.JSONDecodeError) as error:
        raise InputError(f"{log}: holds a message that rotorloop did not write: {error}") from None


def _copy_messages(log: Path, writer: LogWriter) -> Counter[str]:
    """Copy the MCAP messages, and return how many each topic has."""
    copied: Counter[str] = Counter()
    for topic, run in itertools.groupby(read_records(log), lambda record: record.channel.topic):
        while topic not in SCENE_TOPICS and (batch := list(itertools.islice(run, _BATCH_SIZE))):
            if topic in TICK_TOPICS:
                writer.write_ticks(topic, [orjson.loads(record.message.data) for record in batch])
            elif topic not in LOGGED:  # from a later release, or added by another program
                for record in batch:
                    writer.write_foreign(*record)
            elif topic != "info":  # the writer began with that
                for record in batch:
                    writer.write(topic, parse_json(topic, record.message.data))
            copied[topic] += len(batch)
            writer.flush_if_due()
    return copied


def _copy_remainder(log: Path, writer: LogWriter, copied: Counter[str]) -> int:
    """Copy the messages that only the attachments hold, and return how many those are.

    An attachment is written before its messages, so a cut between the two leaves only it.
    """
    to_skip = copied.copy()
    count = 0
    for rows, other_messages in _readable_parts(log):
        for topic, data in rows.items():
            size = row_type(topic).itemsize
            new_rows = data[max(to_skip[topic], 0) * size :]
            to_skip[topic] -= len(data) // size
            writer.write_rows(topic, new_rows)
            count += len(new_rows) // size
        for topic, message in other_messages:
            to_skip[topic] -= 1
            if to_skip[topic] < 0 and topic in LOGGED:
                writer.write(topic, message)
                count += 1
        writer.flush_if_due()
    return count


def _readable_parts(log: Path) -> Iterator[tuple[dict[str, bytes], OtherMessages]]:
    with log.open("rb") as file, contextlib.suppress(Exception):  # any type, at the cut
        yield from read_parts(file)
