"""C functions that kernels call through a pointer.

    @foreign
    def write(function: int, file: np.int32, data: Array[np.uint8], size: int) -> int: ...

The first argument is the function's address. It is data, and not a constant in the machine code, so
the code can be cached on disk. `int` is 64 bits wide and serves for pointers too; C's `int` is
`np.int32`. A struct or an array is passed as a pointer.
"""

import ctypes
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast, get_args, get_origin, get_type_hints

from rotorloop.kernels.structs import Array, Struct, c_type

F = TypeVar("F", bound=Callable[..., Any])

FOREIGN_FUNCTIONS: list[Callable[..., Any]] = []  # that the compiler has not been told of yet


def foreign(declaration: F) -> F:
    """Declare the type of a C function. Plain Python can call the result too."""
    (_, *parameters), result = signature_of(declaration)
    prototype = functools.cache(_prototype(parameters, result))

    @functools.wraps(declaration)
    def call(function: int, *arguments: Any) -> Any:
        values = (
            ctypes.addressof(value) if _is_pointer(kind) else value
            for kind, value in zip(parameters, arguments, strict=True)
        )
        value = prototype(function)(*values)
        return bool(value & 1) if result is bool else value

    FOREIGN_FUNCTIONS.append(call)
    return cast(F, call)


def c_address(function: Any) -> int:
    """Return the address of a function that ctypes has loaded or made."""
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def as_callback(function: Callable[..., Any]) -> Any:
    """Return a C function that runs a kernel as plain Python. Keep it for as long as it is used."""
    parameters, result = signature_of(function)

    def view(kind: Any, address: int) -> Any:
        if get_origin(kind) is Array:
            return ctypes.cast(address, ctypes.POINTER(c_type(get_args(kind)[0])))
        return kind.from_address(address)

    def call(*arguments: Any) -> Any:
        pairs = zip(parameters, arguments, strict=True)
        return function(*(view(kind, a) if _is_pointer(kind) else a for kind, a in pairs))

    return _prototype(parameters, result)(call)


def signature_of(function: Callable[..., Any]) -> tuple[list[Any], Any]:
    """Return the annotated types of a function's parameters, and of its result."""
    hints = get_type_hints(function)
    result = hints.pop("return")
    return list(hints.values()), result


def _is_pointer(kind: Any) -> bool:
    return get_origin(kind) is Array or issubclass(kind, Struct)


def _prototype(parameters: list[Any], result: Any) -> Any:
    # Compiled kernels define only the lowest bit of a bool that they return.
    returned = {type(None): None, bool: ctypes.c_uint8}.get(result, c_type(result))
    passed = [ctypes.c_void_p if _is_pointer(kind) else c_type(kind) for kind in parameters]
    return ctypes.CFUNCTYPE(returned, *passed)
