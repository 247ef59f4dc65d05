"""The parameters and signals that a C controller declares with RL_PARAMETERS and RL_SIGNALS."""

import ctypes
from collections.abc import Mapping
from typing import Any

import numpy as np

from rotorloop.bus.signal_table import MAX_NUMBERS, BadSignal, SignalTable
from rotorloop.bus.user_messages import Values
from rotorloop.controller.targets.parameters import PARAMETERS, ParameterError, check_names
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.user_controller import MAX_PARAMETERS, is_parameter_name, is_parameter_value

_ADVICE = "declare them with RL_PARAMETERS, as in rotorloop.h"


class _Table(ctypes.Structure):
    _fields_ = (
        ("item_size", ctypes.c_uint32),
        ("count", ctypes.c_uint32),
        ("items", ctypes.c_void_p),
    )


class _Variable(ctypes.Structure):
    _fields_ = (("name", ctypes.c_char_p), ("values", ctypes.c_void_p), ("count", ctypes.c_uint32))


class Variables:
    """The floats in a loaded library that rotorloop sets and logs, by name."""

    def __init__(self, library: ctypes.CDLL, label: str) -> None:
        """Raises `InputError` if a declaration is wrong."""
        self._label = label
        self._parameters = self._read_table(library, "rl_parameter_table")
        self._signals = self._read_table(library, "rl_signal_table")
        if len(self._parameters) > MAX_PARAMETERS:
            raise InputError(f"{label}: declares more than {MAX_PARAMETERS} parameters")
        for name, value in self.parameters().items():
            if not (is_parameter_name(name) and is_parameter_value(value)):
                raise InputError(
                    f"{label}: a scenario could not hold the parameter {name!r:.80}; check its "
                    "name, its length and its first value"
                )
        try:
            table = SignalTable()
            for name, value in self.signals().items():
                table.check(name, value)
        except BadSignal as problem:
            raise InputError(f"{label}: {problem}") from None

    def parameters(self) -> Values:
        """Return the parameters' values, each as the shortest decimal that gives its float."""
        return {
            name: _unwrap([float(str(np.float32(x))) for x in floats])
            for name, floats in self._parameters.items()
        }

    def signals(self) -> Values:
        return {name: _unwrap(floats[:]) for name, floats in self._signals.items()}

    def set_parameters(self, values: Mapping[str, Any]) -> None:
        """Raises `ParameterError` for an unknown name or a wrong length."""
        check_names(self._label, values, self._parameters, _ADVICE)
        for name, value in values.items():
            floats, numbers = self._parameters[name], np.ravel(value).tolist()
            if len(numbers) != len(floats):
                wanted = f"a list of {len(floats)} numbers" if len(floats) > 1 else "one number"
                raise ParameterError(f"{PARAMETERS}.{name}: {self._label} declares it as {wanted}")
            floats[:] = numbers

    def _read_table(self, library: ctypes.CDLL, symbol: str) -> dict[str, Any]:
        if not hasattr(library, symbol):
            return {}
        table = _Table.in_dll(library, symbol)
        variables = {}
        for i in range(table.count):
            item = _Variable.from_address(table.items + i * table.item_size)
            name = (item.name or b"").decode(errors="replace")
            if name in variables:
                raise InputError(f"{self._label}: declares {name!r:.80} twice")
            if not (item.values and 0 < item.count <= MAX_NUMBERS):
                raise InputError(
                    f"{self._label}: {name!r:.80} must point to from 1 to {MAX_NUMBERS:,} floats"
                )
            variables[name] = (ctypes.c_float * item.count).from_address(item.values)
        return variables


def _unwrap(numbers: list[float]) -> float | list[float]:
    return numbers if len(numbers) > 1 else numbers[0]
