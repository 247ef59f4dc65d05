"""Finds out whether setting an attribute is all that it takes to change a parameter in flight.

It is if `__init__` only stores the keyword under its own name, and the next step reads it from
there. When in doubt the answer is no, since a change must never silently do nothing.
"""

import ast
import contextlib
import dataclasses
import inspect
import textwrap
from collections.abc import Iterator
from typing import Any

_CONVERSIONS = ("float", "array", "asarray")
_SET_UP_METHODS = ("__init__", "__post_init__", "__setattr__")


def stored_keywords(kind: type) -> set[str]:
    """Return the keywords that building a `kind` only stores, and derives nothing from."""
    try:
        init: Any = inspect.getattr_static(kind, "__init__")
        is_generated = dataclasses.is_dataclass(kind) and _is_generated(init)
        set_up = list(_set_up_code(kind))
        if is_generated:
            stored = {field.name for field in dataclasses.fields(kind)}
        else:
            stored = _stored_by(_parse(init))
    except (OSError, TypeError, SyntaxError):  # some source is missing
        return set()
    stores = []
    for method in set_up:
        uses = list(_uses_of_self(method))
        if len(uses) < _count(method, _self_name(method)):
            return set()  # `self` is passed on, to code that may read anything
        stored -= {use.attr for use in uses if not isinstance(use.ctx, ast.Store)}
        stores += [use.attr for use in uses]
    return {name for name in stored if stores.count(name) == (0 if is_generated else 1)}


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
            if ast.unparse(target) == f"{_self_name(init)}.{name}" and _count(init, name) == 1:
                stored.add(name)
    return set() if _count(init, "locals") or _count(init, "vars") else stored


def _set_up_code(kind: type) -> Iterator[ast.FunctionDef]:
    """Yield each method that building a `kind` may run."""
    names = list(_SET_UP_METHODS)
    for name in names:  # the list grows by the attributes that each method uses
        for base in kind.__mro__[:-1]:
            for function in _functions_in(vars(base).get(name)):
                if not (dataclasses.is_dataclass(base) and _is_generated(function)):
                    method = _parse(function)
                    used = {n.attr for n in ast.walk(method) if isinstance(n, ast.Attribute)}
                    names += sorted(used - set(names))
                    yield method


def _functions_in(member: object) -> list[Any]:
    """Return the methods behind a member of a class, such as a property."""
    if isinstance(member, staticmethod | classmethod):
        return []
    inner = [getattr(member, name, None) for name in ("fget", "fset", "func", "__wrapped__")]
    return [each for each in (*inner, member) if inspect.isfunction(each)]


def _is_generated(function: Any) -> bool:
    return bool(function.__code__.co_filename == "<string>")


def _parse(function: Any) -> ast.FunctionDef:
    node = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    if not isinstance(node, ast.FunctionDef):
        raise TypeError("it is not a plain method")
    return node


def _self_name(method: ast.FunctionDef) -> str:
    return next((argument.arg for argument in method.args.posonlyargs + method.args.args), "")


def _uses_of_self(method: ast.FunctionDef) -> Iterator[ast.Attribute]:
    for node in ast.walk(method):
        match node:
            case ast.Attribute(ast.Name(owner), name) if owner == _self_name(method):
                if name != "__dict__":  # that gives every attribute away
                    yield node


def _count(method: ast.FunctionDef, name: str) -> int:
    return sum(isinstance(node, ast.Name) and node.id == name for node in ast.walk(method))
