"""numba extensions that compile `Struct`, `Array` and vector arithmetic.

A struct or array is a bare pointer in compiled code, and numba's runtime is switched off: there
is no reference counting, and a kernel that would allocate does not compile.
"""

import ctypes
import functools
import operator
from collections.abc import Callable
from typing import Any, get_args, get_origin, get_type_hints

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.typing import templates

from rotorloop.kernels.foreign import signature_of
from rotorloop.kernels.hints import unlikely
from rotorloop.kernels.structs import Array, Struct, c_type, clear

_VALUE_TYPES = {
    type(None): types.none,
    bool: types.boolean,
    int: types.int64,
    float: types.float64,
    np.uint64: types.uint64,
    np.uint8: types.uint8,
    np.int32: types.int32,
    np.float32: types.float32,
}


class _Pointer(types.Type):  # type: ignore[misc]
    """The numba type of a pointer to a struct or, with `indexed`, to an array's first element.

    For an array, `kind` and `shape` describe one element.
    """

    mutable = True

    def __init__(self, kind: type, shape: tuple[int, ...] = (), indexed: bool = False) -> None:
        self.kind = kind
        self.shape = shape
        self.indexed = indexed
        name = f"{kind.__module__}.{kind.__name__}<{ctypes.sizeof(c_type(kind))} bytes>"
        super().__init__(f"{name}{list(shape)}" if indexed else name)


@functools.cache
def _type_of(kind: type, shape: tuple[int, ...] = ()) -> Any:
    """Return the numba type of `kind`, or of an array of `kind` if `shape` is given."""
    if shape:
        return _Pointer(kind, shape[1:], indexed=True)
    if get_origin(kind) is tuple:
        return types.BaseTuple.from_types([_type_of(element) for element in get_args(kind)])
    if issubclass(kind, Struct):
        return _Pointer(kind)
    if kind in _VALUE_TYPES:
        return _VALUE_TYPES[kind]
    return types.BaseTuple.from_types([_type_of(k) for k in get_type_hints(kind).values()], kind)


def numba_signature(function: Callable[..., Any]) -> Any:
    """Return the numba signature that a function's annotations give."""
    parameters, result = signature_of(function)
    arguments = (
        _type_of(get_args(hint)[0], (1,)) if get_origin(hint) is Array else _type_of(hint)
        for hint in parameters
    )
    return _type_of(result)(*arguments)


# Structs and arrays

extending.register_model(_Pointer)(extending.models.OpaqueModel)


def _unbox(pointer: _Pointer, value: Any, c: Any) -> Any:
    """Convert a Python buffer to a pointer, after checking the size of its items."""
    buffer = c.pyapi.alloca_buffer()
    failed = c.builder.icmp_signed("!=", c.pyapi.get_buffer(value, buffer), ir.IntType(32)(0))
    address = c.builder.alloca(ir.IntType(8).as_pointer())
    with c.builder.if_then(c.builder.not_(failed)):
        # Py_buffer starts with: data, owner, length, item size.
        members = c.builder.bitcast(buffer, c.pyapi.py_ssize_t.as_pointer())
        data = c.builder.load(c.builder.gep(members, [ir.IntType(32)(0)]))
        item_size = c.builder.load(c.builder.gep(members, [ir.IntType(32)(3)]))
        c.builder.store(c.builder.inttoptr(data, address.type.pointee), address)
        c.pyapi.release_buffer(buffer)  # the caller's reference keeps the memory alive
        expected = item_size.type(ctypes.sizeof(c_type(pointer.kind)))
        with c.builder.if_then(c.builder.icmp_signed("!=", item_size, expected)):
            c.pyapi.err_set_string("PyExc_TypeError", f"expected {pointer}")
    return extending.NativeValue(c.builder.load(address), is_error=c.pyapi.c_api_error())


extending.unbox(_Pointer)(_unbox)


def _load(context: Any, builder: Any, address: Any, kind: Any) -> Any:
    """Emit a read from `address`: a struct or array by reference, anything else by value."""
    if isinstance(kind, _Pointer):
        return address
    typed = builder.bitcast(address, context.get_data_type(kind).as_pointer())
    return context.unpack_value(builder, kind, typed)


def _store(context: Any, builder: Any, address: Any, kind: Any, value: Any, value_type: Any) -> Any:
    """Emit a write of `value` to `address`. A struct is copied; a whole array cannot be."""
    if isinstance(kind, _Pointer):
        if kind.indexed or value_type != kind:
            raise numba.TypingError(f"cannot copy {value_type} into {kind}")
        size = context.get_constant(types.intp, ctypes.sizeof(kind.kind))
        numba.core.cgutils.raw_memmove(builder, address, value, size, 1)
    else:
        typed = builder.bitcast(address, context.get_data_type(kind).as_pointer())
        context.pack_value(builder, kind, context.cast(builder, value, value_type, kind), typed)
    return context.get_dummy_value()


class _FieldTyping(templates.AttributeTemplate):  # type: ignore[misc]
    key = _Pointer

    def generic_resolve(self, pointer: _Pointer, name: str) -> Any:
        field = None if pointer.indexed else pointer.kind.fields.get(name)  # type: ignore[attr-defined]
        return field and _type_of(field.kind, field.shape)


