"""Reads and writes the fields of structs and the elements of arrays, in lanes.

Word k of a struct is one vector, with each flight's word k in its lane. So an access is one load or
store, unless an index comes from the data and differs between the lanes.
"""

import ast
import contextlib
import ctypes
from collections.abc import Iterator
from typing import get_type_hints

from rotorloop.kernels.lanes.arithmetic import binary, both, select, truth
from rotorloop.kernels.lanes.builder import Builder
from rotorloop.kernels.lanes.values import (
    LLVM_TYPES,
    WORD,
    Divergence,
    Number,
    Place,
    UnsupportedError,
    Value,
    kind_of,
    leaves,
)
from rotorloop.kernels.structs import Struct, c_type


def field(struct: Place, name: str) -> Place:
    if struct.shape or name not in getattr(struct.kind, "fields", ()):
        raise UnsupportedError(f"{struct.kind.__name__} has no field {name}")
    kind, shape, _, offset = struct.kind.fields[name]  # type: ignore[attr-defined]
    return Place(kind, shape, struct.base, struct.offset + offset, struct.divergence)


def element(b: Builder, array: Place, index: Value) -> Place:
    """Return `array[index]`. As in numba's code, the index is not checked."""
    if not array.shape or kind_of(index) is not int:
        raise UnsupportedError("an index that is no integer, or of something that is no array")
    shape = array.shape[1:]
    size = _size(array.kind, shape)
    if not isinstance(index, Number):
        return Place(array.kind, shape, array.base, array.offset + index * size, array.divergence)
    divergence = array.divergence
    if index.is_varying:  # follow the first lane, and note how far the others are from it
        first = b.first_active(index)
        distance = binary(b, ast.Mult, binary(b, ast.Sub, index, first), size * b.width)
        is_zero = _is_equal_in_all_lanes(b, index, first)
        if divergence:
            distance = binary(b, ast.Add, divergence.distance, distance)
            is_zero = b.emit(f"and i1 {divergence.is_zero}, {is_zero}")
        divergence, index = Divergence(distance, is_zero), first
    step = binary(b, ast.Mult, index, size * b.width)
    base = b.emit(f"getelementptr inbounds i8, ptr {array.base}, i64 {step.name}")
    return Place(array.kind, shape, base, array.offset, divergence)


def to_addresses(b: Builder, place: Place) -> Number:
    """Return each lane's address of a struct or an array, so that it can be handled as a number."""
    address = _address(b, pointer(b, place))
    if place.divergence:
        address = binary(b, ast.Add, address, place.divergence.distance)
    return Number(int, b.operand(address, int))


def from_addresses(b: Builder, model: Place, addresses: Number) -> Place:
    """Undo `to_addresses`. `model` gives the type."""
    first = b.first_active(addresses)
    # With no active lane the first address is arbitrary, and must not be read.
    is_zero = b.emit(f"and i1 {b.any(b.mask)}, {_is_equal_in_all_lanes(b, addresses, first)}")
    divergence = Divergence(binary(b, ast.Sub, addresses, first), is_zero)
    return Place(
        model.kind, model.shape, b.emit(f"inttoptr i64 {first.name} to ptr"), 0, divergence
    )


def pointer(b: Builder, place: Place) -> str:
    """Return a pointer to the vector in which `place` starts, for the first active lane."""
    offset = place.offset // WORD * WORD * b.width
    return b.emit(f"getelementptr inbounds i8, ptr {place.base}, i64 {offset}")


def load(b: Builder, place: Value) -> Value:
    """Return the number or tuple at `place`. A struct, an array or another value stays as it is."""
    if not isinstance(place, Place) or place.shape or issubclass(place.kind, Struct):
        return place
    if place.kind is bool:
        (word,) = _read(b, place)
        return truth(b, binary(b, ast.BitAnd, word, _flag_bit(place)))
    return _assemble(place.kind, iter(_read(b, place)))


def store(b: Builder, place: Value, value: Value) -> None:
    """Write `value` to `place` in the active lanes. A struct is copied."""
    if not isinstance(place, Place) or place.shape:
        raise UnsupportedError("an assignment to something other than a field or an element")
    if issubclass(place.kind, Struct):
        if not (isinstance(value, Place) and (value.kind, value.shape) == (place.kind, ())):
            raise UnsupportedError(f"a copy of something else into {place.kind.__name__}")
        _write(b, place, _read(b, value))
    elif place.kind is bool:
        _write_flag(b, place, truth(b, value))
    else:
        _write(b, place, list(leaves(value)))


