"""Translates a kernel, with every kernel that it calls, from its syntax tree to LLVM's text."""

import ast
import builtins
import enum
import functools
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from rotorloop.kernels.foreign import signature_of
from rotorloop.kernels.hints import unlikely
from rotorloop.kernels.jit import KERNELS, Linkage
from rotorloop.kernels.lanes import memory
from rotorloop.kernels.lanes.arithmetic import binary, both, invert, negate, select, truth
from rotorloop.kernels.lanes.builder import Builder
from rotorloop.kernels.lanes.control import Join, LaneSet, choose
from rotorloop.kernels.lanes.functions import call_function, float_bits
from rotorloop.kernels.lanes.linking import call_subroutine
from rotorloop.kernels.lanes.source import assigned_names, contains, is_cheap, syntax_tree
from rotorloop.kernels.lanes.values import (
    LLVM_TYPES,
    Kernel,
    Number,
    Place,
    UnsupportedError,
    Value,
    is_varying,
    kind_of,
)
from rotorloop.kernels.structs import clear

_RESULT = "result"
_JUMPS = (ast.Return, ast.Break, ast.Continue)


class _Loop(NamedTuple):
    """What the active lanes do at a `continue` and at a `break`."""

    repeat: Callable[[], None]
    leave: Callable[[], None]


