"""Reads a log, as a `Flight` or message by message."""

import itertools
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, cast

import orjson
from mcap import records
from mcap.stream_reader import StreamReader
from mcap.writer import MCAP0_MAGIC

from rotorloop.bus.codec import BadMessage, codec
from rotorloop.bus.log.flight import Flight as Flight
from rotorloop.bus.log.memory import MemoryLog
from rotorloop.bus.log.packed import read_parts
from rotorloop.bus.log.user_json import restore_numbers
from rotorloop.bus.log.writer import FORMAT, METADATA
from rotorloop.bus.topics import LOGGED, TICK_TOPICS
from rotorloop.scenario.errors import InputError, InputWarning


class LogRecord(NamedTuple):
    """One message as the MCAP file holds it."""

    schema: records.Schema | None
    channel: records.Channel
    message: records.Message


def load(log: str | os.PathLike[str]) -> Flight:
    """Read a flight log. A truncated log is read as far as it goes, with a warning."""
    if not isinstance(log, str | os.PathLike):
        raise TypeError(f"give the name of a log, such as 'flight.mcap', not {log!r:.40}")
    path = Path(log)
    messages = read_log(path, set(LOGGED))
    first = next(messages)  # raises for another program's log, or a newer format
    if (flight := _load_packed(path)) is not None:
        return flight
    memory = MemoryLog()
    try:
        for topic, message in itertools.chain([first], messages):
            if topic in TICK_TOPICS:
                memory.write_rows(topic, codec(topic).to_bytes(message, finite=False))
            else:
                memory.write(topic, message)
        return Flight(memory)
    except (AttributeError, BadMessage, KeyError, TypeError) as error:
        raise InputError(f"{path}: holds a message that rotorloop did not write: {error}") from None


def _load_packed(path: Path) -> Flight | None:
    """Read the flight from the log's attachments, or return None if they cannot be used."""
    memory = MemoryLog()
    try:
        with path.open("rb") as file:
            for rows, other_messages in read_parts(file):
                for topic, message in other_messages:
                    memory.write(topic, message)
                for topic, data in rows.items():
                    memory.write_rows(topic, data)
    except Exception:
        # In a truncated file, the attachments hold everything that the JSON messages do. After
        # damage in the middle of a file, the JSON messages may hold more.
        if not (memory.rows.get("truth") and _is_truncated(path)):
            return None
        _warn_of_damage(path)
    return Flight(memory) if memory.other_messages else None


def _is_truncated(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(-len(MCAP0_MAGIC), os.SEEK_END)
        return file.read() != MCAP0_MAGIC


def _warn_of_damage(path: Path, stacklevel: int = 4) -> None:
    message = f"{path}: is cut short or damaged; reading the part before that"
    warnings.warn(message, InputWarning, stacklevel=stacklevel)


def read_log(path: Path, topics: set[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the topic and message of each JSON message on `topics`, in order within each topic."""
    for _, channel, message in read_records(path):
        if channel.topic in topics:
            try:
                content = parse_json(channel.topic, message.data)
            except orjson.JSONDecodeError:
                raise InputError(f"{path}: a message on {channel.topic} is not JSON") from None
            except BadMessage as error:
                raise InputError(f"{path}: {error}") from None
            yield channel.topic, content


def parse_json(topic: str, text: bytes) -> dict[str, Any]:
    """Return one message of a log. Raises `orjson.JSONDecodeError` or `BadMessage`."""
    message = cast(dict[str, Any], orjson.loads(text))
    try:
        return restore_numbers(message) if topic == "user" and b"null" in text else message
    except (AttributeError, KeyError, TypeError, ValueError):
        raise BadMessage("a message on user does not hold signals") from None


def read_records(path: Path) -> Iterator[LogRecord]:
    """Yield every message in the file's order, up to any damage, which gets a warning."""
    schemas: dict[int, records.Schema] = {}
    channels: dict[int, records.Channel] = {}
    has_metadata = has_messages = False
    try:
        with path.open("rb") as file:
            for record in StreamReader(file, validate_crcs=True).records:
                if isinstance(record, records.Message):
                    if not has_metadata:
                        break
                    has_messages = True
                    channel = channels[record.channel_id]
                    yield LogRecord(schemas.get(channel.schema_id), channel, record)
                elif isinstance(record, records.Schema):
                    schemas[record.id] = record
                elif isinstance(record, records.Channel):
                    channels[record.id] = record
                elif isinstance(record, records.Metadata) and record.name == METADATA:
                    has_metadata = True
                    if (version := int(record.metadata["format"])) > FORMAT:
                        raise InputError(
                            f"{path}: is in log format {version}, and this rotorloop reads up "
                            f"to {FORMAT}; upgrade it"
                        )
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except Exception:  # mcap, struct or zstandard raises, depending on where the file is truncated
        if has_messages:
            _warn_of_damage(path, stacklevel=5)
    if not has_messages:
        raise InputError(f"{path}: is not a rotorloop log, or is cut off before its first message")
