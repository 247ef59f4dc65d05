"""Converts structs to and from the C core's layout, in which each number is one 32-bit word."""

import ctypes
import functools
import math
import zlib
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from rotorloop.kernels.foreign import foreign
from rotorloop.kernels.jit import address_of, compiled, kernel
from rotorloop.kernels.structs import Array, Struct, dtype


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
    return len(_table(kind)[0])  # type: ignore[arg-type]


@functools.cache
def float32_offset(kind: type[Struct], field: str) -> int:
    """Return where a field starts in the C struct, in bytes."""
    start = kind.fields[field].offset
    return 4 * sum(offset < start for _, _, offset in _leaves(kind))


def fingerprint(*kinds: type[Struct]) -> int:
    """Return a checksum that changes if any field is added, moved, renamed or retyped."""
    fields = [(name, code) for kind in kinds for name, code, _ in _leaves(kind)]
    return zlib.crc32(repr(fields).encode())


class Conversion(Struct):
    """Where a struct and its copy in the C layout are. One that is all zero copies nothing."""

    function: int  # the address of `_copy_words`
    table: int  # the address of each number's word and byte offset: floats, integers, then bools
    float_count: int
    integer_count: int
    bool_count: int
    record: int  # the address of the Python struct
    words: int  # and of the C one


@kernel
def _copy_words(
    conversion: Conversion,
    table: Array[np.int32],
    floats: Array[float],
    integers: Array[int],
    flags: Array[bool],
    c_floats: Array[np.float32],
    c_integers: Array[np.int32],
    to_python: bool,
) -> None:
    """`floats`, `integers` and `flags` all point to the Python struct, and the others to C's."""
    first_integer = conversion.float_count
    first_bool = first_integer + conversion.integer_count
    end = first_bool + conversion.bool_count
    if to_python:
        for i in range(first_integer):
            floats[int(table[2 * i + 1]) >> 3] = float(c_floats[int(table[2 * i])])
        for i in range(first_integer, first_bool):
            integers[int(table[2 * i + 1]) >> 3] = int(c_integers[int(table[2 * i])])
        for i in range(first_bool, end):
            flags[int(table[2 * i + 1])] = c_integers[int(table[2 * i])] != 0
    else:
        for i in range(first_integer):
            c_floats[int(table[2 * i])] = np.float32(floats[int(table[2 * i + 1]) >> 3])
        for i in range(first_integer, first_bool):
            c_integers[int(table[2 * i])] = np.int32(integers[int(table[2 * i + 1]) >> 3])
        for i in range(first_bool, end):
            c_integers[int(table[2 * i])] = np.int32(flags[int(table[2 * i + 1])])


@foreign
def _call_copy_words(
    function: int,
    conversion: Conversion,
    table: int,
    floats: int,
    integers: int,
    flags: int,
    c_floats: int,
    c_integers: int,
    to_python: bool,
) -> None: ...


@kernel
def _convert(c: Conversion, to_python: bool) -> None:
    if c.function:
        record, words = c.record, c.words
        _call_copy_words(c.function, c, c.table, record, record, record, words, words, to_python)


@kernel
def to_float32(conversion: Conversion) -> None:
    """Round the Python struct into the C one."""
    _convert(conversion, False)


@kernel
def from_float32(conversion: Conversion) -> None:
    """Set the Python struct to the values in the C one."""
    _convert(conversion, True)


@functools.cache
def _table(kind: type[Struct]) -> tuple[NDArray[np.int32], list[int]]:
    """Return the table of a `Conversion`, which the cache keeps alive, and its three counts."""
    leaves = list(enumerate(_leaves(kind)))
    groups = [[(i, offset) for i, (_, code, offset) in leaves if code == each] for each in "fib"]
    counts = [len(group) for group in groups]
    assert sum(counts) == len(leaves), f"{kind.__name__} has a number that C's layout lacks"
    return np.array([row for group in groups for row in group], np.int32), counts


def link_float32(record: Struct, address: int) -> Conversion:
    """Return the conversion between `record` and the C struct at `address`, if that is not 0."""
    if not address:
        return Conversion()
    table, (floats, integers, bools) = _table(type(record))  # type: ignore[arg-type]
    return Conversion(
        function=address_of(_copy_words),
        table=table.ctypes.data,
        float_count=floats,
        integer_count=integers,
        bool_count=bools,
        record=ctypes.addressof(record),  # type: ignore[arg-type]
        words=address,
    )


class Float32Copy:
    """A copy of one struct in the C layout. `memory` never moves, so C may keep its `address`."""

    def __init__(self, kind: type[Struct]) -> None:
        self.memory = bytearray(4 * word_count(kind))
        self._words = np.frombuffer(self.memory, np.uint8)  # which also forbids resizing
        self.address = self._words.ctypes.data
        record = kind()
        self._record = memoryview(record).cast("B")
        self._convert = functools.partial(compiled(_convert), link_float32(record, self.address))

    def copy_from(self, record: Struct) -> "Float32Copy":
        """Round `record` to 32-bit words in `memory`, and return self."""
        self._record[:] = memoryview(record).cast("B")
        self._convert(False)
        return self

    def copy_to(self, record: Struct) -> None:
        """Set `record` to the values in `memory`."""
        self._convert(True)
        memoryview(record).cast("B")[:] = self._record
