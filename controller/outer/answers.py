"""Checks what a user's Python code returns, and converts it for the kernels."""

import math

import numpy as np

from rotorloop.controller.outer.inner_loop import Answer, Level
from rotorloop.controller.outer.outputs import Acceleration, Attitude, Rates
from rotorloop.geometry.rotation import Quat
from rotorloop.geometry.vector import Vec3, vec3

_UNIT_TOLERANCE = 0.1  # of a quaternion's length; beyond it, the numbers are something else


class BadAnswer(ValueError):
    """A returned value has the wrong form. The message continues "step must return"."""


def read_answer(result: object, answer: Answer) -> None:
    """Fill in `answer` from what a law returned. Raises `BadAnswer`."""
    if isinstance(result, Acceleration):
        answer.level = Level.ACCELERATION
        answer.vector = Vec3(*_numbers(result.vector, 3, "Acceleration", "vector"))
    elif isinstance(result, Rates):
        answer.level = Level.RATES
        (answer.thrust,) = _numbers(result.thrust, 1, "Rates", "thrust")
        answer.vector = Vec3(*_numbers(result.body_rates, 3, "Rates", "body_rates"))
    elif isinstance(result, Attitude):
        answer.level = Level.ATTITUDE
        (answer.thrust,) = _numbers(result.thrust, 1, "Attitude", "thrust")
        answer.attitude = unit_quaternion(_numbers(result.quaternion, 4, "Attitude", "quaternion"))
    else:
        answer.level = Level.MOMENT
        try:
            thrust, moment = result  # type: ignore[misc]
            answer.thrust, answer.vector = float(thrust), vec3(moment)  # type: ignore[has-type]
        except (TypeError, ValueError, OverflowError):
            raise BadAnswer(
                f"(thrust, [mx, my, mz]), not {result!r:.80}; it may also return "
                "rotorloop.Rates, Attitude or Acceleration"
            ) from None


def _numbers(value: object, count: int, owner: str, field: str) -> list[float]:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "iuf" or array.size != count:
        amount = "one number" if count == 1 else f"{count} numbers"
        raise BadAnswer(f"{owner} with {amount} as its {field}, not {value!r:.80}")
    numbers: list[float] = array.astype(float).ravel().tolist()
    return numbers


def unit_quaternion(q: list[float]) -> Quat:
    """Return `q` with length 1. Raises `BadAnswer` if it is far from that."""
    length = math.hypot(*q)
    if math.isfinite(length) and abs(length - 1.0) > _UNIT_TOLERANCE:
        raise BadAnswer(
            f"Attitude with a unit quaternion (w, x, y, z), not one of length {length:g}"
        )
    return Quat(*(x / length for x in q))
