"""The control link's messages, packed and unpacked by compiled code.

They are ordinary msgpack. With keys in a fixed order and every number in eight bytes, packing is
copying; a message in any other form, as from a user's program, goes the general way.
"""

import functools
import math
from typing import Any

import msgpack
import numpy as np

from rotorloop.bus.codec import Message, codec
from rotorloop.bus.topics import VERSION
from rotorloop.kernels.jit import compiled, kernel
from rotorloop.kernels.structs import Array, Struct, dtype

Bytes = Array[np.uint8]

UNPACKED: Message = {}  # stands for a message that is already in its `FastCodec`'s record

# A plan is rows of: what, and two numbers.
_TEXT = 0  # constant bytes: where they start in the texts, and how many
_FLOAT, _INTEGER = 1, 2  # its offset in the struct
_MAP = 3  # its depth, and how many of its keys are always there
_GROUP = 4  # an optional one: the offset of its flag, and the row after it. Its key follows.
_CLOSE = 5  # the end of a map


@kernel
def _pack(
    plan: Array[int], rows: int, texts: Bytes, maps: Array[int], record: Bytes, out: Bytes
) -> int:
    """Returns the length. `maps` is room for where each open map's count is."""
    at = row = depth = 0
    while row < rows:
        what, a, b = plan[3 * row], plan[3 * row + 1], plan[3 * row + 2]
        row += 1
        if what == _TEXT:
            for i in range(b):
                out[at + i] = texts[a + i]
            at += b
        elif what <= _INTEGER:
            for i in range(8):
                out[at + i] = record[a + 7 - i]
            at += 8
        elif what == _MAP:
            depth, maps[a], out[at] = a, at, np.uint8(0x80 + b)
            at += 1
        elif what == _CLOSE:
            depth -= 1
        elif record[a]:
            out[maps[depth]] = np.uint8(out[maps[depth]] + 1)
        else:
            row = b
    return at


@kernel
def _unpack(
    plan: Array[int],
    rows: int,
    texts: Bytes,
    maps: Array[int],
    record: Bytes,
    body: Bytes,
    size: int,
) -> bool:
    """Into a zeroed record; false unless it is just as `_pack` writes it, with finite numbers."""
    at = row = depth = 0
    while row < rows:
        what, a, b = plan[3 * row], plan[3 * row + 1], plan[3 * row + 2]
        row += 1
        if what == _TEXT:
            if not _matches(texts, a, b, body, at, size):
                return False
            at += b
        elif what <= _INTEGER:
            if at + 8 > size or (
                what == _FLOAT and body[at] & 0x7F == 0x7F and body[at + 1] >= 0xF0
            ):
                return False
            for i in range(8):
                record[a + 7 - i] = body[at + i]
            at += 8
        elif what == _MAP:
            if at >= size:
                return False
            depth, maps[a] = a, int(body[at]) - 0x80 - b  # the optional keys still to come
            at += 1
        elif what == _CLOSE:
            if maps[depth] != 0:
                return False
            depth -= 1
        elif maps[depth] > 0 and _matches(
            texts, plan[3 * row + 1], plan[3 * row + 2], body, at, size
        ):
            record[a] = np.uint8(1)
            maps[depth] -= 1
        else:
            row = b
    return at == size


@kernel
def _matches(texts: Bytes, start: int, length: int, body: Bytes, at: int, size: int) -> bool:
    if at + length > size:
        return False
    differ = False
    for i in range(length):
        differ |= body[at + i] != texts[start + i]
    return not differ


class FastCodec:
    """For one topic and one record of its struct."""

    def __init__(self, topic: str, record: Struct) -> None:
        self.name, self.topic, self.record = topic, topic.encode(), record
        self._rows: list[list[int]] = []
        self._texts = bytearray()
        self._plan_map(type(record), 0, 0)
        self._memory = memoryview(record).cast("B")
        self._zeros = bytes(len(self._memory))
        self._out = memoryview(bytearray(len(self._texts) + 8 * len(self._rows)))
        shared = np.array(self._rows), len(self._rows), self._texts, np.zeros(8, int), self._memory
        kernels: list[Any] = [compiled(_pack), compiled(_unpack)]
        self._pack, self._unpack = (functools.partial(each, *shared) for each in kernels)

    def pack(self) -> bytes:
        return bytes(self._out[: self._pack(self._out)])

    def unpack(self, body: bytes) -> bool:
        self._memory[:] = self._zeros
        return bool(self._unpack(body, len(body)))

    def fill(self, message: Message) -> None:
        """See that the record holds `message`, or raise `BadMessage`."""
        if message is not UNPACKED:
            codec(self.name).fill(self.record, message)

    def _plan_map(self, kind: type[Struct], offset: int, depth: int) -> None:
        fields = {name: field for name, field in kind.fields.items() if name != "present"}
        optional = [
            n for n, field in fields.items() if "present" in getattr(field.kind, "fields", ())
        ]
        self._rows.append([_MAP, depth, len(fields) - len(optional) + (depth == 0)])
        if depth == 0:
            self._plan_text(msgpack.packb("version") + msgpack.packb(VERSION))
        for name, field in fields.items():
            group, element = [_GROUP, offset + field.offset, 0], dtype(kind)[name]
            self._rows += [group] * (name in optional)
            self._plan_text(msgpack.packb(name))
            if issubclass(field.kind, Struct):
                self._plan_map(field.kind, offset + field.offset, depth + 1)
                group[2] = len(self._rows)
                continue
            what, marker = {"f": (_FLOAT, b"\xcb"), "i": (_INTEGER, b"\xd3")}[element.base.kind]
            count = math.prod(element.shape)
            self._plan_text(bytes([0x90 + count]) if element.shape else b"")
            for i in range(count):
                self._plan_text(marker)
                self._rows.append([what, offset + field.offset + 8 * i, 0])
        self._rows.append([_CLOSE, 0, 0])

    def _plan_text(self, text: bytes) -> None:
        if self._rows[-1][0] != _TEXT:
            self._rows.append([_TEXT, len(self._texts), 0])
        self._rows[-1][2] += len(text)
        self._texts += text
