"""Compiled packing and unpacking of the control link's messages.

The messages are ordinary msgpack. With the keys in a fixed order and every number in eight bytes,
packing is only copying. A message in any other form, such as one from a user's program, is decoded
by the general `Codec` instead.
"""

import math
from typing import Annotated

import msgpack
import numpy as np

from rotorloop.bus.codec import codec
from rotorloop.bus.topics import VERSION
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Array, Struct, dtype

# The opcodes of a plan's instructions, and the meaning of their operands a and b.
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
_MAX_INSTRUCTIONS = 512
MAX_BODY = 4096  # bytes


class _Instruction(Struct):
    opcode: int
    a: int
    b: int


class FastCodec(Struct):
    """Converts one topic's messages between the bytes of their struct and msgpack."""

    topic_size: int
    record_size: int
    plan_size: int
    literals_size: int
    topic: Annotated[Array[np.uint8], 16]
    map_state: Annotated[Array[int], _MAX_DEPTH]  # scratch space, one number for each open map
    record: Annotated[Array[np.uint8], MAX_BODY]  # the struct
    body: Annotated[Array[np.uint8], MAX_BODY]  # the msgpack
    literals: Annotated[Array[np.uint8], MAX_BODY // 2]
    plan: Annotated[Array[_Instruction], _MAX_INSTRUCTIONS]

    def __init__(self, topic: str) -> None:
        kind = codec(topic).kind
        super().__init__(topic_size=len(topic), record_size=dtype(kind).itemsize)
        memoryview(self.topic).cast("B")[: len(topic)] = topic.encode()
        self._plan_map(kind, 0, 0)

    def _plan_map(self, kind: type[Struct], offset: int, depth: int) -> None:
        """Append the instructions for a struct that lies at `offset` in the record."""
        fields = {name: field for name, field in kind.fields.items() if name != "present"}
        optional = [
            name for name, field in fields.items() if "present" in getattr(field.kind, "fields", ())
        ]
        required = len(fields) - len(optional)
        if depth == 0:
            self._append(_MAP, depth, required + 1)
            self._plan_literal(msgpack.packb("version") + msgpack.packb(VERSION))
        else:
            self._append(_MAP, depth, required)
        for name, field in fields.items():
            first_row = self.plan_size
            if name in optional:
                self._append(_OPTIONAL, offset + field.offset)
            self._plan_literal(msgpack.packb(name))
            if issubclass(field.kind, Struct):
                self._plan_map(field.kind, offset + field.offset, depth + 1)
                if name in optional:
                    self.plan[first_row].b = self.plan_size
                continue
            element = dtype(kind)[name]
            opcode, marker = {"f": (_FLOAT, _FLOAT64), "i": (_INTEGER, _INT64)}[element.base.kind]
            count = math.prod(element.shape)
            if element.shape:
                self._plan_literal(bytes([_FIXARRAY + count]))
            for i in range(count):
                self._plan_literal(marker)
                self._append(opcode, offset + field.offset + 8 * i)
        self._append(_END_MAP)

    def _plan_literal(self, literal: bytes) -> None:
        """Append constant bytes, extending the last instruction if that is also a literal."""
        start = self.literals_size
        if self.plan[self.plan_size - 1].opcode != _LITERAL:
            self._append(_LITERAL, start)
        self.plan[self.plan_size - 1].b += len(literal)
        self.literals_size += len(literal)
        memoryview(self.literals).cast("B")[start : self.literals_size] = literal

    def _append(self, opcode: int, a: int = 0, b: int = 0) -> None:
        self.plan[self.plan_size] = _Instruction(opcode=opcode, a=a, b=b)
        self.plan_size += 1


@kernel
def pack_record(codec: FastCodec) -> int:
    """Write `codec.record` to `codec.body` as msgpack, and return the number of bytes."""
    record, body = codec.record, codec.body
    count_at = codec.map_state  # the index in `body` of each open map's count of keys
    cursor = row = depth = 0
    while row < codec.plan_size:
        opcode, a, b = codec.plan[row].opcode, codec.plan[row].a, codec.plan[row].b
        row += 1
        if opcode == _LITERAL:
            for i in range(b):
                body[cursor + i] = codec.literals[a + i]
            cursor += b
        elif opcode <= _INTEGER:
            for i in range(8):
                body[cursor + i] = record[a + 7 - i]  # msgpack is big-endian
            cursor += 8
        elif opcode == _MAP:
            depth = a
            count_at[a] = cursor
            body[cursor] = np.uint8(_FIXMAP + b)
            cursor += 1
        elif opcode == _END_MAP:
            depth -= 1
        elif record[a]:  # an optional group that is present: one more key
            body[count_at[depth]] = np.uint8(body[count_at[depth]] + 1)
        else:
            row = b
    return cursor


@kernel
def unpack_record(codec: FastCodec, size: int) -> bool:
    """Read the `size` bytes of `codec.body` into `codec.record`.

    Returns false unless they have exactly the form that `pack_record` writes, with finite numbers.
    """
    record, body = codec.record, codec.body
    optional_keys = codec.map_state  # how many are still to come in each open map
    for i in range(codec.record_size):
        record[i] = np.uint8(0)
    cursor = row = depth = 0
    while row < codec.plan_size:
        opcode, a, b = codec.plan[row].opcode, codec.plan[row].a, codec.plan[row].b
        row += 1
        if opcode == _LITERAL:
            if not _has_literal(codec, row - 1, cursor, size):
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
            optional_keys[a] = int(body[cursor]) - _FIXMAP - b
            cursor += 1
        elif opcode == _END_MAP:
            if optional_keys[depth] != 0:
                return False
            depth -= 1
        elif optional_keys[depth] > 0 and _has_literal(codec, row, cursor, size):
            record[a] = np.uint8(1)
            optional_keys[depth] -= 1
        else:
            row = b
    return cursor == size


@kernel
def _has_literal(codec: FastCodec, row: int, cursor: int, size: int) -> bool:
    """Whether the body has, at `cursor`, the constant bytes of the plan's instruction `row`."""
    start, length = codec.plan[row].a, codec.plan[row].b
    if cursor + length > size:
        return False
    differs = False
    for i in range(length):
        differs |= codec.body[cursor + i] != codec.literals[start + i]
    return not differs
