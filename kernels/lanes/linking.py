"""Writes whole functions, and their calls: the entry point, and one for each large kernel."""

import itertools
from collections.abc import Callable, Sequence
from typing import get_args, get_origin

from rotorloop.kernels.foreign import signature_of
from rotorloop.kernels.jit import KERNELS, Linkage
from rotorloop.kernels.lanes.builder import Builder, LlvmModule
from rotorloop.kernels.lanes.control import RESULT, Join, from_numbers, split, to_numbers
from rotorloop.kernels.lanes.memory import from_addresses, pointer, to_addresses
from rotorloop.kernels.lanes.values import (
    LLVM_TYPES,
    Kernel,
    Number,
    Place,
    UnsupportedError,
    Value,
    is_varying,
    kind_of,
    leaves,
    map_leaves,
    type_name,
)
from rotorloop.kernels.structs import Array, Struct

ENTRY = "entry"
_SHORT_KERNEL = 300  # bytes of Python's code; a call would be as long as such a kernel

BodyWriter = Callable[[Builder, Kernel, Sequence[Value]], Value]


def write_module(function: Kernel, width: int, write_body: BodyWriter) -> str:
    """Return a module whose function `ENTRY` runs `function` in the lanes of a bit mask.

    After the mask it takes a pointer for each struct or array, and an integer for each integer.
    """
    b = Builder(width, LlvmModule())
    parameters, arguments = ["i64 %lanes"], list[Value]()
    hints, result = signature_of(function)
    for i, hint in enumerate(hints):
        if hint is int:
            parameters.append(f"i64 %a{i}")
            arguments.append(Number(int, f"%a{i}", is_varying=False))
        elif get_origin(hint) is Array or issubclass(hint, Struct):
            parameters.append(f"ptr noalias %a{i}")
            shape = (1,) if get_args(hint) else ()
            arguments.append(Place(get_args(hint)[0] if shape else hint, shape, f"%a{i}"))
    if len(arguments) != len(hints) or result is not type(None):
        raise UnsupportedError(
            f"{function.__name__} must take only structs, arrays and integers, and return nothing"
        )
    bits = b.emit(f"trunc i64 %lanes to i{width}")
    b.mask = b.flag(b.emit(f"bitcast i{width} {bits} to <{width} x i1>"))
    write_body(b, function, arguments)
    b.write("ret void")
    b.define(ENTRY, f"void @{ENTRY}({', '.join(parameters)})")
    attributes = f'attributes #0 = {{ nounwind "min-legal-vector-width"="{64 * width}" }}'
    return "\n".join([*b.module.definitions.values(), attributes])


def call_kernel(
    b: Builder, function: Kernel, arguments: tuple[Value, ...], write_body: BodyWriter
) -> Value:
    """Write a call, or the kernel's body in its place, and return its result."""
    linkage = KERNELS[function]
    if linkage is Linkage.SHARED:
        _check_arguments(function, arguments)
    if linkage is Linkage.INLINE and not (b.is_rare and _is_long(function)):
        return write_body(b, function, arguments)
    if b.mask is True or b.is_rare or b.has_idle_lanes:
        return _call_subroutine(b, function, arguments, write_body)

    # Every lane may be active, and then the code without masks is quicker.
    mask, join = b.mask, Join(b, [RESULT])

    def call(lanes: Value) -> None:
        b.mask, b.is_rare = lanes, False
        join.add({RESULT: _call_subroutine(b, function, arguments, write_body)})

    split(b, mask, lambda: call(True), lambda: None, lambda: call(mask))
    b.mask = mask
    return join.take().get(RESULT)


def _check_arguments(function: Kernel, arguments: tuple[Value, ...]) -> None:
    """Refuse a number that numba would convert to a shared kernel's annotated type."""
    for hint, argument in zip(signature_of(function)[0], arguments, strict=False):
        if hint in LLVM_TYPES and kind_of(argument) is not hint:
            raise UnsupportedError(f"an argument of {function.__name__} that is no {hint.__name__}")


def _is_long(function: Kernel) -> bool:
    return len(function.__code__.co_code) > _SHORT_KERNEL


def _call_subroutine(
    b: Builder, function: Kernel, arguments: tuple[Value, ...], write_body: BodyWriter
) -> Value:
    """Call a kernel that is written once for each set of argument types, with a mask or without."""
    key = function, b.mask is True, type_name(arguments), *map(_differs_by_lane, leaves(arguments))
    if key not in b.module.subroutines:
        b.module.subroutines[key] = _define(b, function, arguments, write_body)
    name, result = b.module.subroutines[key]
    operands = ", ".join([b.typed(b.mask, bool), *(_pass(b, x) for x in leaves(arguments))])
    result_type = _result_type(b, result)
    returned = b.emit(f"call fastcc {result_type} @{name}({operands})")
    positions = itertools.count()

    def extract(model: Value) -> Number:
        value = b.emit(f"extractvalue {result_type} {returned}, {next(positions)}")
        return Number(_passed_kind(model), value)

    return None if result is None else from_numbers(b, result, map_leaves(extract, result))


def _define(
    caller: Builder, function: Kernel, arguments: tuple[Value, ...], write_body: BodyWriter
) -> tuple[str, Value]:
    """Write the function, and return its name and a model of its result."""
    b = Builder(caller.width, caller.module)
    parameters = []

    def receive(model: Value) -> Value:
        name = f"%{b.new_name()}"
        if isinstance(model, Place) and not model.divergence:
            parameters.append(f"ptr {name}")
            return Place(model.kind, model.shape, name)
        number = Number(_passed_kind(model), name, _differs_by_lane(model))
        parameters.append(f"{b.llvm_type(number.kind, number.is_varying)} {name}")
        return from_addresses(b, model, number) if isinstance(model, Place) else number

    mask = receive(Number(bool, ""))
    if caller.mask is not True:
        b.mask, b.has_idle_lanes, b.is_rare = mask, True, KERNELS[function] is Linkage.INLINE
    result = write_body(b, function, map_leaves(receive, arguments))
    result_type, returned = _result_type(b, result), "poison"
    for i, value in enumerate([] if result is None else leaves(to_numbers(b, result))):
        operand = b.typed(value, kind_of(value))
        returned = b.emit(f"insertvalue {result_type} {returned}, {operand}, {i}")
    b.write(f"ret {result_type} {returned}")
    name = f"{function.__name__}.{len(b.module.subroutines)}"
    b.define(name, f"internal fastcc {result_type} @{name}({', '.join(parameters)}) noinline")
    return name, result


def _differs_by_lane(value: Value) -> bool:
    return bool(value.divergence) if isinstance(value, Place) else is_varying(value)


def _passed_kind(value: Value) -> type:
    return int if isinstance(value, Place) else kind_of(value)


def _pass(b: Builder, value: Value) -> str:
    if not isinstance(value, Place):
        return b.typed(value, kind_of(value), is_varying(value))
    return b.typed(to_addresses(b, value), int) if value.divergence else f"ptr {pointer(b, value)}"


def _result_type(b: Builder, result: Value) -> str:
    values = [] if result is None else leaves(result)
    return f"{{{', '.join(b.llvm_type(_passed_kind(value)) for value in values)}}}"
