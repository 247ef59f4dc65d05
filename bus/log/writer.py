"""Writes the flight log: MCAP, with JSON messages and JSON Schemas."""

import contextlib
import errno
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

import orjson
from mcap.writer import Writer

from rotorloop.bus.codec import codec
from rotorloop.bus.log.packed import MEDIA_TYPE, OtherMessages, pack_part
from rotorloop.bus.log.schema import json_schema
from rotorloop.bus.messages import Info
from rotorloop.bus.topics import LOGGED

FORMAT = 1  # the version of the log format
METADATA = "rotorloop"  # the name of the MCAP metadata record that holds that version
_FLUSH_PERIOD = 0.5  # s of wall time: the most that is lost if the writer is killed
_PART_SIZE = 2**21  # bytes of rows that trigger an earlier flush


def is_log(path: Path) -> bool:
    """Whether `path` is a file that starts as an MCAP file does."""
    with contextlib.suppress(OSError):  # the next read or write reports the error
        if path.is_file():
            with path.open("rb") as file:
                return file.read(5) == b"\x89MCAP"
    return False


class LogWriter:
    """Writes messages to a new log, both as JSON and as packed attachments."""

    def __init__(self, path: Path, info: Info) -> None:
        """`path` must be missing or empty: a log never overwrites anything."""
        if path.is_file() and path.stat().st_size:
            raise FileExistsError(errno.EEXIST, "it is already there", str(path))
        self._file = path.open("wb")
        self._writer = Writer(self._file, chunk_size=2**20)
        self._writer.start(library="rotorloop")
        self._writer.add_metadata(METADATA, {"format": str(FORMAT)})
        self._channels: dict[str, int] = {}
        self._rows: dict[str, bytearray] = {}
        self._other_messages: OtherMessages = []
        self.write("info", info)
        self._flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._file:
            self._flush()
            self._writer.finish()

    def write(self, topic: str, message: Mapping[str, Any]) -> None:
        self._other_messages.append((topic, message))
        self._add(topic, [message])

    def write_rows(self, topic: str, rows: bytes) -> None:
        """Log the consecutive structs in `rows`, one message for each."""
        if rows:
            self._rows.setdefault(topic, bytearray()).extend(rows)
            self._add(topic, codec(topic).to_maps(rows))

    def flush_if_due(self) -> None:
        buffered = sum(map(len, self._rows.values()))
        if time.monotonic() - self._flushed_at >= _FLUSH_PERIOD or buffered >= _PART_SIZE:
            self._flush()

    def _flush(self) -> None:
        if self._rows or self._other_messages:
            self._writer.add_attachment(
                0, 0, "packed", MEDIA_TYPE, pack_part(self._rows, self._other_messages)
            )
            self._rows, self._other_messages = {}, []
            self._writer.flush()
        self._flushed_at = time.monotonic()

    def _add(self, topic: str, messages: Iterable[Mapping[str, Any]]) -> None:
        channel = self._channel(topic)
        for message in messages:
            stamp = round(message["t"] * 1e9)
            self._writer.add_message(channel, stamp, orjson.dumps(message), stamp)

    def _channel(self, topic: str) -> int:
        """Return the topic's MCAP channel id, registering the channel on first use."""
        if topic not in self._channels:
            kind = LOGGED[topic].message
            schema = self._writer.register_schema(
                f"rotorloop.{kind.__name__}", "jsonschema", orjson.dumps(json_schema(kind))
            )
            self._channels[topic] = self._writer.register_channel(topic, "json", schema)
        return self._channels[topic]
