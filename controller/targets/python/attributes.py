"""Finds out whether setting an attribute is all that it takes to change a parameter in flight.

It is if `__init__` only stores the keyword under its own name, and the next step reads it from
there. When in doubt the answer is no, since a change must never silently do nothing.
"""

import ast
import contextlib
import dataclasses
import inspect
import itertools
import re
import textwrap
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

_CONVERSIONS = ("float", "array", "asarray")
_SET_UP_METHODS = ("__init__", "__post_init__", "__setattr__")
_PLAIN_DECORATORS = ("property", "staticmethod", "classmethod")

_Methods = dict[str, list[ast.FunctionDef]]


def stored_keywords(kind: type) -> set[str]:
    """Return the keywords that building a `kind` only stores, and that nothing is derived from."""
    try:
        methods = _methods(kind)
        init: Any = inspect.getattr_static(kind, "__init__")
        is_generated = dataclasses.is_dataclass(kind) and _is_generated(init)
        if is_generated:
            stored = {field.name for field in dataclasses.fields(kind)}
        else:
            stored = _stored_by(_parse(init))
    except (OSError, TypeError, SyntaxError):  # some source is missing
        return set()
    set_up = _reached([method for name in _SET_UP_METHODS for method in methods[name]], methods)
    run_once = [*set_up, *_reached(list(_caches(methods)), methods)]
    if any(_gives_self_away(code) for code in run_once):
        return set()
    read = {use.attr for use in _uses(run_once) if not isinstance(use.ctx, ast.Store)}
    stores = [use.attr for use in _uses(set_up)]
    return {name for name in stored - read if stores.count(name) == (0 if is_generated else 1)}


@contextlib.contextmanager
def watch_reads(instance: object) -> Iterator[set[str]]:
    """Yield a set that gets the name of each attribute of `instance` that the block reads."""
    kind = type(instance)
    names: set[str] = set()

    def read(self: Any, name: str) -> Any:
        names.add(name)
        return kind.__getattribute__(self, name)

    with contextlib.suppress(Exception):  # a class that allows no subclass shows no reads
        watched = type(kind.__name__, (kind,), {"__getattribute__": read, "__slots__": ()})
        object.__setattr__(instance, "__class__", watched)
    try:
        yield names
    finally:
        with contextlib.suppress(TypeError):
            object.__setattr__(instance, "__class__", kind)


def _stored_by(init: ast.FunctionDef) -> set[str]:
    """Return the arguments whose only use is `self.name = name`."""
    stored = set()
    for statement in init.body:
        match statement:
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)):
                pairs = list(zip(targets, values, strict=False))
            case ast.Assign([target], value) | ast.AnnAssign(target, _, ast.expr() as value):
                pairs = [(target, value)]
            case _:
                pairs = []
        for target, source in pairs:
            match source:
                case ast.Call(function, [inner, *_]):
                    if ast.unparse(function).rpartition(".")[2] in _CONVERSIONS:
                        source = inner
            name = ast.unparse(source)
            if ast.unparse(target) == f"self.{name}" and _count(init, name) == 1:
                stored.add(name)
    return set() if _count(init, "locals") or _count(init, "vars") else stored


def _methods(kind: type) -> _Methods:
    """Return the syntax of each method of the class and of its bases, by name."""
    methods: _Methods = defaultdict(list)
    for base in kind.__mro__[:-1]:
        for name, member in vars(base).items():
            inner = [
                getattr(member, each, None) for each in ("fget", "fset", "func", "__wrapped__")
            ]
            for function in (*inner, member):
                if inspect.isfunction(function) and not _is_generated(function):
                    methods[name].append(_parse(function))
    return methods


def _reached(start: Sequence[ast.AST], methods: _Methods) -> list[ast.AST]:
    """Return the code in `start`, and each method that it may call."""
    reached = list(start)
    for code in reached:  # the list grows
        for node in ast.walk(code):
            if isinstance(node, ast.Attribute):
                reached += [
                    method for method in methods.get(node.attr, ()) if method not in reached
                ]
    return reached


def _caches(methods: _Methods) -> Iterator[ast.AST]:
    """Yield the code that may run only once: in a decorator, or in `if self.x is None: ...`."""
    for method in itertools.chain(*methods.values()):
        if any(ast.unparse(each) not in _PLAIN_DECORATORS for each in method.decorator_list):
            yield method
        for node in ast.walk(method):
            if isinstance(node, ast.ExceptHandler):
                yield node
            elif isinstance(node, ast.If):
                returns = any(isinstance(line, ast.Return) for line in node.body)
                block = method if returns else node
                uses = _uses(_reached([block], methods))
                stored = {use.attr for use in uses if isinstance(use.ctx, ast.Store)}
                if stored & set(re.findall(r"\w+", ast.unparse(node.test))):
                    yield block


def _is_generated(function: Any) -> bool:
    """Whether `dataclasses` wrote this method."""
    return bool(inspect.getfile(inspect.unwrap(function)) == "<string>")


def _parse(function: Any) -> ast.FunctionDef:
    """Return a method's syntax, with its first argument named `self`."""
    method = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    if not isinstance(method, ast.FunctionDef):
        raise TypeError("it is not a plain method")
    first = [argument.arg for argument in method.args.posonlyargs + method.args.args][:1]
    if "staticmethod" not in map(ast.unparse, method.decorator_list):
        for node in ast.walk(method):
            if isinstance(node, ast.Name) and node.id in first:
                node.id = "self"
    return method


def _uses(code: Sequence[ast.AST]) -> Iterator[ast.Attribute]:
    """Yield each use of an attribute of `self`."""
    for node in itertools.chain(*map(ast.walk, code)):
        match node:
            case ast.Attribute(ast.Name("self"), name) if name != "__dict__":
                yield node


def _gives_self_away(code: ast.AST) -> bool:
    """Whether `self` is passed on, to code that may read anything."""
    return _count(code, "self") > len(list(_uses([code])))


def _count(code: ast.AST, name: str) -> int:
    return sum(isinstance(node, ast.Name) and node.id == name for node in ast.walk(code))
