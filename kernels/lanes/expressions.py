"""Translates the expressions of a kernel."""

import ast
import builtins
import enum
import functools
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from rotorloop.kernels.hints import unlikely
from rotorloop.kernels.jit import KERNELS
from rotorloop.kernels.lanes import memory
from rotorloop.kernels.lanes.arithmetic import binary, invert, negate, select, truth
from rotorloop.kernels.lanes.builder import Builder
from rotorloop.kernels.lanes.control import choose, conditional
from rotorloop.kernels.lanes.functions import call_function, float_bits
from rotorloop.kernels.lanes.linking import BodyWriter, call_kernel
from rotorloop.kernels.lanes.source import is_cheap
from rotorloop.kernels.lanes.values import Kernel, Number, Place, UnsupportedError, Value, kind_of
from rotorloop.kernels.structs import clear


class Scope:
    """The variables of one call of a kernel, and the expressions that use them."""

    def __init__(
        self, b: Builder, function: Kernel, variables: dict[str, Value], write_body: BodyWriter
    ) -> None:
        self.variables = variables
        self._b = b
        self._function = function
        self._write_body = write_body

    def value(self, node: ast.expr) -> Value:
        return memory.load(self._b, self.place(node))

    def condition(self, node: ast.expr) -> Value:
        """Return `bool(node)`. Only here may `and` and `or` have operands that are not bool."""
        if isinstance(node, ast.BoolOp):
            return self._short_circuit(node.op, node.values, self.condition)
        return truth(self._b, self.value(node))

    def _flag(self, node: ast.expr) -> Value:
        if kind_of(value := self.value(node)) is not bool:
            raise UnsupportedError("the value of `and` or `or` on numbers")
        return value

    def place(self, node: ast.expr) -> Value:
        """Return a value, or where it is in memory if it is a field or an element."""
        b = self._b
        match node:
            case ast.Constant():
                return node.value
            case ast.Name():
                return self._look_up(node.id)
            case ast.Tuple():
                return tuple(map(self.value, node.elts))
            case ast.Attribute():
                return _attribute(self.value(node.value), node.attr)
            case ast.Subscript():
                return _subscript(b, self.value(node.value), self.value(node.slice))
            case ast.BinOp():
                return binary(b, type(node.op), self.value(node.left), self.value(node.right))
            case ast.UnaryOp(op=ast.Not()):
                return invert(b, self.condition(node.operand))
            case ast.UnaryOp(op=ast.USub()):
                return negate(b, self.value(node.operand))
            case ast.Compare():
                return self._compare(self.value(node.left), node.ops, node.comparators)
            case ast.BoolOp():
                return self._short_circuit(node.op, node.values, self._flag)
            case ast.IfExp():
                ways = (functools.partial(self.value, way) for way in (node.body, node.orelse))
                cheap = is_cheap([node.body, node.orelse])
                return conditional(b, self.condition(node.test), *ways, cheap=cheap)
            case ast.Call(func=ast.Attribute(attr="view") as view, args=[kind], keywords=[]):
                if self.value(kind) is np.uint64:
                    return float_bits(b, self.value(view.value))
            case ast.Call(keywords=[]):
                return self._call(self.value(node.func), list(map(self.value, node.args)))
        raise UnsupportedError(f"the expression `{ast.unparse(node)}`")

    def _look_up(self, name: str) -> Value:
        if name in self.variables:
            return self.variables[name]
        if name not in self._function.__code__.co_varnames:
            for namespace in (self._function.__globals__, vars(builtins)):
                if name in namespace:
                    return namespace[name]
        raise UnsupportedError(f"`{name}` does not have a value on every way to here")

    def _compare(self, left: Value, ops: list[ast.cmpop], operands: list[ast.expr]) -> Value:
        right = self.value(operands[0])
        result = binary(self._b, type(ops[0]), left, right)
        if len(ops) == 1:
            return result
        rest = functools.partial(self._compare, right, ops[1:], operands[1:])
        return conditional(self._b, result, rest, lambda: False, cheap=is_cheap(operands[1:]))

    def _short_circuit(
        self, op: ast.boolop, operands: list[ast.expr], evaluate: Callable[[ast.expr], Value]
    ) -> Value:
        first = evaluate(operands[0])
        if len(operands) == 1:
            return first
        rest = functools.partial(self._short_circuit, op, operands[1:], evaluate)
        if isinstance(op, ast.And):
            return conditional(self._b, first, rest, lambda: False, cheap=is_cheap(operands[1:]))
        return conditional(self._b, first, lambda: True, rest, cheap=is_cheap(operands[1:]))

    def _call(self, function: Any, arguments: list[Value]) -> Value:
        if isinstance(function, type) and hasattr(function, "_fields"):
            return function(*arguments)
        if function is unlikely:
            return None
        if function is clear:
            return memory.clear_struct(self._b, *arguments)
        if function in KERNELS:
            return call_kernel(self._b, function, tuple(arguments), self._write_body)
        return call_function(self._b, function, arguments)


def elements(value: Value) -> tuple[Value, ...]:
    """Return `value`, which must be a tuple."""
    if not isinstance(value, tuple):
        raise UnsupportedError("unpacking or a loop over something other than a tuple or a range")
    return value


def _attribute(owner: Value, name: str) -> Value:
    if isinstance(owner, Place):
        return memory.field(owner, name)
    if name == "value" and isinstance(owner, Number | enum.IntEnum):  # of an enumeration
        return owner if isinstance(owner, Number) else owner.value
    if isinstance(owner, ModuleType | enum.EnumType) or name in getattr(owner, "_fields", ()):
        return getattr(owner, name)
    raise UnsupportedError(f"the attribute `{name}` of {type(owner).__name__}")


def _subscript(b: Builder, owner: Value, index: Value) -> Value:
    if isinstance(owner, Place):
        return memory.element(b, owner, index)
    items = elements(owner)
    if not isinstance(index, Number):
        return items[index]
    index = select(b, binary(b, ast.Lt, index, 0), binary(b, ast.Add, index, len(items)), index)
    chosen = items[0]
    for i in range(1, len(items)):
        chosen = choose(b, binary(b, ast.Eq, index, i), items[i], chosen)
    return chosen