class _Call:
    """Translates the body of a kernel in the place of one call."""

    def __init__(self, b: Builder, function: Kernel, arguments: Sequence[Value]) -> None:
        self._b = b
        self._function = function
        self._tree = syntax_tree(function)
        names = [parameter.arg for parameter in self._tree.args.args]
        if len(names) != len(arguments):
            raise UnsupportedError(f"a call of {function.__name__} without each of its arguments")
        self._variables = dict(zip(names, arguments, strict=True))
        self._loops: list[_Loop] = []
        self._result = Join(b, [_RESULT])

    def run(self) -> Value:
        """Return the kernel's result."""
        b, mask = self._b, self._b.mask
        *body, last = self._tree.body
        if isinstance(last, ast.Return) and last.value and not contains(body, ast.Return):
            for node in body:
                self._statement(node)
            self._statement(ast.copy_location(_assign_result(last.value), last))
            return self._variables[_RESULT]
        self._block(self._tree.body, lambda: self._result.add({}), has_lanes=True)
        b.mask = mask
        return self._result.take().get(_RESULT)

    # Statements

    def _block(self, body: list[ast.stmt], at_end: Callable[[], None], has_lanes: bool) -> None:
        """Run `body` in the active lanes, and then `at_end` in those that get to its end."""
        b = self._b
        end = b.new_name()
        for i, node in enumerate(body):
            if not (has_lanes or is_cheap(body[i:])):
                b.jump_unless(b.any(b.mask), end)
                has_lanes = True
            mask = b.mask
            self._statement(node)
            if b.mask is False:
                break
            has_lanes = has_lanes and b.mask is mask
        else:
            at_end()
        b.label(end)

    def _statement(self, node: ast.stmt) -> None:
        try:
            self._translate_statement(node)
        except UnsupportedError as error:
            code = self._function.__code__
            error.add_note(f"{code.co_filename}:{node.lineno}, in {code.co_name}")
            raise

    def _translate_statement(self, node: ast.stmt) -> None:
        b = self._b
        match node:
            case ast.Expr():
                self._value(node.value)
            case ast.Assign():
                value = self._value(node.value)
                for target in node.targets:
                    self._assign(target, value)
            case ast.AugAssign():
                place = self._place(node.target)
                value = binary(b, type(node.op), memory.load(b, place), self._value(node.value))
                if isinstance(node.target, ast.Name):
                    self._assign(node.target, value)
                else:
                    memory.store(b, place, value)
            case ast.If():
                self._branch(self._condition(node.test), node)
            case ast.For(iter=ast.Call() as call, orelse=[]) if self._value(call.func) is range:
                self._loop(node, [self._value(bound) for bound in call.args])
            case ast.For(orelse=[]) if not contains(node.body, *_JUMPS):
                for item in _elements(self._value(node.iter)):
                    self._assign(node.target, item)
                    for inner in node.body:
                        self._statement(inner)
            case ast.While(orelse=[]):
                self._loop(node, [0])
            case ast.Return():
                self._result.add({_RESULT: self._value(node.value)} if node.value else {})
                b.mask = False
            case ast.Continue():
                self._loops[-1].repeat()
                b.mask = False
            case ast.Break():
                self._loops[-1].leave()
                b.mask = False
            case _:
                raise UnsupportedError(f"the statement `{ast.unparse(node).splitlines()[0]}`")

    def _assign(self, target: ast.expr, value: Value) -> None:
        if isinstance(target, ast.Name):
            self._variables[target.id] = value
        elif isinstance(target, ast.Tuple):
            if len(_elements(value)) != len(target.elts):
                raise UnsupportedError("unpacking a tuple of another length")
            for inner, element in zip(target.elts, value, strict=True):
                self._assign(inner, element)
        else:
            memory.store(self._b, self._place(target), value)

    def _branch(self, test: Value, node: ast.If) -> None:
        b, mask, before = self._b, self._b.mask, self._variables
        names = assigned_names(node)
        join, arrived = Join(b, names), LaneSet(b)

        def at_end() -> None:
            join.add(self._variables)
            arrived.add(b.mask)

        ways = [(test, node.body), (invert(b, test), node.orelse)]
        # The first way needs no blend, so it is the one that always runs.
        for lanes, body in sorted(ways, key=lambda way: not is_cheap(way[1])):
            self._variables, b.mask = dict(before), _as_mask(b, both(b, mask, lanes))
            self._block(body, at_end, has_lanes=False)
        if join.is_reached:
            b.mask = arrived.get() if contains([node], *_JUMPS) else mask
        else:
            b.mask = False
        self._variables = _without(before, names) | join.take()

    def _loop(self, node: ast.For | ast.While, bounds: list[Value]) -> None:
        """Translate a `while`, or a `for` over a range. The counter is the same in all lanes."""
        b, mask, names = self._b, self._b.mask, assigned_names(node)
        start, stop = [0, *bounds][-2:]
        if len(bounds) > 2 or is_varying(start) or {kind_of(start), kind_of(stop)} != {int}:
            raise UnsupportedError("a range with a step, or whose start differs between the lanes")
        can_leave = contains(node.body, ast.Return, ast.Break)
        in_step = isinstance(node, ast.For) and not (is_varying(stop) or can_leave)
        outside = _without(self._variables, names)
        join, going, finished = Join(b, names), LaneSet(b), LaneSet(b)
        counter, top, end = b.variable(int, is_varying=False), b.new_name(), b.new_name()

        def repeat() -> None:
            join.add(self._variables, blend=not in_step or contains(node.body, ast.Continue))
            going.add(b.mask)

        def leave() -> None:
            join.add(self._variables)
            finished.add(b.mask)

        repeat()
        b.set(counter, start)
        b.label(top)
        b.mask = mask if in_step else going.get()
        self._variables = outside | (carried := join.take())
        going.clear()
        if isinstance(node, ast.For):
            self._assign(node.target, index := b.get(counter))
            b.set(counter, binary(b, ast.Add, index, 1))
            test = binary(b, ast.Lt, index, stop)
        else:
            test = self._condition(node.test)
        if in_step:
            b.jump_unless(test.name, end)
        else:
            finished.add(both(b, b.mask, invert(b, test)))
            b.mask = _as_mask(b, both(b, b.mask, test))
            b.jump_unless(b.any(b.mask), end)

        self._loops.append(_Loop(repeat, leave))
        b.loop_depth += 1
        self._block(node.body, repeat, has_lanes=True)
        b.loop_depth -= 1
        self._loops.pop()
        b.jump_if("true" if in_step else b.any(going.get()), top)
        b.label(end)
        if test is True and not contains(node.body, ast.Break):
            b.mask = False
        else:
            b.mask = finished.get() if contains(node.body, ast.Return) else mask
        self._variables = outside | (after := join.take())
        if after.keys() != carried.keys():
            raise UnsupportedError("a variable that has a value before a loop, but loses it there")

    # Expressions

    def _value(self, node: ast.expr) -> Value:
        return memory.load(self._b, self._place(node))

    def _condition(self, node: ast.expr) -> Value:
        """Return `bool(node)`. Only here may `and` and `or` have operands that are not bool."""
        if isinstance(node, ast.BoolOp):
            return self._short_circuit(node.op, node.values, self._condition)
        return truth(self._b, self._value(node))

    def _flag(self, node: ast.expr) -> Value:
        if kind_of(value := self._value(node)) is not bool:
            raise UnsupportedError("the value of `and` or `or` on numbers")
        return value

    def _place(self, node: ast.expr) -> Value:
        """Return a value, or where it is in memory if it is a field or an element."""
        b = self._b
        match node:
            case ast.Constant():
                return node.value
            case ast.Name():
                return self._look_up(node.id)
            case ast.Tuple():
                return tuple(map(self._value, node.elts))
            case ast.Attribute():
                return _attribute(self._value(node.value), node.attr)
            case ast.Subscript():
                return _subscript(b, self._value(node.value), self._value(node.slice))
            case ast.BinOp():
                return binary(b, type(node.op), self._value(node.left), self._value(node.right))
            case ast.UnaryOp(op=ast.Not()):
                return invert(b, self._condition(node.operand))
            case ast.UnaryOp(op=ast.USub()):
                return negate(b, self._value(node.operand))
            case ast.Compare():
                return self._compare(self._value(node.left), node.ops, node.comparators)
            case ast.BoolOp():
                return self._short_circuit(node.op, node.values, self._flag)
            case ast.IfExp():
                ways = (functools.partial(self._value, way) for way in (node.body, node.orelse))
                cheap = is_cheap([node.body, node.orelse])
                return self._choose(self._condition(node.test), *ways, cheap=cheap)
            case ast.Call(func=ast.Attribute(attr="view") as view, args=[kind], keywords=[]):
                if self._value(kind) is np.uint64:
                    return float_bits(b, self._value(view.value))
            case ast.Call(keywords=[]):
                return self._call(self._value(node.func), list(map(self._value, node.args)))
        raise UnsupportedError(f"the expression `{ast.unparse(node)}`")

    def _look_up(self, name: str) -> Value:
        if name in self._variables:
            return self._variables[name]
        if name not in self._function.__code__.co_varnames:
            for namespace in (self._function.__globals__, vars(builtins)):
                if name in namespace:
                    return namespace[name]
        raise UnsupportedError(f"`{name}` does not have a value on every way to here")

    def _compare(self, left: Value, ops: list[ast.cmpop], operands: list[ast.expr]) -> Value:
        right = self._value(operands[0])
        result = binary(self._b, type(ops[0]), left, right)
        if len(ops) == 1:
            return result
        rest = functools.partial(self._compare, right, ops[1:], operands[1:])
        return self._choose(result, rest, lambda: False, cheap=is_cheap(operands[1:]))

    def _short_circuit(
        self, op: ast.boolop, operands: list[ast.expr], evaluate: Callable[[ast.expr], Value]
    ) -> Value:
        first = evaluate(operands[0])
        if len(operands) == 1:
            return first
        rest = functools.partial(self._short_circuit, op, operands[1:], evaluate)
        if isinstance(op, ast.And):
            return self._choose(first, rest, lambda: False, cheap=is_cheap(operands[1:]))
        return self._choose(first, lambda: True, rest, cheap=is_cheap(operands[1:]))

    def _choose(self, test: Value, *ways: Callable[[], Value], cheap: bool) -> Value:
        """Return the first way's value in the lanes where `test` is true, else the second's."""
        b, mask = self._b, self._b.mask
        if cheap:
            return choose(b, test, *(way() for way in ways))
        join = Join(b, [_RESULT])
        for lanes, way in zip((test, invert(b, test)), ways, strict=True):
            b.mask, end = _as_mask(b, both(b, mask, lanes)), b.new_name()
            b.jump_unless(b.any(b.mask), end)
            join.add({_RESULT: way()})
            b.label(end)
        b.mask = mask
        return join.take().get(_RESULT)

    # Calls

    def _call(self, function: Any, arguments: list[Value]) -> Value:
        b = self._b
        if isinstance(function, type) and hasattr(function, "_fields"):
            return function(*arguments)
        if function is unlikely:
            return None
        if function is clear:
            return memory.clear_struct(b, *arguments)
        if function not in KERNELS:
            return call_function(b, function, arguments)
        if KERNELS[function] is Linkage.SHARED:
            _check_arguments(function, arguments)
        if KERNELS[function] is Linkage.INLINE:
            return run_kernel(b, function, arguments)
        return call_subroutine(b, function, tuple(arguments), run_kernel)


