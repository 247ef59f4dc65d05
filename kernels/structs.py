"""Mutable state with named fields, laid out as C lays it out.

One class definition serves Python, compiled kernels, numpy and the wire:

    class Example(Struct):
        position: Vec3
        speeds: Annotated[Array[float], 4, "rad/s"]  # an array's lengths, and a description

Numbers and named tuples (vectors, quaternions) are read by value; structs and arrays by reference.
Assignment always copies.
"""

import ctypes
import functools
from collections.abc import Callable, Iterator
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ClassVar,
    Generic,
    NamedTuple,
    TypeVar,
    cast,
    get_args,
    get_origin,
    get_type_hints,
)

import numpy as np

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

_C_TYPES: dict[type, Any] = {
    bool: ctypes.c_bool,
    int: ctypes.c_int64,
    float: ctypes.c_double,
    np.uint64: ctypes.c_uint64,
    np.uint8: ctypes.c_uint8,
    np.int32: ctypes.c_int32,
    np.float32: ctypes.c_float,
}

Bits = Annotated[int, np.uint64]  # an unsigned 64-bit integer


class Array(Generic[T]):
    """The type of a fixed-length C array. Compiled code does not check indices."""

    if TYPE_CHECKING:

        def __getitem__(self, index: int) -> T: ...
        def __setitem__(self, index: int, value: T) -> None: ...
        def __iter__(self) -> Iterator[T]: ...
        def __len__(self) -> int: ...
        def __buffer__(self, flags: int) -> memoryview: ...


class Field(NamedTuple):
    """The type and layout of one field of a `Struct`."""

    kind: type  # the field's type; for an array, the type of its elements
    shape: tuple[int, ...]  # empty unless the field is an array
    description: str
    offset: int  # bytes from the start of the struct


class _StructMeta(type(ctypes.Structure)):  # type: ignore[misc]
    """The metaclass that turns a struct's annotations into ctypes fields."""

    def __init__(cls, *args: Any) -> None:
        super().__init__(*args)
        hints = get_type_hints(cls, include_extras=True)
        declared = {name: _parse_annotation(hint) for name, hint in hints.items()}
        if not declared:
            return
        cls._fields_ = [(name, c_type(kind, shape)) for name, (kind, shape, _) in declared.items()]
        cls.fields = {}
        for name, (kind, shape, description) in declared.items():
            descriptor = getattr(cls, name)
            cls.fields[name] = Field(kind, shape, description, descriptor.offset)
            if issubclass(kind, tuple) and not shape:
                setattr(cls, name, _converting_property(descriptor, _tuple_maker(kind)))


def _parse_annotation(hint: Any) -> tuple[type, tuple[int, ...], str]:
    """Return the type, the array shape and the description in a field's annotation."""
    kind, *metadata = get_args(hint) if get_origin(hint) is Annotated else (hint,)
    if np.uint64 in metadata:
        kind = np.uint64
    while get_origin(kind) is Array:
        (kind,) = get_args(kind)
    shape = tuple(item for item in metadata if isinstance(item, int))
    return kind, shape, " ".join(item for item in metadata if isinstance(item, str))


def _tuple_layout(kind: type) -> tuple[type, int]:
    """Return the element type and length of a named tuple, which is stored as a C array."""
    elements = list(get_type_hints(kind).values())
    (element,) = set(elements)
    return element, len(elements)


def _tuple_maker(kind: Any) -> Any:
    """Return a function that copies a C array into the named tuple `kind`."""
    element, _ = _tuple_layout(kind)
    if not issubclass(element, tuple):
        return kind._make
    make_row = _tuple_maker(element)
    return lambda rows: kind._make(map(make_row, rows))


def _converting_property(descriptor: Any, convert: Any) -> property:
    """Wrap a ctypes field in a property that applies `convert` to each value read."""
    return property(lambda self: convert(descriptor.__get__(self)), descriptor.__set__)


if TYPE_CHECKING:

    class Struct:
        fields: ClassVar[dict[str, Field]]

        def __init__(self, **values: Any) -> None: ...
        def __buffer__(self, flags: int) -> memoryview: ...

else:

    class Struct(ctypes.Structure, metaclass=_StructMeta):
        """The base class of C structs. Fields that are not given by keyword start at zero."""

        def __init__(self, **values):
            if not values.keys() <= self.fields.keys():
                raise TypeError(f"{type(self).__name__} lacks one of the fields {list(values)}")
            super().__init__(**values)


def _cached(function: F) -> F:
    return cast(F, functools.cache(function))  # keeps the signature for mypy


@_cached
def c_type(kind: type, shape: tuple[int, ...] = ()) -> Any:
    """Return the ctypes type of `kind`, or of an array of `kind` if `shape` is given."""
    if not shape:
        if issubclass(kind, tuple):
            element, length = _tuple_layout(kind)
            return c_type(element) * length
        return _C_TYPES.get(kind, kind)
    array = c_type(kind, shape[1:]) * shape[0]
    if len(shape) > 1 or not issubclass(kind, tuple):
        return array
    make_tuple = _tuple_maker(kind)

    def item(self: Any, index: int) -> Any:
        return make_tuple(array.__getitem__(self, index))

    return type(array.__name__, (array,), {"__getitem__": item})


def clear(record: Struct) -> None:
    """Zero every field. Kernels may call this."""
    memory = memoryview(record).cast("B")
    memory[:] = bytes(len(memory))


def new_array(kind: type[T], length: int) -> Array[T]:
    """Return a C array of `length` elements, filled with zeros."""
    return cast(Array[T], c_type(kind, (length,))())


@_cached
def dtype(kind: type) -> np.dtype[Any]:
    """Return the numpy type with the same memory layout as `kind`."""
    if not issubclass(kind, Struct):
        return cast(np.dtype[Any], np.dtype(c_type(kind)))
    formats = []
    for field in kind.fields.values():
        element = dtype(field.kind)
        shape = field.shape
        while element.subdtype:  # flatten nested arrays into one shape
            shape += element.shape
            element = element.base
        formats.append((element, shape))
    return np.dtype(list(zip(kind.fields, formats, strict=True)), align=True)
