"""The parameters and signals that a C controller declares with RL_PARAMETERS and RL_SIGNALS."""

import struct
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from rotorloop.bus.signal_table import MAX_NUMBERS, BadSignal, SignalTable
from rotorloop.bus.user_messages import Values
from rotorloop.controller.targets.parameters import (
    PARAMETERS,
    ParameterError,
    StartRefused,
    check_names,
)
from rotorloop.scenario.user_controller import MAX_PARAMETERS, is_parameter_name, is_parameter_value

_ADVICE = "declare them with RL_PARAMETERS, as in rotorloop.h"


class Memory(Protocol):
    """The memory of a C controller: in this process, in the emulator or on a board."""

    pointer: str  # the `struct` code of one of its pointers
    objects: list[range]  # the addresses of each of its variables, as far as they are known

    def find(self, symbol: str) -> int:
        """Return the address of one of rotorloop.h's variables, or 0 if it is not defined."""

    def read(self, address: int, size: int) -> bytes: ...
    def read_text(self, address: int) -> bytes: ...
    def write(self, address: int, content: bytes) -> None: ...


def read_fields(memory: Memory, address: int, codes: str) -> tuple[Any, ...]:
    """Return the fields of a C struct, given as `struct` codes with P for a pointer."""
    layout = struct.Struct(codes.replace("P", memory.pointer))
    return layout.unpack(memory.read(address, layout.size))


class _Variable(NamedTuple):
    address: int
    layout: struct.Struct  # of its floats


class Variables:
    """The floats in a controller that rotorloop sets and logs, by name."""

    def __init__(self, memory: Memory, label: str) -> None:
        """Raises `InputError` if a declaration is wrong."""
        self._memory, self._label = memory, label
        self._parameters = self._read_table("rl_parameter_table")
        self._signals = self._read_table("rl_signal_table")
        self.signal_size = sum(signal.layout.size for signal in self._signals.values())  # bytes
        if len(self._parameters) > MAX_PARAMETERS:
            raise StartRefused(f"{label}: declares more than {MAX_PARAMETERS} parameters")
        for name, value in self.parameters().items():
            if not (is_parameter_name(name) and is_parameter_value(value)):
                raise StartRefused(
                    f"{label}: a scenario could not hold the parameter {name!r:.80}; check its "
                    "name, its length and its first value"
                )
        try:
            table = SignalTable()
            for name, value in self.signals().items():
                table.check(name, value)
        except BadSignal as problem:
            raise StartRefused(f"{label}: {problem}") from None

    def parameters(self) -> Values:
        """Return the parameters' values, each as the shortest decimal that gives its float."""
        return {
            name: _unwrap([float(str(np.float32(x))) for x in self._read(variable)])
            for name, variable in self._parameters.items()
        }

    def signals(self) -> Values:
        return {name: _unwrap(self._read(variable)) for name, variable in self._signals.items()}

    def unpack_signals(self, content: bytes) -> Values:
        """Return the signals from the bytes of all their floats in a row."""
        signals, offset = {}, 0
        for name, (_, layout) in self._signals.items():
            signals[name] = _unwrap(list(layout.unpack_from(content, offset)))
            offset += layout.size
        return signals

    def set_parameters(self, values: Mapping[str, Any]) -> None:
        """Raises `ParameterError` for an unknown name or a wrong length."""
        check_names(self._label, values, self._parameters, _ADVICE)
        for name, value in values.items():
            address, layout = self._parameters[name]
            numbers, count = np.ravel(value).astype(np.float32), layout.size // 4
            if len(numbers) != count:
                wanted = f"a list of {count} numbers" if count > 1 else "one number"
                raise ParameterError(f"{PARAMETERS}.{name}: {self._label} declares it as {wanted}")
            self._memory.write(address, numbers.tobytes())

    def _read(self, variable: _Variable) -> list[float]:
        address, layout = variable
        return list(layout.unpack(self._memory.read(address, layout.size)))

    def _read_table(self, symbol: str) -> dict[str, _Variable]:
        memory = self._memory
        if not (table := memory.find(symbol)):
            return {}
        item_size, count, items = read_fields(memory, table, "IIP")
        variables = {}
        for i in range(count):
            text, values, length = read_fields(memory, items + i * item_size, "PPI")
            name = memory.read_text(text).decode(errors="replace") if text else ""
            if name in variables:
                raise StartRefused(f"{self._label}: declares {name!r:.80} twice")
            if not (values and 0 < length <= MAX_NUMBERS):
                raise StartRefused(
                    f"{self._label}: {name!r:.80} must point to from 1 to {MAX_NUMBERS:,} floats"
                )
            ends = [found.stop for found in memory.objects if values in found]
            if ends and values + 4 * length > max(ends):
                raise StartRefused(
                    f"{self._label}: {name!r:.80} is declared as {length} floats, and its variable "
                    f"holds only {(max(ends) - values) // 4}"
                )
            variables[name] = _Variable(values, struct.Struct(f"{length}f"))
        return variables


def _unwrap(numbers: list[float]) -> float | list[float]:
    return numbers if len(numbers) > 1 else numbers[0]