def run_kernel(b: Builder, function: Kernel, arguments: Sequence[Value]) -> Value:
    """Write a kernel's body for the active lanes, and return its result."""
    return _Call(b, function, arguments).run()


def _assign_result(value: ast.expr) -> ast.Assign:
    return ast.Assign([ast.Name(_RESULT, ast.Store())], value)


def _without(variables: dict[str, Value], names: list[str]) -> dict[str, Value]:
    return {name: value for name, value in variables.items() if name not in names}


def _as_mask(b: Builder, lanes: Value) -> Number:
    """Return even a constant as a `Number`, since a mask of `False` marks unreachable code."""
    return Number(bool, b.operand(lanes, bool))


def _elements(value: Value) -> tuple[Value, ...]:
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
    items = _elements(owner)
    if not isinstance(index, Number):
        return items[index]
    index = select(b, binary(b, ast.Lt, index, 0), binary(b, ast.Add, index, len(items)), index)
    chosen = items[0]
    for i in range(1, len(items)):
        chosen = choose(b, binary(b, ast.Eq, index, i), items[i], chosen)
    return chosen


def _check_arguments(function: Kernel, arguments: list[Value]) -> None:
    """Refuse a number that numba would convert to a shared kernel's annotated type."""
    for hint, argument in zip(signature_of(function)[0], arguments, strict=False):
        if hint in LLVM_TYPES and kind_of(argument) is not hint:
            raise UnsupportedError(f"an argument of {function.__name__} that is no {hint.__name__}")
