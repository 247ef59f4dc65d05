"""`Flight`, which holds a flight as numpy arrays, and the functions that read one from a log."""

import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import orjson
from mcap import records
from mcap.stream_reader import StreamReader
from mcap.writer import MCAP0_MAGIC
from numpy.typing import NDArray

from rotorloop.bus.codec import BadMessage, codec
from rotorloop.bus.log.packed import OtherMessages, read_parts
from rotorloop.bus.log.writer import FORMAT, METADATA
from rotorloop.bus.messages import Event, Summary
from rotorloop.bus.topics import LOGGED, TICK_TOPICS
from rotorloop.geometry.vector import Floats
from rotorloop.kernels.structs import dtype
from rotorloop.scenario.errors import InputError, InputWarning, suggest


class Flight:
    """A recorded flight as numpy arrays. Row i of every array is control tick i.

    `flight["control.estimate.position"]` gives any signal of the wire protocol by its topic and
    fields; `flight.signals` lists them.
    """

    name: str
    clock: str  # realtime, lockstep or sim
    controller: str  # as `--controller` named it
    scenario: dict[str, Any]  # with every key filled in; it can be passed to `simulate`
    summary: Summary | None  # None if the log was cut short
    events: list[Event]
    requests: list[dict[str, Any]]  # the operator's accepted commands, each with `t` and `tick`
    tables: dict[str, NDArray[Any]]  # for each topic, a structured array
    t: Floats  # (n,) s
    position: Floats  # (n, 3) m, world
    velocity: Floats  # (n, 3) m/s, world
    attitude: Floats  # (n, 4) w, x, y, z
    angular_velocity: Floats  # (n, 3) rad/s, body
    reference: Floats  # (n, 3) m, world
    rotors: Floats  # (n, 4) rad/s

    def __init__(self, rows: Mapping[str, bytearray], other_messages: OtherMessages) -> None:
        """Use `simulate` or `load` to get a flight."""
        self.tables = {
            topic: np.frombuffer(rows.get(topic, b""), dtype(LOGGED[topic].message))
            for topic in TICK_TOPICS
            if rows.get(topic) or topic == "truth"
        }
        latest = dict(other_messages)
        self.name, self.scenario = latest["info"]["name"], latest["info"]["scenario"]
        self.clock, self.controller = latest["info"]["clock"], latest["info"]["controller"]
        self.requests = [message for topic, message in other_messages if topic == "request"]
        self.summary = latest.get("summary")
        self.events = [message for topic, message in other_messages if topic == "event"]
        for name in (
            "t",
            "position",
            "velocity",
            "attitude",
            "angular_velocity",
            "reference",
            "rotors",
        ):
            setattr(self, name, self.tables["truth"][name])

    @property
    def signals(self) -> list[str]:
        """The names that `flight[name]` accepts."""
        return [
            name
            for topic, table in self.tables.items()
            for name in _signal_names(topic, table.dtype)
        ]

    def __getitem__(self, signal: str) -> NDArray[Any]:
        if signal not in self.signals:
            raise KeyError(f"{signal} is not in this flight; {suggest(signal, self.signals)}")
        topic, *fields = signal.split(".")
        column = self.tables[topic]
        for field in fields:
            column = column[field]
        return column

    def __repr__(self) -> str:
        outcome = self.summary["outcome"] if self.summary else "cut short"
        return f"<Flight {self.name}: {outcome}, {len(self.t)} ticks>"


class LogRecord(NamedTuple):
    """One message as the MCAP file holds it."""

    schema: records.Schema | None
    channel: records.Channel
    message: records.Message


def _signal_names(prefix: str, kind: np.dtype[Any]) -> Iterator[str]:
    if kind.names is None:
        yield prefix
    for name in kind.names or ():
        yield from _signal_names(f"{prefix}.{name}", kind[name])


def load(log: str | os.PathLike[str]) -> Flight:
    """Read a flight log. A truncated log is read as far as it goes, with a warning."""
    path = Path(log)
    rows = {topic: bytearray() for topic in TICK_TOPICS}
    messages = read_log(path, set(LOGGED))
    other_messages = [next(messages)]  # raises for another program's log, or a newer format
    if flight := _load_packed(path):
        return flight
    try:
        for topic, message in messages:
            if topic in rows:
                rows[topic] += codec(topic).to_bytes(message, finite=False)
            else:
                other_messages.append((topic, message))
        return Flight(rows, other_messages)
    except (BadMessage, KeyError) as error:
        raise InputError(f"{path}: holds a message that rotorloop did not write: {error}") from None


def _load_packed(path: Path) -> Flight | None:
    """Read the flight from the log's attachments, or return None if they cannot be used."""
    rows = {topic: bytearray() for topic in TICK_TOPICS}
    other_messages: OtherMessages = []
    try:
        with path.open("rb") as file:
            for more_rows, more_messages in read_parts(file):
                other_messages += more_messages
                for topic, data in more_rows.items():
                    rows[topic] += data
    except Exception:
        # In a truncated file, the attachments hold everything that the JSON messages do. After
        # damage in the middle of a file, the JSON messages may hold more.
        if not (rows["truth"] and _is_truncated(path)):
            return None
        _warn_of_damage(path)
    return Flight(rows, other_messages) if other_messages else None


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
                content = orjson.loads(message.data)
            except orjson.JSONDecodeError:
                raise InputError(f"{path}: a message on {channel.topic} is not JSON") from None
            yield channel.topic, cast(dict[str, Any], content)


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
