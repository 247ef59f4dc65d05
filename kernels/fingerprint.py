"""A hash of a kernel as this process has loaded it, with everything that it calls or reads.

The source files cannot tell this. A constant may come from a file that has no kernels, and a file
may have been edited since it was imported.
"""

import enum
import hashlib
from collections.abc import Callable, Container, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any, get_args, get_type_hints

import numpy as np

from rotorloop.kernels.structs import Struct


def fingerprint(
    function: Callable[..., Any],
    kernels: Container[Callable[..., Any]],
    shared: Container[Callable[..., Any]] = (),
) -> tuple[str, list[Callable[..., Any]]]:
    """Return a hash of `function`, and of the `kernels`, constants and structs that it uses.

    Of the `shared` kernels that it calls, only the signatures count. They are returned too.
    """
    digest = hashlib.sha256()
    reached: list[Any] = [function]
    seen = {function}
    callees = []

    def describe(value: Any) -> str:
        """Return a constant's value. A kernel or a class is named, and queued in `reached`."""
        if isinstance(value, tuple | list):
            return f"{type(value).__name__}({','.join(map(describe, value))})"
        if isinstance(value, np.ndarray):
            return f"{value.dtype} {value.tolist()}"
        if isinstance(value, CodeType):
            return describe([value.co_code, value.co_names, value.co_consts])
        if arguments := get_args(value):
            return describe(arguments)
        if not callable(value):
            return repr(value)
        is_foreign = isinstance(value, FunctionType) and hasattr(value, "__wrapped__")
        if (isinstance(value, type) or is_foreign or value in kernels) and value not in seen:
            seen.add(value)
            reached.append(value)
        return f"{getattr(value, '__module__', '')}.{getattr(value, '__name__', '')}"

    for item in reached:
        if isinstance(item, type):
            parts = _members(item)
        elif item is function or (item in kernels and item not in shared):
            parts = list(_inputs(item))
        else:
            parts = list(get_type_hints(item).values())
            callees += [item] if item in shared else []
        digest.update(describe([item, parts]).encode())
    return digest.hexdigest(), callees


def _inputs(function: FunctionType) -> Iterator[Any]:
    """Yield a function's code, and each value from outside it that the compiler builds in."""
    names = function.__code__.co_names
    yield function.__code__, function.__defaults__, list(get_type_hints(function).values())
    yield [cell.cell_contents for cell in function.__closure__ or ()]
    for name in names:
        value = function.__globals__.get(name)
        if isinstance(value, ModuleType):  # as in `covariance.update`
            yield value.__name__, [vars(value).get(attribute) for attribute in names]
        else:
            yield value


def _members(kind: type) -> list[Any]:
    """Return a struct's layout, an enumeration's values or a named tuple's fields."""
    if issubclass(kind, Struct):
        return [(name, field.kind, field.shape) for name, field in kind.fields.items()]
    if issubclass(kind, enum.Enum):
        return list(kind)
    return list(get_type_hints(kind).items()) if issubclass(kind, tuple) else []
