"""A struct as the C core sees it: the same fields, each number one 32-bit word."""

import functools
import math
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from rotorloop.kernels.jit import compiled, kernel
from rotorloop.kernels.structs import Array, Struct, dtype

_FLOAT, _INTEGER = ord("f"), ord("i")


def _leaves(kind: type[Struct], start: int = 0, path: str = "") -> Iterator[tuple[str, str, int]]:
    """The name, numpy kind and byte offset of each number, in order."""
    for name, field in kind.fields.items():
        element, offset = dtype(kind)[name], start + field.offset
        for i in range(math.prod(element.shape)):
            here = offset + i * element.base.itemsize
            if issubclass(field.kind, Struct):
                yield from _leaves(field.kind, here, f"{path}{name}.")
            else:
                yield path + name, element.base.kind, here


def word_count(kind: type[Struct]) -> int:
    return sum(1 for _ in _leaves(kind))


def fingerprint(*kinds: type[Struct]) -> int:
    """Changes whenever a field of one of them is added, moved, renamed or retyped."""
    return zlib.crc32(repr([leaf[:2] for kind in kinds for leaf in _leaves(kind)]).encode())


@kernel
def _convert(
    plan: Array[int],
    floats: Array[float],
    integers: Array[int],
    flags: Array[bool],
    small_floats: Array[np.float32],
    small_integers: Array[np.int32],
    count: int,
    widen: bool,
) -> None:
    """`plan` has, for each word, its kind of number and its byte offset."""
    for i in range(count):
        kind, at = plan[2 * i], plan[2 * i + 1]
        if kind == _FLOAT and widen:
            floats[at // 8] = float(small_floats[i])
        elif kind == _FLOAT:
            small_floats[i] = np.float32(floats[at // 8])
        elif not widen:
            small_integers[i] = np.int32(integers[at // 8] if kind == _INTEGER else int(flags[at]))
        elif kind == _INTEGER:
            integers[at // 8] = int(small_integers[i])
        else:
            flags[at] = small_integers[i] != 0


class Float32Copy:
    """A C copy of one struct. `memory` stays where it is, so C may keep its address."""

    def __init__(self, kind: type[Struct]) -> None:
        plan = np.array([(ord(code), offset) for _, code, offset in _leaves(kind)])
        self.memory, self._wide = bytearray(4 * len(plan)), bytearray(dtype(kind).itemsize)
        self.address = np.frombuffer(self.memory, np.uint8).ctypes.data
        views: list[Any] = [plan, *(memoryview(self._wide).cast(code) for code in ("d", "q", "?"))]
        views += [memoryview(self.memory).cast("f"), memoryview(self.memory).cast("i")]
        convert: Any = compiled(_convert)
        self._convert = functools.partial(convert, *views, len(plan))

    def take(self, record: Struct) -> "Float32Copy":
        """Round `record` into `memory`."""
        memoryview(self._wide)[:] = memoryview(record).cast("B")
        self._convert(False)
        return self

    def give(self, record: Struct) -> None:
        """Widen `memory` into `record`."""
        self._convert(True)
        memoryview(record).cast("B")[:] = self._wide
