"""Translates the statements of a kernel.

While every lane is active, the mask is the constant `True`, and the code needs no blends. Each
branch there has a third way, for lanes that disagree, which is a masked copy of the statement.
"""

import ast
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from rotorloop.kernels.lanes import memory
from rotorloop.kernels.lanes.arithmetic import binary, both, invert
from rotorloop.kernels.lanes.builder import Builder
from rotorloop.kernels.lanes.control import RESULT, Join, LaneSet, Way, split
from rotorloop.kernels.lanes.expressions import Scope, elements
from rotorloop.kernels.lanes.source import (
    assigned_names,
    contains,
    is_cheap,
    jumps_out,
    syntax_tree,
)
from rotorloop.kernels.lanes.values import Kernel, UnsupportedError, Value, is_varying, kind_of


def write_body(b: Builder, function: Kernel, arguments: Sequence[Value]) -> Value:
    """Write a kernel's body for the active lanes, and return its result."""
    return _Body(b, function, arguments).write()


class _Loop(NamedTuple):
    """What the active lanes do at a `continue` and at a `break`."""

    repeat: Way
    leave: Way


class _Body:
    """The body of a kernel, in the place of one call."""

    def __init__(self, b: Builder, function: Kernel, arguments: Sequence[Value]) -> None:
        self._b = b
        self._code = function.__code__
        self._tree = syntax_tree(function)
        names = [parameter.arg for parameter in self._tree.args.args]
        if len(names) != len(arguments):
            raise UnsupportedError(f"a call of {function.__name__} without each of its arguments")
        self._scope = Scope(b, function, dict(zip(names, arguments, strict=True)), write_body)
        self._loops: list[_Loop] = []
        self._result = Join(b, [RESULT])

    def write(self) -> Value:
        b, mask = self._b, self._b.mask
        *body, last = self._tree.body
        if isinstance(last, ast.Return) and last.value and not jumps_out(body):
            result = ast.Assign([ast.Name(RESULT, ast.Store())], last.value)
            for node in [*body, ast.copy_location(result, last)]:
                self._statement(node)
            return self._scope.variables[RESULT]
        self._block(self._tree.body, lambda: self._result.add({}))
        b.mask = mask
        return self._result.take().get(RESULT)

    def _block(self, body: list[ast.stmt], at_end: Way, has_lanes: bool = True) -> None:
        """Run `body` in the active lanes, and then `at_end` in those that get to its end."""
        b = self._b
        end = b.new_name()
        for i, node in enumerate(body):
            mask, rest = b.mask, body[i + 1 :]
            if not (has_lanes or is_cheap(body[i:])):
                b.jump_unless(b.any(mask), end)
                has_lanes = True
            if mask is True and isinstance(node, ast.If) and jumps_out([node]):
                self._locate(node, functools.partial(self._split_rest, node, rest, at_end))
                break
            self._statement(node)
            if b.mask is False:
                break
            if mask is True and b.mask is not True and not is_cheap(rest):
                self._regroup(rest, at_end)
                break
            has_lanes = has_lanes and b.mask is mask
        else:
            at_end()
        b.label(end)

    def _statement(self, node: ast.stmt) -> None:
        self._locate(node, functools.partial(self._translate, node))

    def _locate(self, node: ast.stmt, translate: Way) -> None:
        """Add the statement's file and line to any error."""
        try:
            translate()
        except UnsupportedError as error:
            error.add_note(f"{self._code.co_filename}:{node.lineno}, in {self._code.co_name}")
            raise

    def _translate(self, node: ast.stmt) -> None:
        b, scope = self._b, self._scope
        match node:
            case ast.Expr():
                scope.value(node.value)
            case ast.Assign():
                value = scope.value(node.value)
                for target in node.targets:
                    self._assign(target, value)
            case ast.AugAssign():
                place = scope.place(node.target)
                value = binary(b, type(node.op), memory.load(b, place), scope.value(node.value))
                if isinstance(node.target, ast.Name):
                    self._assign(node.target, value)
                else:
                    memory.store(b, place, value)
            case ast.If():
                self._if(node)
            case ast.For(iter=ast.Call() as call, orelse=[]) if scope.value(call.func) is range:
                self._for_range(node, [scope.value(bound) for bound in call.args])
            case ast.For(orelse=[]) if not jumps_out(node.body):
                for item in elements(scope.value(node.iter)):
                    self._assign(node.target, item)
                    for inner in node.body:
                        self._statement(inner)
            case ast.While(orelse=[]):
                self._loop(node, 0, 0)
            case ast.Return():
                self._result.add({RESULT: scope.value(node.value)} if node.value else {})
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
            self._scope.variables[target.id] = value
        elif isinstance(target, ast.Tuple):
            if len(elements(value)) != len(target.elts):
                raise UnsupportedError("unpacking a tuple of another length")
            for inner, element in zip(target.elts, value, strict=True):
                self._assign(inner, element)
        else:
            memory.store(self._b, self._scope.place(target), value)

    # With every lane active

    def _split(self, test: Value, *ways: Way) -> None:
        """As `split`, but each way starts from the present variables."""
        scope, before = self._scope, self._scope.variables

        def start(way: Way) -> None:
            scope.variables = dict(before)
            way()

        split(self._b, test, *(functools.partial(start, way) for way in ways))

    def _split_and_join(self, test: Value, node: ast.stmt, *ways: Callable[[Way], None]) -> None:
        """Split for a statement that every lane gets to the end of. Each way takes that end."""
        scope, names = self._scope, assigned_names(node)
        join, outside = Join(self._b, names), _without(scope.variables, names)
        self._split(test, *(functools.partial(w, lambda: join.add(scope.variables)) for w in ways))
        scope.variables = outside | join.take()

    def _split_rest(self, node: ast.If, rest: list[ast.stmt], at_end: Way) -> None:
        """Split at a branch that lanes may jump out of. Each way has its own copy of the rest."""
        test = self._scope.condition(node.test)

        def masked() -> None:
            self._masked_if(test, node)
            if self._b.mask is not False:
                self._block(rest, at_end, has_lanes=False)

        ways = (
            functools.partial(self._block, way + rest, at_end) for way in (node.body, node.orelse)
        )
        self._split(test, *ways, masked)

    def _regroup(self, rest: list[ast.stmt], at_end: Way) -> None:
        """After a loop that lanes may return from, go on without a mask if none has."""
        b, mask = self._b, self._b.mask

        def masked() -> None:
            b.mask = mask
            self._block(rest, at_end)

        self._split(mask, functools.partial(self._block, rest, at_end), lambda: None, masked)

    def _if(self, node: ast.If) -> None:
        test = self._scope.condition(node.test)
        if self._b.mask is not True or is_cheap(node.body + node.orelse):
            self._masked_if(test, node)
            return

        def masked(at_end: Way) -> None:
            self._masked_if(test, node)
            at_end()

        ways = (functools.partial(self._block, way) for way in (node.body, node.orelse))
        self._split_and_join(test, node, *ways, masked)

    def _for_range(self, node: ast.For, bounds: list[Value]) -> None:
        b = self._b
        start, stop = [0, *bounds][-2:]
        if len(bounds) > 2 or is_varying(start) or {kind_of(start), kind_of(stop)} != {int}:
            raise UnsupportedError("a range with a step, or whose start differs between the lanes")
        if b.mask is not True or not is_varying(stop) or _can_leave(node):
            self._loop(node, start, stop)
            return

        def loop(bound: Value, at_end: Way) -> None:
            self._loop(node, start, bound)
            at_end()

        first = b.first_active(stop)
        in_step, masked = (functools.partial(loop, bound) for bound in (first, stop))
        self._split_and_join(binary(b, ast.Eq, stop, first), node, in_step, lambda _: None, masked)

    # With any mask

    def _masked_if(self, test: Value, node: ast.If) -> None:
        b, scope = self._b, self._scope
        mask, before, names = b.mask, scope.variables, assigned_names(node)
        join, arrived = Join(b, names), LaneSet(b)

        def at_end() -> None:
            join.add(scope.variables)
            arrived.add(b.mask)

        ways = [(test, node.body), (invert(b, test), node.orelse)]
        # The first way needs no blend, so it is the one that always runs.
        for lanes, body in sorted(ways, key=lambda way: not is_cheap(way[1])):
            scope.variables, b.mask = dict(before), b.as_mask(both(b, mask, lanes))
            self._block(body, at_end, has_lanes=False)
        if join.is_reached:
            b.mask = arrived.get() if jumps_out([node]) else mask
        else:
            b.mask = False
        scope.variables = _without(before, names) | join.take()

    def _loop(self, node: ast.For | ast.While, start: Value, stop: Value) -> None:
        """Translate a `while`, or a `for` over a range. The counter is the same in all lanes."""
        b, scope = self._b, self._scope
        mask, names = b.mask, assigned_names(node)
        in_step = isinstance(node, ast.For) and not (is_varying(stop) or _can_leave(node))
        outside = _without(scope.variables, names)
        join, going, finished = Join(b, names), LaneSet(b), LaneSet(b)
        counter, top, end = b.variable(int, is_varying=False), b.new_name(), b.new_name()

        def repeat() -> None:
            join.add(scope.variables, blend=not in_step or contains(node.body, ast.Continue))
            going.add(b.mask)

        def leave() -> None:
            join.add(scope.variables)
            finished.add(b.mask)

        repeat()
        b.set(counter, start)
        b.label(top)
        b.mask = mask if in_step else going.get()
        scope.variables = outside | (carried := join.take())
        going.clear()
        if isinstance(node, ast.For):
            self._assign(node.target, index := b.get(counter))
            b.set(counter, binary(b, ast.Add, index, 1))
            test = binary(b, ast.Lt, index, stop)
        else:
            test = scope.condition(node.test)
        if in_step:
            b.jump_unless(test.name, end)
        else:
            finished.add(both(b, b.mask, invert(b, test)))
            b.mask = b.as_mask(both(b, b.mask, test))
            b.jump_unless(b.any(b.mask), end)

        self._loops.append(_Loop(repeat, leave))
        b.loop_depth += 1
        self._block(node.body, repeat)
        b.loop_depth -= 1
        self._loops.pop()
        b.jump_if("true" if in_step else b.any(going.get()), top)
        b.label(end)
        if contains(node.body, ast.Return):
            is_endless = test is True and not contains(node.body, ast.Break)
            b.mask = False if is_endless else finished.get()
        else:
            b.mask = mask
        scope.variables = outside | (after := join.take())
        if after.keys() != carried.keys():
            raise UnsupportedError("a variable that has a value before a loop, but loses it there")


def _can_leave(loop: ast.For) -> bool:
    return contains(loop.body, ast.Return, ast.Break)


def _without(variables: dict[str, Value], names: list[str]) -> dict[str, Value]:
    return {name: value for name, value in variables.items() if name not in names}
