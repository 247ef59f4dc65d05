"""The memory of many flights, laid out for lanes, and the call of a kernel on all of them.

With a width of 1 it is an ordinary array of structs, and numba's scalar code runs on it. So a
caller needs no second path for a processor without wide vectors.
"""

import ctypes
import functools
import math
import mmap
from collections.abc import Callable, Iterable, Mapping
from types import SimpleNamespace
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from rotorloop.kernels.foreign import signature_of
from rotorloop.kernels.jit import address_of
from rotorloop.kernels.lanes import native
from rotorloop.kernels.lanes.values import WORD
from rotorloop.kernels.structs import dtype

Words = NDArray[np.uint64]
Snapshot = list[tuple[slice, Words]]  # spans of a struct's or an array's words, with their values


def snapshot(record: Any, spans: Iterable[slice] = (slice(None),)) -> Snapshot:
    """Return a copy of a struct or an array, or of only some `spans` of its words."""
    words = np.frombuffer(record, np.uint64)
    return [(slice(*span.indices(len(words))), words[span].copy()) for span in spans]


class LaneArray:
    """One struct of type `kind`, or an array of `length` of them, for each of `count` flights."""

    def __init__(self, kind: type, count: int, width: int, length: int = 1) -> None:
        self.kind, self.count, self.width, self.length = kind, count, width, length
        shape = math.ceil(count / width), dtype(kind).itemsize // WORD * length, width
        # Aligned for vectors, and pages that are never written take no memory.
        memory = mmap.mmap(-1, WORD * math.prod(shape), mmap.MAP_PRIVATE)
        # Indexed by the group of flights, the word of the struct, and the lane.
        self.words: Words = np.frombuffer(memory, np.uint64).reshape(shape)
        start = self.words.ctypes.data
        self.addresses = range(start, start + self.words.nbytes, self.words[0].nbytes)  # of groups

    def __reduce__(self) -> tuple[Any, ...]:
        """Let a copy have memory, and so `addresses`, of its own. Most words are zero."""
        used = np.flatnonzero(self.words)
        arguments = self.kind, self.count, self.width, self.length
        return LaneArray, arguments, (used, self.words.flat[used])

    def __setstate__(self, state: tuple[NDArray[np.intp], Words]) -> None:
        self.words.put(*state)

    def put(self, flight: int, values: Snapshot) -> None:
        lane = self.words[flight // self.width, :, flight % self.width]
        for span, words in values:
            lane[span] = words

    def get(self, flight: int, record: Any, spans: Iterable[slice] = (slice(None),)) -> None:
        """Copy a flight's words, or some `spans` of them, into a struct or an array."""
        words = np.frombuffer(record, np.uint64)
        for span in spans:
            words[span] = self.words[flight // self.width, : len(words), flight % self.width][span]

    def read(self, path: str = "") -> Any:
        """Return a read-only copy of a field such as "body.position", with a row for each flight.

        A struct gives a namespace of such arrays.
        """
        offset, element = locate(self.kind, path)
        words = self._words_of(offset, element).copy()
        words.flags.writeable = False
        return _to_columns(words.reshape(len(words), -1)[:, : self.count], offset % WORD, element)

    def write(self, path: str, rows: NDArray[Any]) -> None:
        """Set a field of 64-bit numbers from one row for each flight."""
        offset, element = locate(self.kind, path)
        words = self._words_of(offset, element).view(element.base)
        padded = np.zeros((len(words), words[0].size), element.base)
        padded[:, : self.count] = rows.reshape(self.count, -1).T
        words[:] = padded.reshape(words.shape)

    def _words_of(self, offset: int, element: np.dtype[Any]) -> Words:
        """Return the words that hold a field, by word, group and lane."""
        span = slice(offset // WORD, math.ceil((offset + element.itemsize) / WORD))
        return self.words[:, span].swapaxes(0, 1)


def _to_columns(words: Words, offset: int, element: np.dtype[Any]) -> Any:
    """Return the value that starts at byte `offset`, given its words by word and flight."""
    if element.fields:
        fields = element.fields.items()
        return SimpleNamespace(**{n: _to_columns(words, offset + f[1], f[0]) for n, f in fields})
    first = offset // WORD
    if element == np.bool_:
        return words[first].view(np.bool_)[offset % WORD :: WORD]
    values = words[first : first + element.itemsize // WORD].view(element.base)
    return values.T.reshape(-1, *element.shape)


def locate(kind: type, path: str) -> tuple[int, np.dtype[Any]]:
    """Return the offset in bytes and the numpy type of a field such as "body.position"."""
    offset, element = 0, dtype(kind)
    for name in path.split(".") if path else ():
        assert element.fields
        offset, element = offset + element.fields[name][1], element[name]
    return offset, element


def spans_in_use(kind: type, lengths: Mapping[str, int]) -> list[slice]:
    """Return the words of a struct, but of the arrays named only their first `lengths` elements."""
    spans, start = [], 0
    for (offset, array), length in sorted((locate(kind, path), n) for path, n in lengths.items()):
        spans.append(slice(start, (offset + length * array.base.itemsize) // WORD))
        start = (offset + array.itemsize) // WORD
    return [*spans, slice(start, None)]


def run_in_lanes(function: Callable[..., None], *arguments: LaneArray | int) -> None:
    """Run a kernel for each flight. Each of its structs or arrays is given as a `LaneArray`."""
    arrays = [argument for argument in arguments if isinstance(argument, LaneArray)]
    count, width = arrays[0].count, arrays[0].width
    kinds: Any = tuple(a.kind if isinstance(a, LaneArray) else int for a in arguments)
    _check(function, kinds)
    is_distinct = len(set(arrays)) == len(arrays)
    if not is_distinct or any((array.count, array.width) != (count, width) for array in arrays):
        raise ValueError("the arrays must be distinct, and have the same count and width")
    entry = _scalar(function) if width == 1 else native.load(function, width)
    groups = len(arrays[0].addresses)
    columns = [a.addresses if isinstance(a, LaneArray) else [a] * groups for a in arguments]
    if width > 1:
        columns.insert(0, [(1 << min(left, width)) - 1 for left in range(count, 0, -width)])
    for values in zip(*columns, strict=True):
        entry(*values)


@functools.cache
def _check(function: Callable[..., None], kinds: tuple[type, ...]) -> None:
    expected = tuple((get_args(hint) or [hint])[0] for hint in signature_of(function)[0])
    if kinds != expected:
        raise TypeError(f"{function.__name__} takes {expected}, not {kinds}")


@functools.cache
def _scalar(function: Callable[..., None]) -> Callable[..., None]:
    prototype = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * function.__code__.co_argcount)
    return prototype(address_of(function))
