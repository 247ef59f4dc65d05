"""What a user's Python code gets: copies of the structs, with numpy arrays for vectors."""

import ctypes
import functools
import struct
from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from rotorloop.bus.messages import Sensors
from rotorloop.bus.vehicle import describe_vehicle, vehicle_details
from rotorloop.controller.outer.preview import preview_arrays
from rotorloop.kernels.structs import Struct, dtype
from rotorloop.scenario.model import Scenario

_POOL_SIZE = 3  # enough for code that keeps its first sample and its previous one
_CODES = {"f": "d", "i": "q", "b": "?"}  # from numpy's kinds to those of `struct`


class _Layout(NamedTuple):
    """How to make a namespace from the bytes of a struct."""

    arrays: list[tuple[tuple[int, ...], int]]  # the shape and the byte offset of each
    unpack: Callable[[Any], tuple[Any, ...]]  # returns the other numbers
    build: Callable[[list[Any], tuple[Any, ...]], SimpleNamespace]  # from both


@functools.cache
def layout_of(kind: type[Struct]) -> _Layout:
    """Return the layout, with `build` as one expression: a loop over the fields is much slower."""
    arrays: list[tuple[tuple[int, ...], int]] = []
    codes: list[str] = []

    def expression(kind: type[Struct], start: int) -> str:
        values = {}
        for name, field in kind.fields.items():
            offset, element = start + field.offset, dtype(kind)[name]
            if issubclass(field.kind, Struct):
                values[name] = expression(field.kind, offset)
            elif element.shape:
                values[name] = f"arrays[{len(arrays)}]"
                arrays.append((element.shape, offset))
            else:
                values[name] = f"numbers[{len(codes)}]"
                gap = offset - struct.calcsize("=" + "".join(codes))
                codes.append(f"{gap}x{_CODES[element.kind]}")
        present = values.pop("present", None)
        group = f"SimpleNamespace({', '.join(f'{name}={value}' for name, value in values.items())})"
        return f"({group} if {present} else None)" if present and start else group

    build = eval(f"lambda arrays, numbers: {expression(kind, 0)}", globals())
    return _Layout(arrays, struct.Struct("=" + "".join(codes)).unpack_from, build)


class _Arrays:
    """Memory for a copy of a struct, and an array in it for each vector."""

    def __init__(self, layout: _Layout, size: int) -> None:
        self._owner = owner = np.empty(size, np.uint8)
        self.memory = owner.data
        self.views = [np.ndarray(shape, float, owner, offset) for shape, offset in layout.arrays]

    def watch(self) -> Callable[[], bool]:
        """Return a test of whether the arrays are as they are now, with no more users.

        It compares the bytes of the array objects themselves. Those hold the count of references,
        which a view raises in the memory's owner, and the dimensions, the type and the flags.
        """
        header = ctypes.c_char * np.ndarray.__basicsize__
        headers = [header.from_address(id(array)) for array in (self._owner, *self.views)]
        unused = b"".join(headers)
        return lambda: b"".join(headers) == unused


class Namespaces:
    """Makes copies of one kind of struct. A group in it that is not present becomes None.

    The arrays of an earlier copy are used again, but only once nothing else refers to them.
    """

    def __init__(self, kind: type[Struct]) -> None:
        self._layout = layout_of(kind)  # type: ignore[arg-type]
        self._pool: list[tuple[_Arrays, Callable[[], bool]]] = []

    def copy(self, memory: memoryview) -> SimpleNamespace:
        """Return a copy of the struct that has these bytes."""
        layout = self._layout
        for arrays, is_unused in self._pool:  # noqa: B007  (it is used after the loop)
            if is_unused():
                break
        else:
            arrays = _Arrays(layout, len(memory))
            if len(self._pool) < _POOL_SIZE:
                self._pool.append((arrays, arrays.watch()))
        arrays.memory[:] = memory
        return layout.build(arrays.views, layout.unpack(memory))


def to_namespace(record: Struct) -> SimpleNamespace:
    """Return one copy of `record`, as `Namespaces` makes it."""
    layout = layout_of(type(record))  # type: ignore[arg-type]
    memory = memoryview(record).cast("B")
    arrays = _Arrays(layout, len(memory))
    arrays.memory[:] = memory
    return layout.build(arrays.views, layout.unpack(memory))


def vehicle_namespace(scenario: Scenario) -> SimpleNamespace:
    vehicle = to_namespace(describe_vehicle(scenario))
    for name, value in vehicle_details(scenario).items():
        setattr(vehicle, name, _from_wire(value))
    return vehicle


def _from_wire(value: Any) -> Any:
    if isinstance(value, dict):
        return SimpleNamespace(**{name: _from_wire(part) for name, part in value.items()})
    return np.array(value) if isinstance(value, list) else value


def law_arguments(
    sample: SimpleNamespace, preview: SimpleNamespace | None
) -> tuple[SimpleNamespace, SimpleNamespace]:
    """Return the state and the setpoint for a control law, from a copy of its `LawInput`."""
    setpoint = sample.setpoint
    setpoint.t, setpoint.preview = sample.t, preview
    return sample.state, setpoint


def core_arguments(
    readings: SimpleNamespace, samples: Sequence[Sensors], preview: Mapping[str, Any] | None
) -> tuple[SimpleNamespace, SimpleNamespace]:
    """Return the sensors and the setpoint for a flight core, from a copy of its `Sensors`.

    `samples` are those of an overrun.
    """
    setpoint = readings.setpoint
    del readings.setpoint
    setpoint.t, setpoint.preview = readings.t, preview and preview_arrays(preview)
    readings.skipped, readings.unmerged = [], None
    if samples:
        *readings.skipped, readings.unmerged = map(to_namespace, samples)
    return readings, setpoint