def _locate_field(builder: Any, pointer: Any, base: Any, name: str) -> tuple[Any, Any]:
    """Return the address and the numba type of a struct's field."""
    field = pointer.kind.fields[name]
    address = builder.gep(base, [ir.IntType(64)(field.offset)], inbounds=True)
    return address, _type_of(field.kind, field.shape)


def _get_field(context: Any, builder: Any, pointer: Any, base: Any, name: str) -> Any:
    return _load(context, builder, *_locate_field(builder, pointer, base, name))


def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> Any:
    address, kind = _locate_field(builder, signature.args[0], args[0], name)
    return _store(context, builder, address, kind, args[1], signature.args[1])


extending.infer_getattr(_FieldTyping)
extending.lower_getattr_generic(_Pointer)(_get_field)
extending.lower_setattr_generic(_Pointer)(_set_field)


def _locate_element(context: Any, builder: Any, signature: Any, args: Any) -> tuple[Any, Any]:
    """Return the address and the numba type of an array's element."""
    pointer = signature.args[0]
    index = context.cast(builder, args[1], signature.args[1], types.int64)
    stride = index.type(ctypes.sizeof(c_type(pointer.kind, pointer.shape)))
    address = builder.gep(args[0], [builder.mul(index, stride, flags=["nsw"])], inbounds=True)
    return address, _type_of(pointer.kind, pointer.shape)


def _get_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _load(context, builder, *_locate_element(context, builder, signature, args))


def _set_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    address, kind = _locate_element(context, builder, signature, args)
    return _store(context, builder, address, kind, args[2], signature.args[2])


class _IndexTyping(templates.AbstractTemplate):  # type: ignore[misc]
    def generic(self, args: Any, _: object) -> Any:
        pointer, index, *value = args
        if isinstance(pointer, _Pointer) and pointer.indexed and isinstance(index, types.Integer):
            result = types.none if value else _type_of(pointer.kind, pointer.shape)
            return result(*args)
        return None


templates.infer_global(operator.getitem)(_IndexTyping)
templates.infer_global(operator.setitem)(_IndexTyping)
extending.lower_builtin(operator.getitem, _Pointer, types.Integer)(_get_item)
extending.lower_builtin(operator.setitem, _Pointer, types.Integer, types.Any)(_set_item)


def _clear(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    size = context.get_constant(types.intp, ctypes.sizeof(signature.args[0].kind))
    numba.core.cgutils.memset(builder, args[0], size, 0)
    return context.get_dummy_value()


extending.type_callable(clear)(lambda _: lambda record: types.none)
extending.lower_builtin(clear, _Pointer)(_clear)


def _unlikely(context: Any, builder: Any, *_: Any) -> Any:
    """Emit a side effect that does nothing, which keeps LLVM from speculating the branch."""
    void_function = ir.FunctionType(ir.VoidType(), [])
    builder.call(builder.module.declare_intrinsic("llvm.sideeffect", fnty=void_function), [])
    return context.get_dummy_value()


extending.type_callable(unlikely)(lambda _: lambda: types.none)
extending.lower_builtin(unlikely)(_unlikely)


# Vector arithmetic, emitted directly: compiling it as functions would double the first start-up.


@functools.cache
def register_elementwise(kind: type) -> None:
    """Let compiled code add, subtract, multiply and scale a named tuple of floats."""
    vector = _type_of(kind)
    two_vectors = (vector, vector)
    vector_scalar = (vector, types.float64)
    scalar_vector = (types.float64, vector)
    _define_operator(vector, operator.neg, "fneg", (vector,))
    _define_operator(vector, operator.truediv, "fdiv", vector_scalar)
    for add, subtract, multiply in (
        (operator.add, operator.sub, operator.mul),
        (operator.iadd, operator.isub, operator.imul),
    ):
        _define_operator(vector, add, "fadd", two_vectors)
        _define_operator(vector, subtract, "fsub", two_vectors)
        _define_operator(vector, multiply, "fmul", two_vectors, vector_scalar, scalar_vector)


def _define_operator(
    vector: Any, operation: Any, instruction: str, *signatures: tuple[Any, ...]
) -> None:
    """Compile `operation` to one LLVM `instruction` per element, for these operand types."""

    class Typing(templates.AbstractTemplate):  # type: ignore[misc]
        def generic(self, args: Any, _: object) -> Any:
            operand_types = tuple(types.float64 if isinstance(a, types.Number) else a for a in args)
            return vector(*operand_types) if operand_types in signatures else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        unpack = numba.core.cgutils.unpack_tuple
        operands = [
            unpack(builder, value) if kind == vector else [value] * len(vector)
            for kind, value in zip(signature.args, args, strict=True)
        ]
        elements = [getattr(builder, instruction)(*pair) for pair in zip(*operands, strict=True)]
        return context.make_tuple(builder, vector, elements)

    templates.infer_global(operation)(Typing)
    for operand_types in signatures:
        extending.lower_builtin(operation, *operand_types)(lower)
