"""The rules for the signals that a user's controller records."""

import re

import numpy as np

MAX_NAMES = 200
MAX_NUMBERS = 2000  # in all the signals together
_NAME = re.compile(r"[^\W\d]\w{0,63}")


class BadSignal(ValueError):
    """A signal that cannot be recorded. The message says why."""


class SignalTable:
    """The signals of one flight. Each keeps the shape that it first had."""

    def __init__(self) -> None:
        self.shapes: dict[str, tuple[int, ...]] = {}
        self._number_count = 0

    def check(self, name: object, value: object) -> float | list[float]:
        """Return a copy of `value` as a number or a flat list. Raises `BadSignal`."""
        if type(value) is float and type(name) is str and self.shapes.get(name) == ():
            return value
        if (
            type(value) is list
            and type(name) is str
            and self.shapes.get(name) == (len(value),)
            and set(map(type, value)) == {float}
        ):
            return value.copy()
        if (
            type(value) is np.ndarray
            and type(name) is str
            and self.shapes.get(name) == (value.size,) == value.shape
            and value.dtype == float
        ):
            numbers: list[float] = value.tolist()
            return numbers
        if not isinstance(name, str) or not (name in self.shapes or _NAME.fullmatch(name)):
            raise BadSignal(
                f"{name!r:.80} cannot name a signal; use up to 64 letters, digits and underscores"
            )
        try:
            array = np.asarray(value)
        except (TypeError, ValueError):
            array = np.asarray(None)
        if array.dtype.kind not in "biuf" or not array.size:
            raise BadSignal(f"the signal {name} must be real numbers, not {value!r:.80}")
        if name not in self.shapes:
            self._add(name, array.shape, array.size)
        elif array.shape != self.shapes[name]:
            raise BadSignal(
                f"the signal {name} was {_describe(self.shapes[name])} and is now "
                f"{_describe(array.shape)}; a signal keeps its shape, so use another name"
            )
        return array.astype(float).ravel().tolist() if array.ndim else float(array)

    def _add(self, name: str, shape: tuple[int, ...], size: int) -> None:
        if len(self.shapes) == MAX_NAMES:
            raise BadSignal(
                f"the signal {name} is one too many: a flight can have {MAX_NAMES} names; "
                "record related values as one array, and use the same names at each step"
            )
        if self._number_count + size > MAX_NUMBERS:
            raise BadSignal(
                f"the signal {name} has {size:,} numbers, and all signals together can have "
                f"{MAX_NUMBERS:,}"
            )
        self.shapes[name] = shape
        self._number_count += size


def _describe(shape: tuple[int, ...]) -> str:
    return f"an array of shape {shape}" if shape else "one number"
