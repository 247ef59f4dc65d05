"""A flight as numpy arrays, and reading one from a log."""

import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np
import orjson
from mcap import records
from mcap.stream_reader import StreamReader
from mcap.writer import MCAP0_MAGIC
from numpy.typing import NDArray

from rotorloop.bus.codec import BadMessage, codec
from rotorloop.bus.log.packed import Notes, read_parts
from rotorloop.bus.log.writer import FORMAT, METADATA
from rotorloop.bus.messages import Event, Summary
from rotorloop.bus.topics import LOGGED, TICK_TOPICS
from rotorloop.geometry.vector import Floats
from rotorloop.kernels.structs import dtype
from rotorloop.scenario.errors import InputError, InputWarning, suggest


class Flight:
    """Row i of every array is control tick i.

    `flight["control.estimate.position"]` gives any signal of the wire protocol by its topic and
    fields; `flight.signals` lists them.
    """

    name: str
    clock: str  # realtime, lockstep or sim
    controller: str  # as `--controller` named it
    scenario: dict[str, Any]  # with every key filled in; `simulate` takes it as it is
    summary: Summary | None  # None if the log was cut short
    events: list[Event]
    requests: list[dict[str, Any]]  # the operator's commands that acted, each with `t` and `tick`
    tables: dict[str, NDArray[Any]]  # for each topic, a structured array
    t: Floats  # (n,) s
    position: Floats  # (n, 3) m, world
    velocity: Floats  # (n, 3) m/s, world
    attitude: Floats  # (n, 4) w, x, y, z
    angular_velocity: Floats  # (n, 3) rad/s, body
    reference: Floats  # (n, 3) m, world
    rotors: Floats  # (n, 4) rad/s

    def __init__(self, rows: Mapping[str, bytearray], notes: Notes) -> None:
        """Flights come from `simulate` and `load`."""
        self.tables = {
            topic: np.frombuffer(rows.get(topic, b""), dtype(LOGGED[topic].message))
            for topic in TICK_TOPICS
            if rows.get(topic) or topic == "truth"
        }
        last = dict(notes)
        self.name, self.scenario = last["info"]["name"], last["info"]["scenario"]
        self.clock, self.controller = last["info"]["clock"], last["info"]["controller"]
        self.requests = [message for topic, message in notes if topic == "request"]
        self.summary = last.get("summary")
        self.events = [message for topic, message in notes if topic == "event"]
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
        return [
            name for topic, table in self.tables.items() for name in _leaves(topic, table.dtype)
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


def _leaves(prefix: str, kind: np.dtype[Any]) -> Iterator[str]:
    if kind.names is None:
        yield prefix
    for name in kind.names or ():
        yield from _leaves(f"{prefix}.{name}", kind[name])


def load(log: str | os.PathLike[str]) -> Flight:
    """Read a flight log. One that was cut short gives what it holds, with a warning."""
    path, rows = Path(log), {topic: bytearray() for topic in TICK_TOPICS}
    messages = read_log(path, set(LOGGED))
    notes = [next(messages)]  # so that a foreign or newer log is refused
    if flight := _load_packed(path):
        return flight
    try:
        for topic, message in messages:
            if topic in rows:
                rows[topic] += codec(topic).to_bytes(message, finite=False)
            else:
                notes.append((topic, message))
        return Flight(rows, notes)
    except (BadMessage, KeyError) as error:
        raise InputError(f"{path}: holds a message that rotorloop did not write: {error}") from None


def _load_packed(path: Path) -> Flight | None:
    rows, notes = {topic: bytearray() for topic in TICK_TOPICS}, Notes()
    try:
        with path.open("rb") as file:
            for more_rows, more_notes in read_parts(file):
                notes += more_notes
                for topic, data in more_rows.items():
                    rows[topic] += data
    except Exception:
        # A cut file's parts hold all that its messages do. Damage midway may spare the messages.
        if not (rows["truth"] and _is_cut(path)):
            return None
        _warn_of_damage(path)
    return Flight(rows, notes) if notes else None


def _is_cut(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(-len(MCAP0_MAGIC), os.SEEK_END)
        return file.read() != MCAP0_MAGIC


def _warn_of_damage(path: Path) -> None:
    message = f"{path}: is cut short or damaged; reading the part before that"
    warnings.warn(message, InputWarning, stacklevel=4)


def read_log(path: Path, topics: set[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    """The messages on `topics`, each topic in order."""
    channels: dict[int, str] = {}
    ours = started = False
    try:
        with path.open("rb") as file:
            for record in StreamReader(file, validate_crcs=True).records:
                if isinstance(record, records.Message):
                    if not ours:
                        break
                    started = True
                    if (topic := channels[record.channel_id]) in topics:
                        yield topic, cast(dict[str, Any], orjson.loads(record.data))
                elif isinstance(record, records.Channel):
                    channels[record.id] = record.topic
                elif isinstance(record, records.Metadata) and record.name == METADATA:
                    ours = True
                    if (version := int(record.metadata["format"])) > FORMAT:
                        raise InputError(
                            f"{path}: is in log format {version}, and this rotorloop reads up "
                            f"to {FORMAT}; upgrade it"
                        )
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except Exception:  # a cut file fails in mcap, struct or zstandard, depending on where
        if started:
            _warn_of_damage(path)
    if not started:
        raise InputError(f"{path}: is not a rotorloop log, or is cut off before its first message")
