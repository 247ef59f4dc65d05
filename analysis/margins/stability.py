"""Decides from flights with next to no noise whether a hover is stable.

A frequency response cannot tell: a loop that diverges slowly has one too, with good margins.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rotorloop.analysis.margins.crossings import Crossing
from rotorloop.analysis.margins.injection import HoverError, HoverRecord, fly_hover
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.model import Scenario
from rotorloop.simulation.job import Job

_NOISE_FRACTION = 1e-4  # a controller may take a sensor with no noise at all for a stuck one
_PUSH_START, _PUSH_TIME = 1.0, 0.2  # s
_PUSH_ACCELERATION = np.array([0.5, 0.4, 0.3])  # m/s^2
_PUSH_ANGULAR_ACCELERATION = np.array([0.4, 0.5, 0.3])  # rad/s^2
_DURATIONS = (13.0, 61.0)  # s; the second is for a vehicle that has not settled in the first
_REST = {"velocity": 1e-3, "angular_velocity": 2e-3}  # m/s and rad/s RMS; less is no motion
_DECAY = 0.7  # the most that may be left of an oscillation after a third of the flight
_MIN_DRIFT = np.array([5e-4, 5e-4, 5e-4, 5e-5])  # m and rad, in that time
_RETURN = 0.3  # of its largest departure; a coordinate that comes back this far has a loop
_STEADY_TOLERANCE = 0.01  # a steady drift is no instability: that coordinate just has no loop

_MIN_STEP = 1e-3  # of an output's largest step; a smaller one is rounding
_MIN_UPDATES = 8
_PULSE_START = 2.0  # s
_CYCLES = 30  # of the oscillation that too much gain would cause
_GAIN_RESOLUTION = 0.25  # dB


class PushedHover:
    """A hover in which the vehicle is pushed once, and settles again."""

    def __init__(self, hover: Job, timeout: float) -> None:
        """Raises `HoverError` if it does not settle."""
        self._job, self._timeout = hover, timeout
        self._scenario = scenario = hover.scenario
        self._changes = _push_without_noise(scenario, np.ones(4), _PUSH_TIME)
        record = self._settle(self._changes)
        self._outputs, self._headroom = record.outputs, record.headroom
        # A short push barely moves a slow integrator, so one of the wrong sign needs a steady push.
        if (held := _returns(record.truth, scenario.ticks(_PUSH_START))).any():
            self._settle(_push_without_noise(scenario, held, max(_DURATIONS)), held)

    def _settle(self, changes: dict[str, Any], judged: Any = True) -> HoverRecord:
        """Fly with `changes`. Raises `HoverError` unless the `judged` of x, y, z and yaw settle."""
        scenario = self._scenario
        for duration in _DURATIONS:
            signal = np.zeros((scenario.ticks(duration), 4))
            record = fly_hover(self._job, self._timeout, signal, changes)
            oscillation = _oscillation(record.truth, scenario.controller.rate)
            growth = _drift_growth(record.truth, judged)
            # A drift that slows down may hide one that speeds up, so it needs the long flight too.
            if not oscillation and np.all(np.abs(growth - 1) < _STEADY_TOLERANCE):
                break
        if oscillation:
            raise HoverError(oscillation)
        if np.any(growth >= 1 + _STEADY_TOLERANCE):
            raise HoverError("it drifts away ever faster")
        return record

    def update_ticks(self, axis: int) -> tuple[int, int]:
        """Return for how many ticks the controller holds each output, and a tick with a new one."""
        steps = np.abs(np.diff(self._outputs[:, axis]))
        ticks = np.flatnonzero(steps > _MIN_STEP * steps.max()) + 1
        if len(ticks) < _MIN_UPDATES:
            return 1, 0
        return math.gcd(*np.diff(ticks).tolist()), int(ticks[0])

    def find_gain_margin(
        self, axis: int, low: float, high: float, frequency: float, pulse: float
    ) -> Crossing | None:
        """Return the gain margin by bisection, or None if the loop is stable at `high` dB.

        It is likely to be over `low` dB, with an oscillation near `frequency`.
        """
        if self._ringing(axis, high, frequency, pulse) is not None:
            return None
        found = Crossing(frequency, 0.0)
        trial = low if 0 < low < high else high / 2
        while high - found.margin > _GAIN_RESOLUTION:
            if (ringing := self._ringing(axis, trial, frequency, pulse)) is None:
                high = trial
            else:
                found = Crossing(ringing or frequency, trial)
            trial = (found.margin + high) / 2
        return found

    def _ringing(self, axis: int, decibels: float, frequency: float, pulse: float) -> float | None:
        """Return the frequency of the answer to a pulse with a raised gain, or None if it grows."""
        scenario = self._scenario
        start = scenario.ticks(_PULSE_START)
        end = min(start + scenario.ticks(max(_CYCLES / frequency, 1.0)), len(self._outputs))
        signal, factors = np.zeros((end, 4)), np.ones(4)
        signal[start, axis], factors[axis] = pulse, 10 ** (decibels / 20)
        try:
            gain = factors, self._outputs
            record = fly_hover(self._job, self._timeout, signal, self._changes, gain)
        except HoverError:
            return None
        answer = (record.outputs - self._outputs[:end])[start:, axis]
        # A growing oscillation can end in saturation, which may then put it out again.
        saturates = np.any((record.headroom <= 0) & (self._headroom[:end] > 0))
        if saturates or np.abs(answer).argmax() > len(answer) / 5:
            return None
        return _main_frequency(answer) * scenario.controller.rate


def _push_without_noise(scenario: Scenario, axes: NDArray[Any], duration: float) -> dict[str, Any]:
    """Return the overrides for a push along those of x, y, z and yaw that `axes` has true."""
    vehicle = scenario.plant.vehicle
    tilts = axes[0] and axes[1]
    push = {
        "kind": "push",
        "at": _PUSH_START,
        "duration": duration,
        "force": vehicle.mass * _PUSH_ACCELERATION * axes[:3],
        "moment": vehicle.inertia @ (_PUSH_ANGULAR_ACCELERATION * [tilts, tilts, axes[3]]),
    }
    return {
        "plant.sensors.noise_scale": _NOISE_FRACTION * scenario.as_true().sensors.noise_scale,
        "faults": [*(fault.model_dump() for fault in scenario.faults), push],
    }


def _oscillation(truth: NDArray[np.void], rate: int) -> str | None:
    """Describe an oscillation that does not die away in the last two thirds of a flight, if any."""
    for name, rest in _REST.items():
        _, earlier, later = np.array_split(truth[name], 3)
        for before, after in zip(earlier.T, later.T, strict=True):
            turns = np.diff(after).min() < 0 < np.diff(after).max()
            if turns and after.std() > max(rest, _DECAY * before.std()):
                trend = "grows" if after.std() > before.std() / _DECAY else "does not die away"
                return f"an oscillation at {_main_frequency(after) * rate:.2g} Hz {trend}"
    return None


def _offsets(truth: NDArray[np.void]) -> Floats:
    """Return the departure from the setpoint in x, y, z and yaw."""
    attitude = truth["attitude"]
    yaw = np.unwrap(2 * np.arctan2(attitude[:, 3], attitude[:, 0]))
    return np.column_stack([truth["position"] - truth["reference"], yaw])


def _returns(truth: NDArray[np.void], start: int) -> NDArray[np.bool]:
    """Return which of x, y, z and yaw come back to where they were at the tick `start`."""
    offsets = _offsets(truth)[start:]
    departures = np.abs(offsets - offsets[0])
    returns: NDArray[np.bool] = departures[-1] < _RETURN * departures.max(axis=0)
    return returns


def _drift_growth(truth: NDArray[np.void], judged: Any) -> Floats:
    """Return how the drift grows, for each of x, y, z and yaw that moves away from the setpoint.

    That is its distance in the last third of the flight, over its distance in the third before.
    """
    offsets = _offsets(truth)
    third = len(offsets) // 3
    before, after = np.diff(offsets[[-1 - 2 * third, -1 - third, -1]], axis=0)
    leaves = (np.abs(after) > _MIN_DRIFT) & (after * offsets[-1] > 0) & (after * before > 0)
    leaves &= judged
    growth: Floats = after[leaves] / before[leaves]
    return growth


def _main_frequency(values: Floats) -> float:
    """Return the strongest frequency in `values`, in cycles a sample."""
    return int(np.abs(np.fft.rfft(values - values.mean())).argmax()) / len(values)
