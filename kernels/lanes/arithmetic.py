"""Python's operators in lanes, with the types and the results that numba gives them."""

import ast
import functools
import operator
from collections.abc import Callable
from typing import Any

from rotorloop.kernels.hints import ELEMENTWISE_TYPES
from rotorloop.kernels.lanes.builder import Builder
from rotorloop.kernels.lanes.values import (
    UNSIGNED,
    Number,
    UnsupportedError,
    Value,
    is_constant,
    is_varying,
    kind_of,
    map_leaves,
)

Operator = type[ast.AST]

# Python's function, and LLVM's instruction for each type of operand that is supported.
_OPERATORS: dict[Operator, tuple[Callable[[Any, Any], Any], dict[type, str]]] = {
    ast.Add: (operator.add, {float: "fadd", int: "add", UNSIGNED: "add"}),
    ast.Sub: (operator.sub, {float: "fsub", int: "sub"}),
    ast.Mult: (operator.mul, {float: "fmul", int: "mul", UNSIGNED: "mul"}),
    ast.Div: (operator.truediv, {float: "fdiv"}),
    ast.FloorDiv: (operator.floordiv, {int: "sdiv"}),
    ast.Mod: (operator.mod, {int: "srem"}),
    ast.BitAnd: (operator.and_, {bool: "and", int: "and", UNSIGNED: "and"}),
    ast.BitOr: (operator.or_, {bool: "or", int: "or", UNSIGNED: "or"}),
    ast.BitXor: (operator.xor, {bool: "xor", int: "xor", UNSIGNED: "xor"}),
    ast.Lt: (operator.lt, {float: "fcmp olt", int: "icmp slt"}),
    ast.LtE: (operator.le, {float: "fcmp ole", int: "icmp sle"}),
    ast.Gt: (operator.gt, {float: "fcmp ogt", int: "icmp sgt"}),
    ast.GtE: (operator.ge, {float: "fcmp oge", int: "icmp sge"}),
    ast.Eq: (operator.eq, {float: "fcmp oeq", int: "icmp eq", bool: "icmp eq"}),
    ast.NotEq: (operator.ne, {float: "fcmp une", int: "icmp ne", bool: "icmp ne"}),
}
# The operators of `elementwise` types, with whether each operand is the vector.
_ELEMENTWISE = {
    (ast.Add, True, True),
    (ast.Sub, True, True),
    (ast.Mult, True, True),
    (ast.Mult, True, False),
    (ast.Mult, False, True),
    (ast.Div, True, False),
}


def binary(b: Builder, op: Operator, x: Value, y: Value) -> Value:
    """Return the result of an arithmetic, bitwise or comparison operator."""
    if op in (ast.In, ast.NotIn) and isinstance(y, tuple):
        equal = (binary(b, ast.Eq, x, element) for element in y)
        found = functools.reduce(functools.partial(binary, b, ast.BitOr), equal, False)
        return found if op is ast.In else invert(b, found)
    if isinstance(x, tuple) or isinstance(y, tuple):
        return _elementwise(b, op, x, y)
    if op is ast.Pow:
        return _power(b, x, y)
    if op is ast.RShift and kind_of(x) is UNSIGNED and type(y) is int and 0 <= y < 64:
        shifted = f"lshr {b.typed(x, UNSIGNED)}, {b.operand(y, int)}"
        return Number(UNSIGNED, b.emit(shifted))

    function, instructions = _OPERATORS.get(op, (operator.is_, {}))
    kind = float if op is ast.Div else common_kind(x, y)
    if kind is bool and kind not in instructions:
        kind = int
    if kind not in instructions:
        raise UnsupportedError(f"{op.__name__} of {kind.__name__}")
    # Python's integers do not wrap around, and its divisions by zero raise.
    if is_constant(x, y) and kind is not UNSIGNED and y != 0:
        x, y = (float(x), float(y)) if kind is float else (x, y)
        if not isinstance(result := function(x, y), int) or -(2**63) <= result < 2**63:
            return result
    if op in (ast.FloorDiv, ast.Mod):
        return _divide_integers(b, op, x, y)
    return _instruction(b, instructions[kind], kind, x, y)


