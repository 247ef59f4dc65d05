"""Finds the operator's setpoint steps in a flight, and measures the response to each."""

from typing import NamedTuple

import numpy as np

from rotorloop.gcs.data.recording import GainValues, Recording
from rotorloop.gcs.data.rotations import euler_degrees
from rotorloop.geometry.vector import Floats

RESPONSE_DURATION = 8.0  # s after a step, unless another event comes sooner
SETTLING_BAND = 0.02  # of the step, either side of the final value
_MAX_POINTS = 1000  # about this many are kept of each response
_MIN_SETTLED_TIME = 0.5  # s in the band before it counts as settled


class StepMetrics(NamedTuple):
    """The rise time, overshoot and settling time of a step response; None if not reached."""

    rise: float | None  # s from 10% to 90%
    overshoot: float  # a fraction of the step
    settling: float | None  # s until it stays within SETTLING_BAND

    def as_text(self) -> list[str]:
        """Return the three metrics as text, for a table."""
        return [_format_time(self.rise), f"{self.overshoot:.1%}", _format_time(self.settling)]


def _format_time(seconds: float | None) -> str:
    return "not reached" if seconds is None else f"{seconds:.3f} s"


class StepResponse(NamedTuple):
    """The vehicle's response to one setpoint step."""

    start: float  # s
    size: str  # such as "x +0.5 m"
    gains: GainValues
    t: Floats  # s since the step
    y: Floats  # the true displacement, as a fraction of the step
    metrics: StepMetrics

    @property
    def name(self) -> str:
        return f"{self.size} at {self.start:.1f} s"


def measure(t: Floats, y: Floats) -> StepMetrics:
    """Return the metrics of a response `y` that is normalized to go from 0 to 1."""

    def crossing_time(level: float) -> float:
        i = int(np.argmax(y >= level))
        return float(np.interp(level, y[i - 1 : i + 1], t[i - 1 : i + 1]) if i else t[0])

    outside = np.flatnonzero(np.abs(y - 1) > SETTLING_BAND)
    settled_at = float(t[min(outside[-1] + 1, len(t) - 1)] if len(outside) else t[0])
    return StepMetrics(
        rise=crossing_time(0.9) - crossing_time(0.1) if y.max() >= 0.9 else None,
        overshoot=max(float(y.max()) - 1, 0.0),
        settling=settled_at if t[-1] - settled_at >= _MIN_SETTLED_TIME else None,
    )


class StepFinder:
    """Finds the step responses in a recording.

    Each finished response is cached, because the rows that it was measured on may later be
    decimated.
    """

    def __init__(self, recording: Recording) -> None:
        self.recording = recording
        self._finished: dict[float, StepResponse | None] = {}

    def responses(self) -> list[StepResponse]:
        recording = self.recording
        found = []
        interruptions = [
            e for e in recording.events if e["kind"] in ("command", "fault", "failsafe")
        ]
        for start in sorted({e["t"] for e in interruptions if e["text"].startswith("step (")}):
            if start in self._finished:
                found.append(self._finished[start])
                continue
            later = [e["t"] for e in interruptions if e["t"] > start and "refused" not in e["text"]]
            end = min([start + RESPONSE_DURATION, *later])
            found.append(_extract_response(recording, start, end))
            if recording.end > end + 1:
                self._finished[start] = found[-1]
        return [response for response in found if response]


def _extract_response(recording: Recording, start: float, end: float) -> StepResponse | None:
    """Measure the response to the step at `start`. Return None if the data does not allow it."""
    if not {"truth", "sensors"} <= recording.histories.keys():
        return None
    truth, sensors = (
        history.rows[history.index_at(start - 0.5 / recording.rate) : history.index_at(end)]
        for history in (recording.histories["truth"], recording.histories["sensors"])
    )
    count = min(len(truth), len(sensors))
    if count < 3 or not np.array_equal(truth["tick"][:count], sensors["tick"][:count]):
        return None
    truth = truth[:count]
    setpoint = sensors["setpoint"][:count]
    position_step = (setpoint["position"][1] - setpoint["position"][0]).round(6)
    yaw_step = round(setpoint["yaw"][1] - setpoint["yaw"][0], 6)
    if position_step.any():
        size = ", ".join(
            f"{axis} {d:+.3g} m" for axis, d in zip("xyz", position_step, strict=True) if d
        )
        y = truth["position"][1:] @ position_step / (position_step @ position_step)
    elif yaw_step:
        size = f"yaw {np.degrees(yaw_step):+.3g}°"
        y = np.unwrap(np.radians(euler_degrees(truth["attitude"][1:])[:, 2])) / yaw_step
    else:
        return None
    t = truth["t"][1:] - start
    y = y - y[0]
    if not np.isfinite(y).all():
        return None
    stride = len(t) // _MAX_POINTS + 1
    gains = recording.gains_at(start)
    return StepResponse(start, size, gains, t[::stride].copy(), y[::stride].copy(), measure(t, y))
