"""Checks what a user's Python code returns, and converts it for the kernels."""

import math
import struct
from typing import Any

import numpy as np

from rotorloop.controller.outer.inner_loop import Answer, Level
from rotorloop.controller.outer.outputs import Acceleration, Attitude, Rates
from rotorloop.geometry.rotation import Quat

UNIT_TOLERANCE = 0.1  # of a quaternion's length; beyond it, the numbers are something else
_pack_answer = struct.Struct("q8d").pack_into  # much faster than setting the fields of an `Answer`
_MOMENT, _RATES, _ATTITUDE, _ACCELERATION = (level.value for level in Level)
_FLOAT = np.dtype(float)


class BadAnswer(ValueError):
    """A returned value has the wrong form. The message continues "step must return"."""


def read_answer(result: Any, answer: Answer) -> None:
    """Fill in all of `answer` from what a law returned. Raises `BadAnswer`."""
    if isinstance(result, Acceleration):
        x, y, z = _numbers(result.vector, 3, "Acceleration", "vector")
        _pack_answer(answer, 0, _ACCELERATION, 0.0, x, y, z, 0.0, 0.0, 0.0, 0.0)
    elif isinstance(result, Rates):
        (thrust,) = _numbers(result.thrust, 1, "Rates", "thrust")
        x, y, z = _numbers(result.body_rates, 3, "Rates", "body_rates")
        _pack_answer(answer, 0, _RATES, thrust, x, y, z, 0.0, 0.0, 0.0, 0.0)
    elif isinstance(result, Attitude):
        (thrust,) = _numbers(result.thrust, 1, "Attitude", "thrust")
        attitude = unit_quaternion(_numbers(result.quaternion, 4, "Attitude", "quaternion"))
        _pack_answer(answer, 0, _ATTITUDE, thrust, 0.0, 0.0, 0.0, *attitude)
    else:
        try:
            thrust, moment = result
            x, y, z = as_list(moment)
            thrust, x, y, z = float(thrust), float(x), float(y), float(z)
            _pack_answer(answer, 0, _MOMENT, thrust, x, y, z, 0.0, 0.0, 0.0, 0.0)
        except (TypeError, ValueError, OverflowError):
            raise BadAnswer(
                f"(thrust, [mx, my, mz]), not {result!r:.80}; it may also return "
                "rotorloop.Rates, Attitude or Acceleration"
            ) from None


def as_list(values: Any) -> Any:
    """Return a plain vector as a list, which is faster to read, and anything else as it is."""
    is_plain = type(values) is np.ndarray and values.ndim == 1 and values.dtype is _FLOAT
    return values.tolist() if is_plain else values


def _numbers(value: Any, count: int, owner: str, field: str) -> list[float]:
    numbers: list[float] = [value] if type(value) is float else as_list(value)
    if (
        type(numbers) in (list, tuple)
        and len(numbers) == count
        and {*map(type, numbers)} == {float}
    ):
        return numbers
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "iuf" or array.size != count:
        amount = "one number" if count == 1 else f"{count} numbers"
        raise BadAnswer(f"{owner} with {amount} as its {field}, not {value!r:.80}")
    return [float(number) for number in array.flat]


def unit_quaternion(q: list[float]) -> Quat:
    """Return `q` with length 1. Raises `BadAnswer` if it is far from that."""
    length = math.hypot(*q)
    if math.isfinite(length) and abs(length - 1.0) > UNIT_TOLERANCE:
        raise BadAnswer(
            f"Attitude with a unit quaternion (w, x, y, z), not one of length {length:g}"
        )
    return Quat(*(x / length for x in q))