def clear_struct(b: Builder, place: Value) -> None:
    if not isinstance(place, Place) or place.shape:
        raise UnsupportedError("clearing something other than a struct")
    _write(b, place, [0.0] * (_size(place.kind) // WORD))


def _size(kind: type, shape: tuple[int, ...] = ()) -> int:
    layout = c_type(kind, shape)
    if ctypes.alignment(layout) != WORD:
        raise UnsupportedError(f"{kind.__name__} in memory is not made of whole 64-bit words")
    return ctypes.sizeof(layout)


def _word_kind(kind: type) -> type:
    """Return the type as which the words of `kind` are read and written."""
    while issubclass(kind, tuple):
        (kind,) = set(get_type_hints(kind).values())
    if issubclass(kind, Struct):
        return float
    if kind not in LLVM_TYPES:
        raise UnsupportedError(f"a field of type {kind.__name__}")
    return int if kind is bool else kind


def _assemble(kind: type, words: Iterator[Number]) -> Value:
    if issubclass(kind, tuple):
        return kind(*(_assemble(element, words) for element in get_type_hints(kind).values()))
    return next(words)


def _flag_bit(place: Place) -> int:
    return 1 << place.offset % WORD * 8


def _read(b: Builder, place: Place) -> list[Number]:
    with _words(b, place) as words:
        return [b.get(word) for word in words]


def _write(b: Builder, place: Place, values: list[Value]) -> None:
    with _words(b, place, reads=False, writes=True) as words:
        if len(words) != len(values):
            raise UnsupportedError(f"a copy of something else into {place.kind.__name__}")
        for word, value in zip(words, values, strict=True):
            _blend(b, word, b.mask, value, b.get(word))


def _write_flag(b: Builder, place: Place, flag: Value) -> None:
    """Flip the bit where it differs. LLVM 22 miscompiles a masked bit-select for AVX-512."""
    bit = _flag_bit(place)
    with _words(b, place, writes=True) as (word,):
        old = b.get(word)
        differs = binary(b, ast.BitXor, truth(b, binary(b, ast.BitAnd, old, bit)), flag)
        _blend(b, word, both(b, b.mask, differs), binary(b, ast.BitXor, old, bit), old)


def _blend(b: Builder, word: Number, mask: Value, new: Value, old: Number) -> None:
    if mask is True:
        b.set(word, new)
    else:  # volatile, or LLVM makes it a masked store, which is slow on AMD's processors
        b.set(word, select(b, mask, new, old), volatile=True)


@contextlib.contextmanager
def _words(
    b: Builder, place: Place, reads: bool = True, writes: bool = False
) -> Iterator[list[Number]]:
    """Give pointers to the vectors of `place`, or of a copy if the lanes' addresses differ."""
    kind = _word_kind(place.kind)
    count = 1 if place.kind is bool else _size(place.kind) // WORD
    start = home = pointer(b, place)
    if divergence := place.divergence:
        copy = b.variable(kind, count=count).name
        if reads:
            _copy_lanes(b, "gather", home, divergence, copy, count)
        start = b.emit(f"select i1 {divergence.is_zero}, ptr {home}, ptr {copy}")
    vector = b.llvm_type(kind)
    yield [
        Number(kind, b.emit(f"getelementptr inbounds {vector}, ptr {start}, i64 {i}"))
        for i in range(count)
    ]
    if divergence and writes:
        _copy_lanes(b, "scatter", home, divergence, copy, count)


def _copy_lanes(
    b: Builder, name: str, home: str, divergence: Divergence, copy: str, count: int
) -> None:
    """If the addresses differ, gather each active lane's words into `copy`, or scatter them."""
    source, target = ("%own", "%copied") if name == "gather" else ("%copied", "%own")
    after = b.new_name()
    b.jump_if(divergence.is_zero, after, likely=True)
    addresses = b.variable(int)
    b.set(addresses, binary(b, ast.Add, _address(b, home), divergence.distance))
    body = f"""
        %entry = getelementptr i64, ptr %addresses, i64 %lane
        %address = load i64, ptr %entry
        %base = inttoptr i64 %address to ptr
        br label %word
      word:
        %index = phi i64 [0, %next], [%following, %word]
        %own = getelementptr [{b.width} x i64], ptr %base, i64 %index, i64 %lane
        %copied = getelementptr [{b.width} x i64], ptr %copy, i64 %index, i64 %lane
        %bits = load i64, ptr {source}
        store i64 %bits, ptr {target}
        %following = add i64 %index, 1
        %again = icmp ult i64 %following, %count
        br i1 %again, label %word, label %finished
      finished:"""
    arguments = f"ptr {addresses.name}, ptr {copy}, i64 {count}"
    b.for_each_lane(name, "ptr %addresses, ptr %copy, i64 %count", body, arguments)
    b.label(after)


def _address(b: Builder, pointer: str) -> Number:
    return Number(int, b.emit(f"ptrtoint ptr {pointer} to i64"), is_varying=False)


def _is_equal_in_all_lanes(b: Builder, x: Value, y: Value) -> str:
    """Return a flag: whether `x` equals `y` in every active lane."""
    differs = b.any(both(b, b.mask, binary(b, ast.NotEq, x, y)))
    return b.emit(f"xor i1 {differs}, true")