def common_kind(x: Value, y: Value) -> type:
    """Return the type to which numba converts two operands."""
    kinds = {kind_of(x), kind_of(y)}
    if len(kinds) == 1:
        return kinds.pop()
    if UNSIGNED in kinds and float not in kinds:
        raise UnsupportedError("signed and unsigned integers in one operation")
    return float if float in kinds else int


def negate(b: Builder, x: Value) -> Value:
    if type(x) in ELEMENTWISE_TYPES:
        return map_leaves(functools.partial(negate, b), x)
    if kind_of(x) is not float:
        return binary(b, ast.Sub, 0, x)
    if is_constant(x):
        return -x
    return Number(float, b.emit(f"fneg {b.typed(x, float, x.is_varying)}"), x.is_varying)


def truth(b: Builder, x: Value) -> Value:
    """Return `bool(x)`."""
    return x if kind_of(x) is bool else binary(b, ast.NotEq, x, 0)


def invert(b: Builder, flag: Value) -> Value:
    return binary(b, ast.BitXor, flag, True)


def both(b: Builder, mask: Value, flag: Value) -> Value:
    return flag if mask is True else binary(b, ast.BitAnd, mask, flag)


def select(b: Builder, test: Value, x: Value, y: Value) -> Value:
    """Return `x` in the lanes where `test` is true, and `y` in the others."""
    if isinstance(x, tuple) or isinstance(y, tuple):
        return map_leaves(functools.partial(select, b, test), x, y)
    kind, varies = common_kind(x, y), is_varying(test, x, y)
    operands = b.condition(test, varies), b.typed(x, kind, varies), b.typed(y, kind, varies)
    return Number(kind, b.emit(f"select {', '.join(operands)}"), varies)


def _instruction(b: Builder, instruction: str, kind: type, x: Value, y: Value) -> Number:
    varies = is_varying(x, y)
    name = b.emit(f"{instruction} {b.typed(x, kind, varies)}, {b.operand(y, kind, varies)}")
    return b.flag(name, varies) if "cmp" in instruction else Number(kind, name, varies)


def _elementwise(b: Builder, op: Operator, x: Value, y: Value) -> Value:
    kind = type(x if isinstance(x, tuple) else y)
    form = op, type(x) is kind, type(y) is kind
    if kind not in ELEMENTWISE_TYPES or form not in _ELEMENTWISE:
        raise UnsupportedError(f"{op.__name__} of {type(x).__name__} and {type(y).__name__}")
    length = len(x if isinstance(x, tuple) else y)
    xs, ys = (value if type(value) is kind else [value] * length for value in (x, y))
    return kind(*(binary(b, op, *pair) for pair in zip(xs, ys, strict=True)))


def _power(b: Builder, x: Value, y: Value) -> Value:
    """Return a square or a power of two. numba rounds other powers in a way of its own."""
    if type(y) is int and y == 2:
        return binary(b, ast.Mult, x, x)
    if type(x) is float and x == 2.0 and type(y) is int and abs(y) < 1000:
        return x**y
    raise UnsupportedError("a power other than a square")


def _divide_integers(b: Builder, op: Operator, x: Value, y: Value) -> Value:
    """Return `x // y` or `x % y`, which round down. Both are 0 where the processor would trap."""
    if type(y) is int and y > 0 and y.bit_count() == 1:
        if op is ast.Mod:
            return _instruction(b, "and", int, x, y - 1)
        return _instruction(b, "ashr", int, x, y.bit_length() - 1)
    # Inactive lanes may hold anything, even values that LLVM treats as undefined.
    x, y = (Number(int, b.emit(f"freeze {b.typed(value, int)}")) for value in (x, y))
    overflows = both(b, binary(b, ast.Eq, x, -(2**63)), binary(b, ast.Eq, y, -1))
    traps = binary(b, ast.BitOr, binary(b, ast.Eq, y, 0), overflows)
    x, y = select(b, traps, (0, 1), (x, y))
    remainder = _instruction(b, "srem", int, x, y)
    signs_differ = binary(b, ast.Lt, binary(b, ast.BitXor, remainder, y), 0)
    rounded_up = both(b, truth(b, remainder), signs_differ)
    if op is ast.Mod:
        return binary(b, ast.Add, remainder, select(b, rounded_up, y, 0))
    return binary(b, ast.Sub, _instruction(b, "sdiv", int, x, y), rounded_up)
