"""Describes a class, an instance or a function by all that it may use, as this process holds it.

That is its code, defaults, closure and attributes, and the globals that its code names. Installed
code counts only by its name.
"""

import contextlib
import dis
import functools
import hashlib
import os
import pickle
import sys
import types
from collections.abc import Iterator
from typing import Any

from rotorloop.controller.targets.python.user_modules import is_installed

# What Python itself adds to a class or a module, and what it caches there.
_IMPLICIT = {
    *("__dict__", "__weakref__", "_abc_impl", "__slotnames__", "__dataclass_fields__"),
    *("__annotations__", "__builtins__", "__loader__", "__spec__", "__warningregistry__"),
}


def fingerprint_of(code: object) -> str:
    """Return a hash that changes whenever `code` does. It is random if some part is opaque."""
    description = _Description(code)
    return description.hash.hexdigest() if description.is_complete else os.urandom(16).hex()


def names_used(code: object) -> set[str] | None:
    """Return the attributes, globals and strings in the user's code, or None if some is opaque."""
    description = _Description(code)
    return description.names if description.is_complete else None


class _Description(pickle.Pickler):
    """Pickles an object into a hash. The user's code is taken by value, and not by its name."""

    def __init__(self, code: object) -> None:
        self.hash = hashlib.sha256()
        self.names: set[str] = set()
        self.is_complete = False
        super().__init__(types.SimpleNamespace(write=self.hash.update))
        with contextlib.suppress(Exception):  # a user's `__reduce__` may raise anything
            self.dump(code)
            self.is_complete = True

    def reducer_override(self, value: Any) -> Any:
        parts = self._parts(value)
        # As a state, the parts are pickled after the value itself, so they may refer to it.
        return NotImplemented if parts is None else (list, (), (type(value).__name__, parts))

    def _parts(self, value: Any) -> Any:
        """Return what defines `value`, or None if an ordinary pickle does."""
        match value:
            case types.CodeType():
                _check_imports(value)
                self.names |= {*value.co_names, *(c for c in value.co_consts if type(c) is str)}
                constants = [
                    sorted(map(repr, c)) if type(c) is frozenset else c for c in value.co_consts
                ]
                variables = value.co_varnames, value.co_freevars, value.co_argcount
                return value.co_code, value.co_exceptiontable, value.co_names, constants, variables
            case types.FunctionType():
                return _function_parts(value)
            case types.MethodType():
                return value.__func__, value.__self__
            case types.ModuleType():
                return value.__name__ if is_installed(value) else _members(value)
            case type() if not _is_installed(value.__module__):
                return value.__qualname__, value.__bases__, _members(value)
            case property():
                return value.fget, value.fset
            case functools.cached_property():
                return value.func
            case staticmethod() | classmethod():
                return value.__func__
            case types.MemberDescriptorType():
                return value.__name__
            case functools._lru_cache_wrapper():  # its own pickle is only a name
                return value.__wrapped__
        return None


def _function_parts(function: types.FunctionType) -> Any:
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    if _is_installed(function.__globals__.get("__name__")):
        # A decorator's function holds the user's own.
        wrapped = cells if "<locals>" in function.__code__.co_qualname else []
        return function.__module__, function.__qualname__, wrapped
    names = sorted(set(_names_in(function.__code__)))
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    defaults = function.__defaults__, function.__kwdefaults__
    return function.__code__, defaults, cells, used, vars(function)


def _check_imports(code: types.CodeType) -> None:
    """Raise if the code imports, as it runs, a module that may be the user's and may change."""
    for instruction in dis.get_instructions(code):
        if instruction.opname == "IMPORT_NAME" and not _is_installed(instruction.argval):
            raise pickle.PicklingError(instruction.argval)


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)


def _members(owner: object) -> dict[str, Any]:
    return {name: value for name, value in vars(owner).items() if name not in _IMPLICIT}


def _is_installed(name: str | None) -> bool:
    module = sys.modules.get(name or "")
    return module is not None and is_installed(module)
