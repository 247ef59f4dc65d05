"""A struct as the C core sees it: the same fields, each number one 32-bit word."""

import math
import zlib
from collections.abc import Iterator

import numpy as np

from rotorloop.geometry.layout import Struct, dtype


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


class Words:
    """A C copy of one struct. `memory` stays where it is, so C may keep its address."""

    def __init__(self, kind: type[Struct]) -> None:
        leaves = list(_leaves(kind))
        self.memory = bytearray(4 * len(leaves))
        self._floats = np.frombuffer(self.memory, np.float32)
        self._integers = np.frombuffer(self.memory, np.int32)
        self.address = self._floats.ctypes.data
        self._wide = bytearray(dtype(kind).itemsize)
        self._lanes = []
        for code, narrow, wide in (
            ("f", self._floats, np.float64),
            ("i", self._integers, np.int64),
            ("b", self._integers, np.bool_),
        ):
            size = np.dtype(wide).itemsize
            pairs = [(i, at // size) for i, (_, leaf, at) in enumerate(leaves) if leaf == code]
            if pairs:
                near, far = np.array(pairs).T.copy()
                self._lanes.append((narrow, near, np.frombuffer(self._wide, wide), far))

    def take(self, record: Struct) -> "Words":
        """Round `record` into `memory`."""
        self._wide[:] = memoryview(record).cast("B")
        for narrow, near, wide, far in self._lanes:
            narrow[near] = wide[far]
        return self

    def give(self, record: Struct) -> None:
        """Widen `memory` into `record`."""
        for narrow, near, wide, far in self._lanes:
            wide[far] = narrow[near]
        memoryview(record).cast("B")[:] = self._wide
