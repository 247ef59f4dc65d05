"""Passes `[controller.parameters]` as keywords, to a class's `__init__` or to a step function."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from rotorloop.controller.targets.parameters import Accepted, check_names
from rotorloop.scenario.load import to_toml_types
from rotorloop.scenario.user_controller import is_parameter_name, is_parameter_value

_Parameter = inspect.Parameter
_POSITIONAL = (_Parameter.POSITIONAL_ONLY, _Parameter.POSITIONAL_OR_KEYWORD)
_BY_NAME = (_Parameter.POSITIONAL_OR_KEYWORD, _Parameter.KEYWORD_ONLY)
_CLASS_ADVICE = "parameters are the keywords of __init__, after the vehicle"
_STEP_ADVICE = (
    "parameters are keywords after the setpoint, or those of __init__ if you give a class"
)


class Keywords:
    """The signature of a controller's class, or of its step function."""

    def __init__(self, function: Callable[..., Any], is_step: bool) -> None:
        try:
            arguments = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):  # compiled code need not have one
            arguments = [_Parameter("arguments", _Parameter.VAR_POSITIONAL)]
        self._function = function
        self.vehicle_is_first = not is_step and _takes_vehicle_first(arguments)
        positional = [argument for argument in arguments if argument.kind in _POSITIONAL]
        taken = positional[: 2 if is_step else self.vehicle_is_first]
        self._defaults = {
            argument.name: argument.default
            for argument in arguments
            if argument.kind in _BY_NAME and not any(argument is other for other in taken)
        }
        self.vehicle_is_keyword = "vehicle" in self._defaults
        self._defaults.pop("vehicle", None)
        self.accepted = Accepted(
            {name: _as_numbers(default) for name, default in self._defaults.items()},
            [name for name, default in self._defaults.items() if default is _Parameter.empty],
            any(argument.kind is _Parameter.VAR_KEYWORD for argument in arguments),
            _STEP_ADVICE if is_step else _CLASS_ADVICE,
        )

    def check_passed_on(self, label: str, given: Iterable[str], error: object) -> None:
        """Raise `ParameterError` if `error` is a base class's refusal of a name in `**kwargs`."""
        refused = [name for name in given if f"keyword argument '{name}'" in str(error)]
        if isinstance(error, TypeError) and isinstance(self._function, type):
            bases = [Keywords(base, is_step=False) for base in self._function.__mro__[:-1]]
            known = dict.fromkeys(name for base in bases for name in base.accepted.defaults)
            check_names(label, refused, known)

    def convert(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return copies of `values`, each in the type of its default."""
        converted = {}
        for name, value in values.items():
            default = self._defaults.get(name)
            value = like(self.accepted.defaults.get(name), value)
            if isinstance(value, list) and isinstance(default, np.ndarray):
                value = np.array(value)
                if value.size == default.size:  # a matrix is given row by row
                    value = value.reshape(default.shape)
            elif isinstance(value, list) and isinstance(default, tuple):
                value = tuple(value)
            converted[name] = value
        return converted

    def in_use(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return `values`, and the default of each other parameter that a scenario could hold."""
        defaults = self.accepted.defaults
        known = {n: v for n, v in defaults.items() if v is not None and is_parameter_name(n)}
        return known | {name: like(defaults.get(name), value) for name, value in values.items()}


def like(model: Any, value: Any) -> Any:
    """Return a copy of `value`, with floats or ints as `model` has them. It is never rounded."""
    if isinstance(value, list | tuple):
        return [like(model, item) for item in value]
    if model is None:
        return value
    is_whole = all(isinstance(x, int) for x in (model if isinstance(model, list) else [model]))
    return int(value) if is_whole and value == int(value) else float(value)


def _takes_vehicle_first(arguments: list[_Parameter]) -> bool:
    """Whether a class's first argument is the vehicle: any is, unless it defaults to numbers."""
    if not arguments or arguments[0].kind not in (*_POSITIONAL, _Parameter.VAR_POSITIONAL):
        return False
    if any(argument.name == "vehicle" for argument in arguments):
        return arguments[0].name == "vehicle"
    return _as_numbers(arguments[0].default) is None


def _as_numbers(default: object) -> Any:
    """Return a default as a number or a list of numbers, or None if it is anything else."""
    if not isinstance(default, int | float | list | tuple | np.ndarray | np.number):
        return None
    if isinstance(default, np.ndarray) and default.ndim > 1:
        default = default.ravel()
    value = to_toml_types(default)
    return value if is_parameter_value(value) else None
