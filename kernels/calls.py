"""numba extensions that call machine code from elsewhere: shared kernels, and C functions."""

from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing import templates

from rotorloop.kernels.lowering import numba_signature


def register_shared(function: Callable[..., Any]) -> None:
    """Compile each call of `function` to a call of its symbol, which `link` defines."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = context.get_value_type(signature.return_type)
        prototype = ir.FunctionType(result, [argument.type for argument in args])
        callee = cgutils.get_or_insert_function(builder.module, prototype, _symbol(function))
        return builder.call(callee, args)

    _register(function, lower)


def link(function: Callable[..., Any], address: int) -> None:
    """Say where a shared kernel is, before its callers are compiled or loaded."""
    binding.add_symbol(_symbol(function), address)


def register_foreign(function: Callable[..., Any]) -> None:
    """Compile each call of `function` to a call of the address that is its first argument."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, *values = args
        for i, kind in enumerate(signature.args[1:]):
            if kind in (types.boolean, types.uint8):  # C widens these to an int
                values[i] = builder.zext(values[i], ir.IntType(32))
        is_void = signature.return_type == types.none
        result = ir.VoidType() if is_void else context.get_value_type(signature.return_type)
        prototype = ir.FunctionType(result, [value.type for value in values])
        returned = builder.call(builder.inttoptr(address, prototype.as_pointer()), values)
        return context.get_dummy_value() if is_void else returned

    _register(function, lower)


def _symbol(function: Callable[..., Any]) -> str:
    return f"{function.__module__}.{function.__qualname__}"


def _register(function: Callable[..., Any], lower: Callable[..., Any]) -> None:
    signature = numba_signature(function)

    class Typing(templates.ConcreteTemplate):  # type: ignore[misc]
        key = function
        cases = (signature,)

    templates.infer_global(function, types.Function(Typing))
    extending.lower_builtin(function, *signature.args)(lower)
