"""Keeps track of lanes that go different ways, and of their values when they meet again.

Code that no lane is in is jumped over, so what it computes reaches later code only through the
variables here.
"""

import ast
from collections.abc import Mapping

from rotorloop.kernels.lanes.arithmetic import binary, select
from rotorloop.kernels.lanes.builder import Builder
from rotorloop.kernels.lanes.memory import from_addresses, to_addresses
from rotorloop.kernels.lanes.values import (
    Number,
    Place,
    UnsupportedError,
    Value,
    kind_of,
    map_leaves,
    type_name,
)


class LaneSet:
    """The lanes that have reached some point, such as the end of a loop. It starts empty."""

    def __init__(self, b: Builder) -> None:
        self._b = b
        self._variable = b.variable(bool)
        self.clear()

    def add(self, mask: Value) -> None:
        self._b.set(self._variable, binary(self._b, ast.BitOr, self.get(), mask))

    def get(self) -> Number:
        return self._b.get(self._variable)

    def clear(self) -> None:
        self._b.set(self._variable, False)


class Join:
    """A point at which lanes meet, each with its own values of some names.

    A name has a value afterwards only if every way to the point gives it one.
    """

    def __init__(self, b: Builder, names: list[str]) -> None:
        self.is_reached = False
        self._b = b
        self._names = names
        self._loop_depth = b.loop_depth
        self._models: dict[str, Value] = {}  # the first values, which give the types
        self._variables: dict[str, Value] = {}
        self._start = b.reserve()

    def add(self, values: Mapping[str, Value], blend: bool = True) -> None:
        """Bring the active lanes here. Without `blend`, the other lanes lose their values."""
        b = self._b
        blend = blend and (self.is_reached or b.loop_depth > self._loop_depth)
        self._names = [name for name in self._names if values.get(name) is not None]
        for name in self._names:
            numbers = to_numbers(b, values[name])
            if not self.is_reached:
                self._models[name] = values[name]
                self._variables[name] = map_leaves(self._new_variable, numbers)
            check_same_type(self._models[name], values[name])
            if blend:
                numbers = select(b, b.mask, numbers, map_leaves(b.get, self._variables[name]))
            map_leaves(b.set, self._variables[name], numbers)
        self.is_reached = True

    def take(self) -> dict[str, Value]:
        """Return the values for the lanes that are active now."""
        b = self._b
        return {
            name: from_numbers(b, self._models[name], map_leaves(b.get, self._variables[name]))
            for name in (self._names if self.is_reached else [])
        }

    def _new_variable(self, value: Value) -> Number:
        variable = self._b.variable(kind_of(value))
        # Otherwise LLVM would keep the value from the last turn of a loop around this point.
        self._start.append(f"store {self._b.llvm_type(variable.kind)} undef, ptr {variable.name}")
        return variable


def choose(b: Builder, test: Value, x: Value, y: Value) -> Value:
    """Return `x if test else y` for values of any one type."""
    check_same_type(x, y)
    return from_numbers(b, x, select(b, test, to_numbers(b, x), to_numbers(b, y)))


def to_numbers(b: Builder, value: Value) -> Value:
    """Replace each struct or array in `value` by its addresses."""
    return map_leaves(lambda x: to_addresses(b, x) if isinstance(x, Place) else x, value)


def from_numbers(b: Builder, model: Value, numbers: Value) -> Value:
    """Undo `to_numbers`. `model` gives the types."""
    return map_leaves(
        lambda like, x: from_addresses(b, like, x) if isinstance(like, Place) else x, model, numbers
    )


def check_same_type(x: Value, y: Value) -> None:
    """Refuse values that numba would convert to a common type."""
    if type_name(x) != type_name(y):
        raise UnsupportedError(f"a value that is {type_name(x)} one way and {type_name(y)} another")
