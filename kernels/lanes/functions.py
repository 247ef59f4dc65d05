"""The built-in and `math` functions that kernels may call in lanes."""

import ast
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rotorloop.kernels.lanes.arithmetic import binary, negate, select
from rotorloop.kernels.lanes.builder import Builder
from rotorloop.kernels.lanes.values import (
    UNSIGNED,
    Number,
    UnsupportedError,
    Value,
    is_varying,
    kind_of,
)

# These are called in the C library, lane by lane: a vector version would round differently.
LIBRARY_FUNCTIONS = (math.sin, math.cos, math.tan, math.exp, math.log, math.pow, math.atan2)

_EXACT_INTRINSICS: dict[Any, str] = {abs: "fabs", math.sqrt: "sqrt", math.copysign: "copysign"}
_ROUNDINGS: dict[Any, str] = {math.floor: "floor", math.ceil: "ceil", int: "trunc"}
_TWO_ARGUMENTS = (math.pow, math.atan2, math.copysign)


def call_function(b: Builder, function: Callable[..., Any], arguments: list[Value]) -> Value:
    """Return the result of a function that is not a kernel."""
    name = getattr(function, "__name__", repr(function))
    if function in (min, max) and len(arguments) > 1:
        # As in Python, the first argument stays unless another compares beyond it: so does a NaN.
        op = ast.Lt if function is min else ast.Gt
        return functools.reduce(lambda x, y: select(b, binary(b, op, y, x), y, x), arguments)
    if len(arguments) != (2 if function in _TWO_ARGUMENTS else 1):
        raise UnsupportedError(f"a call of {name} with {len(arguments)} arguments")
    x = arguments[0]
    if function in (float, np.float64):
        return Number(float, b.operand(x, float, is_varying(x)), is_varying(x))
    if function is int and kind_of(x) is not float:
        return binary(b, ast.Add, x, 0) if kind_of(x) is bool else x
    if function is abs and kind_of(x) is int:
        return select(b, binary(b, ast.Lt, x, 0), negate(b, x), x)
    if function in (*LIBRARY_FUNCTIONS, *_EXACT_INTRINSICS, *_ROUNDINGS):
        if any(kind_of(argument) is not float for argument in arguments):
            raise UnsupportedError(f"a call of {name} with an argument that is no float")
        if function in LIBRARY_FUNCTIONS:
            return _call_library(b, name, arguments)
        if function in _EXACT_INTRINSICS:
            return _call_intrinsic(b, _EXACT_INTRINSICS[function], arguments)
        rounded = _call_intrinsic(b, _ROUNDINGS[function], arguments)
        whole = b.emit(f"fptosi {b.typed(rounded, float)} to {b.llvm_type(int)}")
        return Number(
            int, b.emit(f"freeze {b.llvm_type(int)} {whole}")
        )  # inactive lanes may overflow
    raise UnsupportedError(f"a call of {name}")


def float_bits(b: Builder, x: Value) -> Number:
    """Return `x.view(np.uint64)`."""
    if kind_of(x) is not float:
        raise UnsupportedError("a view of something other than a float")
    return Number(UNSIGNED, b.emit(f"bitcast {b.typed(x, float)} to {b.llvm_type(UNSIGNED)}"))


def _call_intrinsic(b: Builder, name: str, arguments: list[Value]) -> Number:
    operands = ", ".join(b.typed(argument, float) for argument in arguments)
    return Number(
        float, b.emit(f"call {b.llvm_type(float)} @llvm.{name}.v{b.width}f64({operands})")
    )


def _call_library(b: Builder, name: str, arguments: list[Value]) -> Number:
    """Call a C function on each active lane, through memory. The result replaces argument 0."""
    indices = range(len(arguments))
    b.module.definitions[name] = f"declare double @{name}({', '.join('double' for _ in indices)})"
    variables = [b.variable(float) for _ in indices]
    for variable, argument in zip(variables, arguments, strict=True):
        b.set(variable, argument)
    loads = "\n".join(
        f"%own{i} = getelementptr double, ptr %all{i}, i64 %lane\n%x{i} = load double, ptr %own{i}"
        for i in indices
    )
    call = f"%result = call double @{name}({', '.join(f'double %x{i}' for i in indices)})"
    b.for_each_lane(
        f"each_{name}",
        ", ".join(f"ptr %all{i}" for i in indices),
        f"{loads}\n{call}\nstore double %result, ptr %own0",
        ", ".join(f"ptr {variable.name}" for variable in variables),
    )
    return b.get(variables[0])
