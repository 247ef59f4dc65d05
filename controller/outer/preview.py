"""The setpoint's future, as a user's controller gets it."""

import math
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from rotorloop.bus.messages import Failsafe, Setpoint
from rotorloop.controller.core.modes import Modes
from rotorloop.kernels.jit import kernel

_DERIVATIVES = ("position", "velocity", "acceleration", "jerk")
# 1/s; a root of s^2 + 6 s + 12, by which the descent's velocity and yaw settle (core/descent.py)
_POLE = complex(-3.0, math.sqrt(3.0))


@kernel
def guided_axes(modes: Modes) -> int:
    """Return on how many axes, from x on, the flight core follows guidance and not its descent."""
    if modes.failsafe != Failsafe.NONE:
        return 0
    return 2 if modes.descent.active else 3


def preview_arrays(message: Mapping[str, Any]) -> SimpleNamespace:
    """Return a `preview` message as arrays, with a row for each time in `t`."""
    arrays = {name: np.array(message[name], float) for name in (*_DERIVATIVES, "yaw", "yaw_rate")}
    times = message["t"] + message["step"] * np.arange(len(message["yaw"]))
    return SimpleNamespace(t=times, **arrays)


def extrapolate(preview: SimpleNamespace, setpoint: Setpoint, axes: list[int]) -> None:
    """Replace the future on `axes` by that of `setpoint`, as it settles to a steady velocity."""
    t = preview.t[:, np.newaxis] - preview.t[0]
    decay = np.exp(_POLE * t)
    position, velocity, acceleration, jerk = (np.array(getattr(setpoint, n)) for n in _DERIVATIVES)
    amplitude = _amplitude(acceleration, jerk)
    future = (
        position + velocity * t + amplitude * (decay - 1.0 - _POLE * t) / _POLE**2,
        velocity + amplitude * (decay - 1.0) / _POLE,
        amplitude * decay,
        amplitude * _POLE * decay,
    )
    for name, rows in zip(_DERIVATIVES, future, strict=True):
        getattr(preview, name)[:, axes] = rows.real[:, axes]
    if len(axes) == 3:
        amplitude = _amplitude(setpoint.yaw_rate, setpoint.yaw_acceleration)
        preview.yaw = setpoint.yaw + (amplitude * (decay[:, 0] - 1.0) / _POLE).real
        preview.yaw_rate = (amplitude * decay[:, 0]).real


def settling_matrix(step: float) -> list[float]:
    """Return, by rows, the matrix that advances such an acceleration and jerk by `step` seconds."""
    from_each = [_amplitude(*start) * np.exp(_POLE * step) for start in ((1.0, 0.0), (0.0, 1.0))]
    return [(factor * value).real for factor in (1.0, _POLE) for value in from_each]


def _amplitude(value: Any, rate: Any) -> Any:
    """Return c, such that the real part of c exp(pole t) starts with this value and rate."""
    return value + 1j * (_POLE.real * value - rate) / _POLE.imag
