"""Writes the flight log: MCAP, with JSON messages and JSON Schemas."""

import errno
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import orjson
from mcap import records
from numpy.typing import NDArray

from rotorloop.bus.codec import BadMessage, codec
from rotorloop.bus.log import user_json
from rotorloop.bus.log.mcap_file import McapFile
from rotorloop.bus.log.packed import MEDIA_TYPE, PartPacker
from rotorloop.bus.log.rows_json import rows_to_json
from rotorloop.bus.log.scene import SCENE_TOPICS, SceneSampler, vehicle_model
from rotorloop.bus.log.schema import JsonSchema, json_schema
from rotorloop.bus.messages import Info
from rotorloop.bus.topics import FREQUENT_TOPICS, LOGGED, row_type

FORMAT = 1  # the version of the log format
METADATA = "rotorloop"  # the name of the MCAP metadata record that holds that version
MAX_TIME = 1e9  # s; MCAP counts nanoseconds in 64 bits
_FLUSH_PERIOD = 0.5  # s of wall time: the most that is lost if the writer is killed
_PART_SIZE = 2**21  # bytes of rows that trigger an earlier flush
_BATCH_ROWS = 512  # of one topic; fewer wait for more, since each batch has a fixed cost
_SCHEMAS: dict[str, tuple[str, type]] = {  # for each topic, its schema's name and its message type
    **{name: (f"rotorloop.{t.message.__name__}", t.message) for name, t in LOGGED.items()},
    **SCENE_TOPICS,
}


class LogWriter:
    """Writes messages to a new log, both as JSON and as packed attachments, and a 3D scene."""

    def __init__(self, path: Path, info: Info) -> None:
        """`path` must be missing or empty: a log never overwrites anything."""
        if path.is_file() and path.stat().st_size:
            raise FileExistsError(errno.EEXIST, "it is already there", str(path))
        self._file = path.open("wb")
        self._writer = McapFile(self._file, library="rotorloop")
        self._writer.add_metadata(METADATA, {"format": str(FORMAT)})
        self._channels: dict[str, int] = {}
        self._part = PartPacker()
        self._waiting: dict[str, bytearray] = {}  # rows that are not yet encoded as JSON
        self._signal_is_list: dict[str, bool] = {}  # for each signal in the schema of `user`
        self._scene = SceneSampler(info["scenario"])
        self.write("info", info)
        self._add("scene/vehicle", 0.0, vehicle_model(info["scenario"]))
        self._flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._file:
            self._flush()
            # At time 0, since a viewer that seeks shows only each topic's latest message.
            self._add("scene/paths", 0.0, self._scene.paths())
            self._writer.finish()

    def write(self, topic: str, message: Mapping[str, Any]) -> None:
        if topic not in FREQUENT_TOPICS:  # so that no summary or event overtakes a tick
            self._encode_waiting()
        if topic == "user":
            self._declare_signals(message["signals"])
        text = user_json.to_json(message) if topic == "user" else orjson.dumps(message)
        self._part.add_message(topic, message, len(text))
        self._add_json(topic, message["t"], text)

    def write_rows(self, topic: str, rows: bytes) -> None:
        """Log the consecutive structs in `rows`, one message for each."""
        if rows:
            self._keep_rows(topic, rows)
            waiting = self._waiting.setdefault(topic, bytearray())
            waiting += rows
            if len(waiting) >= _BATCH_ROWS * row_type(topic).itemsize:
                self._encode_rows(topic)

    def write_ticks(self, topic: str, messages: Sequence[Mapping[str, Any]]) -> None:
        """Like `write_rows`, for maps. They keep any field that the topic's struct lacks."""
        rows = b"".join(codec(topic).to_bytes(message, finite=False) for message in messages)
        if rows:
            self._encode_waiting()
            self._keep_rows(topic, rows)
            self._add_ticks(
                topic, np.frombuffer(rows, row_type(topic)), list(map(orjson.dumps, messages))
            )

    def write_foreign(
        self, schema: records.Schema | None, channel: records.Channel, message: records.Message
    ) -> None:
        """Log a message of another log unchanged, on a topic that this release does not know."""
        writer, key = self._writer, f"{channel.topic} {channel.id}"
        if key not in self._channels:
            schema_id = schema and writer.add_schema(schema.name, schema.encoding, schema.data)
            self._channels[key] = writer.add_channel(
                channel.topic, channel.message_encoding, schema_id or 0, channel.metadata
            )
        writer.add_message(
            self._channels[key], message.log_time, message.publish_time, message.data
        )

    def flush_if_due(self) -> None:
        if time.monotonic() - self._flushed_at >= _FLUSH_PERIOD or self._part.size >= _PART_SIZE:
            self._flush()

    def _flush(self) -> None:
        if self._part.size:
            self._writer.add_attachment("packed", MEDIA_TYPE, self._part.pack())
            self._encode_waiting()
            self._writer.flush()
        self._flushed_at = time.monotonic()

    def _keep_rows(self, topic: str, rows: bytes) -> None:
        """Add rows to the next attachment. Raises `BadMessage` if MCAP cannot hold their times."""
        times = np.frombuffer(rows, row_type(topic))["t"]
        if not 0 <= times.min() <= times.max() < MAX_TIME:
            raise BadMessage(f"{topic}.t is not a time")
        self._part.add_rows(topic, rows)

    def _encode_waiting(self) -> None:
        for topic in list(self._waiting):
            self._encode_rows(topic)

    def _encode_rows(self, topic: str) -> None:
        rows = np.frombuffer(self._waiting.pop(topic), row_type(topic))
        self._add_ticks(topic, rows, rows_to_json(topic, rows))

    def _add_ticks(self, topic: str, rows: NDArray[np.void], texts: Sequence[bytes]) -> None:
        stamps = np.rint(rows["t"] * 1e9).astype(np.uint64)
        self._writer.add_messages(self._channel(topic), stamps, texts)
        if topic == "truth":
            for t, frame in self._scene.frames(rows):
                self._add("scene/frames", t, frame)

    def _add(self, topic: str, t: float, message: Mapping[str, Any]) -> None:
        self._add_json(topic, t, orjson.dumps(message))

    def _add_json(self, topic: str, t: float, text: bytes) -> None:
        stamp = round(t * 1e9)
        self._writer.add_message(self._channel(topic), stamp, stamp, text)

    def _channel(self, topic: str) -> int:
        return self._channels.get(topic) or self._register(topic)

    def _declare_signals(self, signals: Mapping[str, Any]) -> None:
        """If a signal is new, move `user` to a new channel, whose schema has every signal so far.

        Lichtblick joins the channels of a topic, and uses the last schema of each name.
        """
        known = self._signal_is_list
        if not signals.keys() <= known.keys():
            known |= {name: isinstance(value, list | tuple) for name, value in signals.items()}
            self._register("user", user_json.user_schema(known))

    def _register(self, topic: str, schema: JsonSchema | None = None) -> int:
        """Register the topic's schema and channel, and return the channel's id."""
        name, kind = _SCHEMAS[topic]
        text = orjson.dumps(schema or json_schema(kind))
        schema_id = self._writer.add_schema(name, "jsonschema", text)
        self._channels[topic] = self._writer.add_channel(topic, "json", schema_id, {})
        return self._channels[topic]
