"""Writes the flight log: MCAP, with JSON messages and JSON Schemas."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import orjson
from mcap.writer import Writer

from rotorloop.bus.codec import codec
from rotorloop.bus.messages import Info
from rotorloop.bus.schema import json_schema
from rotorloop.bus.topics import LOGGED

FORMAT = 1
METADATA = "rotorloop"
_FLUSH_PERIOD = 0.5  # s of wall time: the most that is lost if the writer is killed


class LogWriter:
    def __init__(self, path: Path, info: Info) -> None:
        """Never overwrites: `path` must not hold anything yet."""
        if path.is_file() and path.stat().st_size:
            raise FileExistsError(17, "it is already there", str(path))
        self._file = path.open("wb")
        self._writer = Writer(self._file, chunk_size=2**20)
        self._writer.start(library="rotorloop")
        self._writer.add_metadata(METADATA, {"format": str(FORMAT)})
        self._channels: dict[str, int] = {}
        self._flushed = time.monotonic()
        self.write("info", info)
        self._writer.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._file:
            self._writer.finish()

    def write(self, topic: str, message: Mapping[str, Any]) -> None:
        stamp = round(message["t"] * 1e9)
        self._writer.add_message(self._channel(topic), stamp, orjson.dumps(message), stamp)

    def write_rows(self, topic: str, rows: bytes | memoryview) -> None:
        for message in codec(topic).to_maps(rows):
            self.write(topic, message)

    def flush_if_due(self) -> None:
        if time.monotonic() - self._flushed >= _FLUSH_PERIOD:
            self._writer.flush()
            self._flushed = time.monotonic()

    def _channel(self, topic: str) -> int:
        if topic not in self._channels:
            kind = LOGGED[topic].message
            schema = self._writer.register_schema(
                f"rotorloop.{kind.__name__}", "jsonschema", orjson.dumps(json_schema(kind))
            )
            self._channels[topic] = self._writer.register_channel(topic, "json", schema)
        return self._channels[topic]
