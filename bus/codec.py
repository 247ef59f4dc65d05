"""Converts between structs in memory and maps, which are sent as msgpack and logged as JSON."""

import functools
import math
import struct
from collections.abc import Iterator, Mapping
from typing import Any, cast

import msgpack
from pydantic import TypeAdapter, ValidationError

from rotorloop.bus.topics import TOPICS, VERSION
from rotorloop.kernels.structs import Struct, dtype

Message = dict[str, Any]


class BadMessage(ValueError):
    """A message that is malformed, or does not have the fields of its topic."""


class _Layout:
    """The index of each of a struct's fields in the flat list of all its numbers."""

    def __init__(self, kind: type[Struct], offset: int, codes: list[tuple[int, str]]) -> None:
        """Append the byte offset and format code of each of `kind`'s numbers to `codes`."""
        self.present_index = len(codes) if "present" in kind.fields else None
        self.indices: dict[str, int | slice] = {}
        self.groups: dict[str, _Layout] = {}
        self.unknown: list[tuple[str, int]] = []  # each field that may be NaN, and its first index
        for name, field in kind.fields.items():
            if issubclass(field.kind, Struct):
                self.groups[name] = _Layout(field.kind, offset + field.offset, codes)
                continue
            element = dtype(kind)[name]
            start = len(codes)
            code = {"f": "d", "i": "q", "b": "?"}[element.base.kind]
            count = math.prod(element.shape)
            codes += [(offset + field.offset + 8 * i, code) for i in range(count)]
            if name != "present":
                self.indices[name] = slice(start, start + count) if element.shape else start

    def allow_unknown(self, path: str) -> range:
        """Leave the field at the dotted `path` out of a map while it is NaN. Return its indices."""
        name, _, rest = path.partition(".")
        if rest:
            return self.groups[name].allow_unknown(rest)
        index = self.indices[name]
        if isinstance(index, int):
            index = slice(index, index + 1)
        self.unknown.append((name, index.start))
        return range(index.start, index.stop)

    def to_map(self, values: tuple[Any, ...]) -> Message:
        message = {name: values[index] for name, index in self.indices.items()}
        for name, first in self.unknown:
            if math.isnan(values[first]):
                del message[name]
        for name, group in self.groups.items():
            if group.present_index is None or values[group.present_index]:
                message[name] = group.to_map(values)
        return message

    def fill(self, message: Mapping[str, Any], values: list[Any]) -> None:
        if self.present_index is not None:
            values[self.present_index] = True
        for name, value in message.items():
            index = self.indices.get(name)
            if index is None:  # a nested group, or a field from a later release, which is ignored
                if name in self.groups:
                    self.groups[name].fill(value, values)
            elif isinstance(index, int) or (
                isinstance(value, list | tuple) and len(value) == index.stop - index.start
            ):
                values[index] = value
            else:
                raise BadMessage(f"{name} must be a list of {index.stop - index.start} numbers")


class Codec:
    """Converts the messages of one topic between its struct and maps."""

    def __init__(self, topic: str) -> None:
        self.kind = cast(type[Struct], TOPICS[topic].message)
        self._required = frozenset(TOPICS[topic].required)
        codes: list[tuple[int, str]] = []
        self._root = _Layout(self.kind, 0, codes)
        self._defaults: list[float] = [0] * len(codes)  # for the fields that a map leaves out
        for path in TOPICS[topic].unknown:
            for index in self._root.allow_unknown(path):
                self._defaults[index] = math.nan
        layout = "="
        for offset, code in [*codes, (dtype(self.kind).itemsize, "")]:
            padding = offset - struct.calcsize(layout)
            layout += "x" * padding + code
        self._struct = struct.Struct(layout)

    def to_map(self, record: Struct) -> Message:
        return self._root.to_map(self._struct.unpack(record))

    def to_maps(self, rows: bytes) -> Iterator[Message]:
        """Yield one map for each of the consecutive structs in `rows`."""
        return map(self._root.to_map, self._struct.iter_unpack(rows))

    def to_bytes(self, message: Mapping[str, Any], finite: bool = True) -> bytes:
        """Return the bytes of the struct that holds `message`, or raise `BadMessage`.

        With `finite`, every number must be finite. Without it, JSON's null is read as NaN.
        """
        values = self._defaults.copy()
        try:
            if not self._required <= message.keys():
                raise BadMessage(f"{min(self._required - message.keys())} is missing")
            self._root.fill(message, values)
            if not finite and None in values:
                values = [math.nan if value is None else value for value in values]
            if finite and not math.isfinite(sum(values)):
                raise BadMessage("a number is not finite")
            return self._struct.pack(*values)
        except (AttributeError, TypeError, OverflowError, struct.error) as error:
            raise BadMessage(f"a field has the wrong type: {error}") from None

    def fill(self, record: Struct, message: Mapping[str, Any]) -> None:
        """Overwrite `record` with `message`, or leave it unchanged and raise `BadMessage`."""
        memoryview(record).cast("B")[:] = self.to_bytes(message)


codec = functools.cache(Codec)


def pack(message: Mapping[str, Any]) -> bytes:
    """Encode a message as msgpack, with the protocol version added."""
    return cast(bytes, msgpack.packb({"version": VERSION, **message}, buf_size=2048))


def unpack(frames: list[bytes], limit: int) -> tuple[str, Message]:
    """Return the topic and map of a two-frame message of at most `limit` bytes.

    A message that names no version is taken to have the current one.
    """
    try:
        topic, body = frames
        if len(topic) + len(body) > limit:
            raise ValueError(f"it has more than {limit:,} bytes")
        name, message = topic.decode(), msgpack.unpackb(body)
    except (ValueError, TypeError) as error:
        raise BadMessage(f"it is not a topic and a msgpack map: {error}") from None
    if not isinstance(message, dict):
        raise BadMessage("its body is not a map")
    if (version := message.pop("version", VERSION)) != VERSION:
        raise BadMessage(f"it is for version {version!r:.20} of the protocol, not {VERSION}")
    return name, message


def unpack_batch(data: bytes) -> list[Message]:
    """Return the consecutive msgpack maps in `data`, or raise `BadMessage`."""
    unpacker = msgpack.Unpacker(max_buffer_size=len(data))
    try:
        unpacker.feed(data)
        messages = list(unpacker)
    except (ValueError, TypeError) as error:
        raise BadMessage(f"its rows are not msgpack: {error}") from None
    if not all(isinstance(message, dict) for message in messages):
        raise BadMessage("its rows are not maps")
    return messages


def validate_message(topic: str, message: Message) -> Message:
    """Validate a message that is not a struct, and return only its declared fields."""
    try:
        return cast(Message, _type_adapter(topic).validate_python(message, strict=True))
    except ValidationError as error:
        problem = error.errors()[0]
        raise BadMessage(f"{topic}.{problem['loc'][0]}: {problem['msg']}") from None


@functools.cache
def _type_adapter(topic: str) -> TypeAdapter[Any]:
    return TypeAdapter(TOPICS[topic].message)
