"""Markers that tell the compiler more about a kernel or a type. In plain Python they do nothing."""

from typing import TypeVar

T = TypeVar("T")

ELEMENTWISE_TYPES: list[type] = []


def unlikely() -> None:
    """Mark a rare and slow branch, so that the compiler does not evaluate it speculatively."""


def elementwise(kind: type[T]) -> type[T]:
    """Give a named tuple of floats element-wise `+`, `-`, `*` and `/` in compiled code."""
    ELEMENTWISE_TYPES.append(kind)
    return kind
