"""Between structs in memory and the maps that travel as msgpack or rest as JSON."""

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
    """A message that does not have its topic's form."""


class _Group:
    """Where a struct's fields lie in the flat list of all its numbers."""

    def __init__(self, kind: type[Struct], offset: int, codes: list[tuple[int, str]]) -> None:
        self.flag = len(codes) if "present" in kind.fields else None
        self.plain: dict[str, int | slice] = {}
        self.groups: dict[str, _Group] = {}
        for name, field in kind.fields.items():
            if issubclass(field.kind, Struct):
                self.groups[name] = _Group(field.kind, offset + field.offset, codes)
                continue
            element, start = dtype(kind)[name], len(codes)
            code = {"f": "d", "i": "q", "b": "?"}[element.base.kind]
            count = math.prod(element.shape)
            codes += [(offset + field.offset + 8 * i, code) for i in range(count)]
            if name != "present":
                self.plain[name] = slice(start, start + count) if element.shape else start

    def to_map(self, values: tuple[Any, ...]) -> Message:
        message = {name: values[where] for name, where in self.plain.items()}
        for name, group in self.groups.items():
            if group.flag is None or values[group.flag]:
                message[name] = group.to_map(values)
        return message

    def fill(self, message: Mapping[str, Any], values: list[Any]) -> None:
        if self.flag is not None:
            values[self.flag] = True
        for name, value in message.items():
            where = self.plain.get(name)
            if where is None:  # names that a later release adds are passed over
                if name in self.groups:
                    self.groups[name].fill(value, values)
            elif isinstance(where, int) or (
                isinstance(value, list | tuple) and len(value) == where.stop - where.start
            ):
                values[where] = value
            else:
                raise BadMessage(f"{name} must be a list of {where.stop - where.start} numbers")


class Codec:
    """For one topic whose message is a struct."""

    def __init__(self, topic: str) -> None:
        self.kind = cast(type[Struct], TOPICS[topic].message)
        self._required = frozenset(TOPICS[topic].required)
        codes: list[tuple[int, str]] = []
        self._root = _Group(self.kind, 0, codes)
        self._zeros = [0] * len(codes)
        layout = "="
        for offset, code in [*codes, (dtype(self.kind).itemsize, "")]:
            layout += "x" * (offset - struct.calcsize(layout)) + code
        self._struct = struct.Struct(layout)

    def to_map(self, record: Struct) -> Message:
        return self._root.to_map(self._struct.unpack(record))

    def to_maps(self, rows: bytes) -> Iterator[Message]:
        return map(self._root.to_map, self._struct.iter_unpack(rows))

    def to_bytes(self, message: Mapping[str, Any], finite: bool = True) -> bytes:
        """The struct's memory. Unless `finite`, JSON's null stands for not-a-number."""
        values = self._zeros.copy()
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
        """Overwrite `record`, or leave it as it is and raise `BadMessage`."""
        memoryview(record).cast("B")[:] = self.to_bytes(message)


codec = functools.cache(Codec)


def pack(message: Mapping[str, Any]) -> bytes:
    return cast(bytes, msgpack.packb({"version": VERSION, **message}, buf_size=2048))


def unpack(frames: list[bytes], limit: int) -> tuple[str, Message]:
    """The topic and map of a two-frame message. One without a version counts as this one."""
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


def checked(topic: str, message: Message) -> Message:
    """The declared fields of a message that is not a struct, if they have the declared types."""
    try:
        return cast(Message, _validator(topic).validate_python(message, strict=True))
    except ValidationError as error:
        problem = error.errors()[0]
        raise BadMessage(f"{topic}.{problem['loc'][0]}: {problem['msg']}") from None


@functools.cache
def _validator(topic: str) -> TypeAdapter[Any]:
    return TypeAdapter(TOPICS[topic].message)
