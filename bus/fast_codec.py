"""Compiled packing and unpacking of the control link's messages.

The messages are ordinary msgpack. With the keys in a fixed order and every number in eight bytes,
packing is only copying. A message in any other form, such as one from a user's program, is decoded
by the general `Codec` instead.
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

UNPACKED: Message = {}  # placeholder for a message that a `FastCodec` has put in its record

# A plan is a table of instructions. Each row is an opcode and two operands, a and b.
_LITERAL = 0  # constant bytes; a: their start in `literals`, b: their length
_FLOAT = 1  # a: its offset in the struct
_INTEGER = 2  # a: its offset in the struct
_MAP = 3  # the start of a map; a: its nesting depth, b: the number of its required keys
# An optional group, whose key is in the next row.
_OPTIONAL = 4  # a: the offset of its `present` flag, b: the row after the group
_END_MAP = 5

# msgpack's type bytes. The number of entries is added to the first two.
_FIXMAP = 0x80
_FIXARRAY = 0x90
_FLOAT64 = b"\xcb"
_INT64 = b"\xd3"

_MAX_DEPTH = 8  # of nested maps


@kernel
def _pack(
    plan: Array[int], rows: int, literals: Bytes, map_state: Array[int], record: Bytes, out: Bytes
) -> int:
    """Write `record` to `out` as msgpack, and return the number of bytes.

    `map_state` is scratch space: for each open map, the index in `out` of its count of keys.
    """
    cursor = row = depth = 0
    while row < rows:
        opcode, a, b = plan[3 * row], plan[3 * row + 1], plan[3 * row + 2]
        row += 1
        if opcode == _LITERAL:
            for i in range(b):
                out[cursor + i] = literals[a + i]
            cursor += b
        elif opcode <= _INTEGER:
            for i in range(8):
                out[cursor + i] = record[a + 7 - i]  # msgpack is big-endian
            cursor += 8
        elif opcode == _MAP:
            depth = a
            map_state[a] = cursor
            out[cursor] = np.uint8(_FIXMAP + b)
            cursor += 1
        elif opcode == _END_MAP:
            depth -= 1
        elif record[a]:  # an optional group that is present: one more key
            out[map_state[depth]] = np.uint8(out[map_state[depth]] + 1)
        else:
            row = b
    return cursor


@kernel
def _unpack(
    plan: Array[int],
    rows: int,
    literals: Bytes,
    map_state: Array[int],
    record: Bytes,
    body: Bytes,
    size: int,
) -> bool:
    """Read `body` into `record`, which must be zeroed.

    Returns false unless `body` has exactly the form that `_pack` writes, with finite numbers.
    `map_state` is scratch space: for each open map, the number of optional keys still to come.
    """
    cursor = row = depth = 0
    while row < rows:
        opcode, a, b = plan[3 * row], plan[3 * row + 1], plan[3 * row + 2]
        row += 1
        if opcode == _LITERAL:
            if not _matches(literals, a, b, body, cursor, size):
                return False
            cursor += b
        elif opcode <= _INTEGER:
            # A float whose exponent bits are all set is infinite or NaN.
            if cursor + 8 > size or (
                opcode == _FLOAT and body[cursor] & 0x7F == 0x7F and body[cursor + 1] >= 0xF0
            ):
                return False
            for i in range(8):
                record[a + 7 - i] = body[cursor + i]
            cursor += 8
        elif opcode == _MAP:
            if cursor >= size:
                return False
            depth = a
            map_state[a] = int(body[cursor]) - _FIXMAP - b
            cursor += 1
        elif opcode == _END_MAP:
            if map_state[depth] != 0:
                return False
            depth -= 1
        elif map_state[depth] > 0 and _matches(
            literals, plan[3 * row + 1], plan[3 * row + 2], body, cursor, size
        ):
            record[a] = np.uint8(1)
            map_state[depth] -= 1
        else:
            row = b
    return cursor == size


@kernel
def _matches(literals: Bytes, start: int, length: int, body: Bytes, cursor: int, size: int) -> bool:
    """Whether `body` has, at `cursor`, the `length` bytes that begin at `start` in `literals`."""
    if cursor + length > size:
        return False
    differs = False
    for i in range(length):
        differs |= body[cursor + i] != literals[start + i]
    return not differs


class FastCodec:
    """Packs one topic's messages from a fixed record, and unpacks them into it."""

    def __init__(self, topic: str, record: Struct) -> None:
        self.name = topic
        self.topic = topic.encode()
        self.record = record
        self._plan: list[list[int]] = []
        self._literals = bytearray()
        self._plan_map(type(record), 0, 0)
        self._memory = memoryview(record).cast("B")
        self._zeros = bytes(len(self._memory))
        self._out = memoryview(bytearray(len(self._literals) + 8 * len(self._plan)))
        map_state = np.zeros(_MAX_DEPTH, int)
        arguments = np.array(self._plan), len(self._plan), self._literals, map_state, self._memory
        kernels: list[Any] = [compiled(_pack), compiled(_unpack)]
        self._pack, self._unpack = (functools.partial(each, *arguments) for each in kernels)

    def pack(self) -> bytes:
        return bytes(self._out[: self._pack(self._out)])

    def unpack(self, body: bytes) -> bool:
        """Read `body` into the record. Returns false if it needs the general `Codec`."""
        self._memory[:] = self._zeros
        return bool(self._unpack(body, len(body)))

    def fill(self, message: Message) -> None:
        """Put `message` into the record, unless it is there already. Raises `BadMessage`."""
        if message is not UNPACKED:
            codec(self.name).fill(self.record, message)

    def _plan_map(self, kind: type[Struct], offset: int, depth: int) -> None:
        """Append the instructions for a struct that lies at `offset` in the record."""
        fields = {name: field for name, field in kind.fields.items() if name != "present"}
        optional = [
            name for name, field in fields.items() if "present" in getattr(field.kind, "fields", ())
        ]
        required = len(fields) - len(optional)
        if depth == 0:
            self._plan.append([_MAP, depth, required + 1])
            self._plan_literal(msgpack.packb("version") + msgpack.packb(VERSION))
        else:
            self._plan.append([_MAP, depth, required])
        for name, field in fields.items():
            optional_row = [_OPTIONAL, offset + field.offset, 0]
            if name in optional:
                self._plan.append(optional_row)
            self._plan_literal(msgpack.packb(name))
            if issubclass(field.kind, Struct):
                self._plan_map(field.kind, offset + field.offset, depth + 1)
                optional_row[2] = len(self._plan)
                continue
            element = dtype(kind)[name]
            opcode, marker = {"f": (_FLOAT, _FLOAT64), "i": (_INTEGER, _INT64)}[element.base.kind]
            count = math.prod(element.shape)
            if element.shape:
                self._plan_literal(bytes([_FIXARRAY + count]))
            for i in range(count):
                self._plan_literal(marker)
                self._plan.append([opcode, offset + field.offset + 8 * i, 0])
        self._plan.append([_END_MAP, 0, 0])

    def _plan_literal(self, literal: bytes) -> None:
        """Append constant bytes, extending the last instruction if that is also a literal."""
        if self._plan[-1][0] != _LITERAL:
            self._plan.append([_LITERAL, len(self._literals), 0])
        self._plan[-1][2] += len(literal)
        self._literals += literal
