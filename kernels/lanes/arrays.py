"""The memory of many flights, laid out for lanes, and the call of a kernel on all of them.

With a width of 1 it is an ordinary array of structs, and numba's scalar code runs on it. So a
caller needs no second path for a processor without wide vectors.
"""

import ctypes
import functools
import math
import mmap
from collections.abc import Callable, Iterable, Iterator
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from rotorloop.kernels.foreign import signature_of
from rotorloop.kernels.jit import address_of
from rotorloop.kernels.lanes import native
from rotorloop.kernels.lanes.values import WORD
from rotorloop.kernels.structs import c_type, dtype

_WHOLE = (slice(None),)


class LaneArray:
    """One struct of type `kind`, or an array of `length` of them, for each of `count` flights."""

    def __init__(self, kind: type, count: int, width: int, length: int = 1) -> None:
        self.kind, self.count, self.width, self.length = kind, count, width, length
        shape = math.ceil(count / width), ctypes.sizeof(c_type(kind)) // WORD * length, width
        # Aligned for vectors, and pages that are never written take no memory.
        memory = mmap.mmap(-1, WORD * math.prod(shape), mmap.MAP_PRIVATE)
        # Indexed by the group of flights, the word of the struct, and the lane.
        self.words: NDArray[np.uint64] = np.frombuffer(memory, np.uint64).reshape(shape)

    def put(self, flight: int, record: Any, spans: Iterable[slice] = _WHOLE) -> None:
        """Copy in a struct or an array of at most `length`, or only some `spans` of its words."""
        for own, lane in self._pair(flight, record, spans):
            lane[:] = own

    def get(self, flight: int, record: Any, spans: Iterable[slice] = _WHOLE) -> None:
        """Copy out, as `put` copies in."""
        for own, lane in self._pair(flight, record, spans):
            own[:] = lane

    def read(self, path: str) -> NDArray[Any]:
        """Return a copy of a field such as "body.position", with one row for each flight."""
        view, shape = self._view(path)
        return np.array(view, order="C").reshape(-1, *shape)[: self.count]

    def write(self, path: str, rows: NDArray[Any]) -> None:
        """Set a field from one row for each flight."""
        view, _ = self._view(path)
        padded = np.zeros((view.shape[0] * self.width, view.shape[2]), view.dtype)
        padded[: self.count] = rows.reshape(self.count, -1)
        view[:] = padded.reshape(view.shape)

    def _pair(self, flight: int, record: Any, spans: Iterable[slice]) -> Iterator[tuple[Any, Any]]:
        own = np.frombuffer(record, np.uint64)
        lane = self.words[flight // self.width, : len(own), flight % self.width]
        return ((own[span], lane[span]) for span in spans)

    def _view(self, path: str) -> tuple[NDArray[Any], tuple[int, ...]]:
        """Return a field by group, lane and element, and the shape of one flight's value."""
        offset, element = locate(self.kind, path)
        words = self.words[:, offset // WORD :][:, : math.ceil(element.itemsize / WORD)]
        if element.base == np.bool_:
            return words.view(np.bool_)[:, :, offset % WORD :: WORD].swapaxes(1, 2), ()
        return words.view(element.base).swapaxes(1, 2), element.shape


def locate(kind: type, path: str) -> tuple[int, np.dtype[Any]]:
    """Return the offset in bytes and the numpy type of a field such as "body.position"."""
    offset, element = 0, dtype(kind)
    for name in path.split("."):
        assert element.fields
        offset, element = offset + element.fields[name][1], element[name]
    return offset, element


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
    columns = [
        range(a.words.ctypes.data, a.words.ctypes.data + a.words.nbytes, a.words[0].nbytes)
        if isinstance(a, LaneArray)
        else [a] * len(arrays[0].words)
        for a in arguments
    ]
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
