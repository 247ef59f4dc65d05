"""What an expression can stand for while it is translated.

Whatever is known at that time, such as a constant or a module, stays a plain Python value. A named
tuple stays one too, and holds other values.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Value: TypeAlias = Any  # a `Number`, a `Place`, a tuple of values, or a Python object
Kernel: TypeAlias = Callable[..., Any]

UNSIGNED: type = np.uint64
LLVM_TYPES: dict[type, str] = {bool: "i1", int: "i64", UNSIGNED: "i64", float: "double"}
WORD = 8  # bytes


class UnsupportedError(Exception):
    """A kernel does something that has no translation that is known to give numba's result."""


class Number:
    """A number that is known only when the code runs."""

    def __init__(self, kind: type, name: str, is_varying: bool = True) -> None:
        self.kind = kind
        self.name = name  # in LLVM's text
        self.is_varying = is_varying  # if not, it is one for all lanes, as a loop's counter is


class Divergence(NamedTuple):
    """How far each lane's address is from the first lane's, after an index that is data."""

    distance: Number  # bytes
    is_zero: str  # the name of a flag: whether it is zero in every active lane, as it mostly is


class Place:
    """A struct, an array or a field in memory."""

    def __init__(
        self,
        kind: type,
        shape: tuple[int, ...],
        base: str,
        offset: int = 0,
        divergence: Divergence | None = None,
    ) -> None:
        self.kind = kind
        self.shape = shape
        self.base = base  # the name of a pointer
        self.offset = offset  # bytes from there, as one flight alone is laid out
        self.divergence = divergence


def kind_of(value: Value) -> type:
    """Return the type that numba gives a number: bool, int, float or `UNSIGNED`."""
    if isinstance(value, Number):
        return value.kind
    if isinstance(value, bool):
        return bool
    if isinstance(value, float):
        return float
    if isinstance(value, int) and -(2**63) <= value < 2**64:
        return int if value < 2**63 else UNSIGNED
    raise UnsupportedError(f"{type(value).__name__} where a 64-bit number is needed")


def type_name(value: Value) -> str:
    """Return text that is the same for two values if, and only if, their types are."""
    if isinstance(value, tuple):
        return f"{type(value).__name__}({', '.join(map(type_name, value))})"
    if isinstance(value, Place):
        dimensions = f"[]{list(value.shape[1:])}" if value.shape else ""
        return f"{value.kind.__module__}.{value.kind.__qualname__}{dimensions}"
    return kind_of(value).__name__


def is_varying(*values: Value) -> bool:
    return any(isinstance(value, Number) and value.is_varying for value in values)


def is_constant(*values: Value) -> bool:
    return not any(isinstance(value, Number) for value in values)


def leaves(value: Value) -> Iterator[Value]:
    """Yield the elements of nested tuples, or `value` itself if it is no tuple."""
    if isinstance(value, tuple):
        for element in value:
            yield from leaves(element)
    else:
        yield value


def map_leaves(function: Callable[..., Value], first: Value, *others: Value) -> Value:
    """Apply `function` to the matching leaves of values that have the same tuple type."""
    length = len(first) if isinstance(first, tuple) else None
    if any((len(other) if isinstance(other, tuple) else None) != length for other in others):
        raise UnsupportedError("tuples of different lengths meet")
    if length is None:
        return function(first, *others)
    elements = [map_leaves(function, *group) for group in zip(first, *others, strict=True)]
    return type(first)(*elements) if hasattr(first, "_fields") else tuple(elements)
