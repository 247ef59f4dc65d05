"""Tells what kind of controller a class, an instance or a function is."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from rotorloop.scenario.errors import InputError

_IS_LAW_BY_ARGUMENT = {"state": True, "sensors": False}
_IS_LAW_BY_CLASS = {"Law": True, "Controller": False}


def class_of(code: object) -> type | None:
    """Return the class that `code` builds, or None if it is an instance or a function."""
    inner = _without_partial(code)
    return inner if isinstance(inner, type) else None


def step_of(code: object) -> Callable[..., Any]:
    """Return the function that an instance or a function runs at each step."""
    step: Any = getattr(code, "step", code)
    return step  # type: ignore[no-any-return]


def label_of(code: object) -> str:
    """Return how messages and the log name the controller. It is never a file or a built-in one."""
    inner = _without_partial(code)
    if isinstance(inner, type):
        return f"class {inner.__name__}"
    if inspect.isroutine(inner):
        return f"function {inner.__name__}"
    return f"instance of {type(inner).__name__}"


def is_law_object(code: object) -> bool:
    """True for a control law, and false for a flight core. Raises `InputError` if it is neither.

    The name of the step's first argument decides, and else the name of the class or of a base.
    """
    kind = class_of(code)
    step = getattr(kind, "step", None) if kind else step_of(code)
    if not callable(step) or inspect.ismodule(code):
        raise InputError(
            f"controller = {code!r:.80}: must be a name, a file, a function, or a class or an "
            "instance with a method step(state, setpoint); see docs/controllers.md"
        )
    has_self = bool(kind) and inspect.isfunction(step)
    has_self = has_self and not isinstance(inspect.getattr_static(kind, "step"), staticmethod)
    by_argument = _IS_LAW_BY_ARGUMENT.get(_first_argument(code, step, has_self).strip("_"))
    names = [each.__name__ for each in (kind or type(getattr(step, "__self__", code))).__mro__]
    if by_argument is None:
        return next((_IS_LAW_BY_CLASS[name] for name in names if name in _IS_LAW_BY_CLASS), True)
    if _IS_LAW_BY_CLASS.get(names[0], by_argument) != by_argument:
        raise InputError(
            f"{label_of(code)}: its name and the first argument of its step disagree. A control "
            "law is a Law with step(state, setpoint), and a whole flight core is a Controller "
            "with step(sensors, setpoint); rename the class or the argument"
        )
    return by_argument


def _first_argument(code: object, step: Callable[..., Any], has_self: bool) -> str:
    """Return the name of the argument that gets the state or the sensors, if it is known."""
    try:
        signature = inspect.signature(step)
    except (TypeError, ValueError):  # compiled code need not have one
        return ""
    try:
        bound = signature.bind_partial(*range(3 if has_self else 2))
    except TypeError:
        raise InputError(
            f"{label_of(code)}: a step must take (state, setpoint) or (sensors, setpoint), and "
            f"this takes {signature}"
        ) from None
    return next((name for name, value in bound.arguments.items() if value == has_self), "")


def _without_partial(code: object) -> Any:
    while isinstance(code, functools.partial):
        code = code.func
    return code
