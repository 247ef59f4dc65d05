"""Keeps track of lanes that go different ways, and of their values when they meet again.

Code that no lane is in is jumped over, so what it computes reaches later code only through the
variables here.
"""

import ast
from collections.abc import Callable, Mapping

from rotorloop.kernels.lanes.arithmetic import binary, both, invert, select
from rotorloop.kernels.lanes.builder import Builder
from rotorloop.kernels.lanes.memory import from_addresses, to_addresses
from rotorloop.kernels.lanes.values import (
    Number,
    Place,
    UnsupportedError,
    Value,
    is_varying,
    kind_of,
    map_leaves,
    type_name,
)

RESULT = "<result>"  # a variable's name that no kernel can have

Way = Callable[[], None]  # writes some code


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
        blend = (
            blend and b.mask is not True and (self.is_reached or b.loop_depth > self._loop_depth)
        )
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


def split(b: Builder, test: Value, if_all: Way, if_none: Way, if_some: Way) -> None:
    """With every lane active, go one of three ways, by the lanes in which `test` is true.

    The first two need no mask. The third starts with one that has every lane.
    """
    all_label, none_label, some_label, end = (b.new_name() for _ in range(4))
    integer = f"i{b.width}"
    cases = f"[{integer} -1, label %{all_label} {integer} 0, label %{none_label}]"
    weights = '!prof !{!"branch_weights", i32 1, i32 1000, i32 1000}'
    b.write(f"switch {b.bits(test)}, label %{some_label} {cases}, {weights}")
    for label, way in ((all_label, if_all), (none_label, if_none)):
        b.write(f"{label}:")
        b.mask = True
        way()
        b.write(f"br label %{end}")
    b.write(f"{some_label}:")
    if is_varying(test):
        b.mask, b.is_rare = b.as_mask(True), True
        if_some()
    b.mask, b.is_rare = True, False
    b.label(end)


def conditional(b: Builder, test: Value, *ways: Callable[[], Value], cheap: bool) -> Value:
    """Return the first way's value where `test` is true, and else the second's.

    Unless they are `cheap`, each is evaluated only in its own lanes.
    """
    if cheap:
        return choose(b, test, *(way() for way in ways))
    mask, join = b.mask, Join(b, [RESULT])

    def evaluate(way: Callable[[], Value]) -> None:
        join.add({RESULT: way()})

    def masked() -> None:
        for lanes, way in zip((test, invert(b, test)), ways, strict=True):
            b.mask, end = b.as_mask(both(b, mask, lanes)), b.new_name()
            b.jump_unless(b.any(b.mask), end)
            evaluate(way)
            b.label(end)

    if mask is True:
        split(b, test, lambda: evaluate(ways[0]), lambda: evaluate(ways[1]), masked)
    else:
        masked()
    b.mask = mask
    return join.take().get(RESULT)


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
