"""Converts structs to and from the C core's layout, in which each number is one 32-bit word."""

import functools
import math
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from rotorloop.kernels.jit import compiled, kernel
from rotorloop.kernels.structs import Array, Struct, dtype

_FLOAT, _INTEGER = ord("f"), ord("i")  # numpy's kind codes; any other number is a bool


def _leaves(kind: type[Struct], start: int = 0, path: str = "") -> Iterator[tuple[str, str, int]]:
    """Yield the name, numpy kind and byte offset of each number in the struct, in order."""
    for name, field in kind.fields.items():
        element = dtype(kind)[name]
        for i in range(math.prod(element.shape)):
            offset = start + field.offset + i * element.base.itemsize
            if issubclass(field.kind, Struct):
                yield from _leaves(field.kind, offset, f"{path}{name}.")
            else:
                yield path + name, element.base.kind, offset


def word_count(kind: type[Struct]) -> int:
    """Return the size of the C struct, in 32-bit words."""
    return sum(1 for _ in _leaves(kind))


def float32_offset(kind: type[Struct], field: str) -> int:
    """Return where a field starts in the C struct, in bytes."""
    start = kind.fields[field].offset
    return 4 * sum(offset < start for _, _, offset in _leaves(kind))


def fingerprint(*kinds: type[Struct]) -> int:
    """Return a checksum that changes if any field is added, moved, renamed or retyped."""
    fields = [(name, code) for kind in kinds for name, code, _ in _leaves(kind)]
    return zlib.crc32(repr(fields).encode())


@kernel
def _convert(
    layout: Array[int],
    floats: Array[float],
    integers: Array[int],
    flags: Array[bool],
    c_floats: Array[np.float32],
    c_integers: Array[np.int32],
    count: int,
    to_python: bool,
) -> None:
    """Copy `count` numbers from the Python struct to the C one, or back if `to_python`.

    `layout` has, for each word, its kind of number and its byte offset in the Python struct.
    `floats`, `integers` and `flags` are views of that struct, and the `c_` arrays of the C one.
    """
    for i in range(count):
        kind, offset = layout[2 * i], layout[2 * i + 1]
        if kind == _FLOAT and to_python:
            floats[offset // 8] = float(c_floats[i])
        elif kind == _FLOAT:
            c_floats[i] = np.float32(floats[offset // 8])
        elif not to_python:
            c_integers[i] = np.int32(
                integers[offset // 8] if kind == _INTEGER else int(flags[offset])
            )
        elif kind == _INTEGER:
            integers[offset // 8] = int(c_integers[i])
        else:
            flags[offset] = c_integers[i] != 0


class Float32Copy:
    """A copy of one struct in the C layout. `memory` never moves, so C may keep its `address`."""

    def __init__(self, kind: type[Struct]) -> None:
        layout = np.array([(ord(code), offset) for _, code, offset in _leaves(kind)])
        self.memory = bytearray(4 * len(layout))
        self._python_memory = bytearray(dtype(kind).itemsize)
        self.address = np.frombuffer(self.memory, np.uint8).ctypes.data
        python, c = memoryview(self._python_memory), memoryview(self.memory)
        views = [python.cast("d"), python.cast("q"), python.cast("?"), c.cast("f"), c.cast("i")]
        convert: Any = compiled(_convert)
        self._convert = functools.partial(convert, layout, *views, len(layout))

    def copy_from(self, record: Struct) -> "Float32Copy":
        """Round `record` to 32-bit words in `memory`, and return self."""
        memoryview(self._python_memory)[:] = memoryview(record).cast("B")
        self._convert(False)
        return self

    def copy_to(self, record: Struct) -> None:
        """Set `record` to the values in `memory`."""
        self._convert(True)
        memoryview(record).cast("B")[:] = self._python_memory
