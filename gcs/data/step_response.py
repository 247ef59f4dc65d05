"""Finds the operator's steps in a flight, and measures the answer to each."""

from typing import NamedTuple

import numpy as np

from rotorloop.gcs.data.recording import GainValues, Recording
from rotorloop.gcs.data.rotations import euler_degrees
from rotorloop.geometry.vector import Floats

WATCHED = 8.0  # s after a step, unless something else happens sooner
BAND = 0.02  # of the step
_STAYS = 0.5  # s in the band before it counts as settled


class StepMetrics(NamedTuple):
    rise: float | None  # s from 10% to 90%
    overshoot: float  # a share of the step
    settling: float | None  # s until it stays within BAND

    def words(self) -> list[str]:
        rise, settling = (f"{s:.3f} s" if s is not None else "not reached" for s in self[::2])
        return [rise, f"{self.overshoot:.1%}", settling]


class Response(NamedTuple):
    start: float  # s
    size: str  # such as "x +0.5 m"
    gains: GainValues
    t: Floats  # s since the step
    y: Floats  # how far the vehicle has truly moved, as a share of the step
    figures: StepMetrics


def measure(t: Floats, y: Floats) -> StepMetrics:
    def reaches(level: float) -> float:
        i = int(np.argmax(y >= level))
        return float(np.interp(level, y[i - 1 : i + 1], t[i - 1 : i + 1]) if i else t[0])

    outside = np.flatnonzero(np.abs(y - 1) > BAND)
    last = float(t[min(outside[-1] + 1, len(t) - 1)] if len(outside) else t[0])
    return StepMetrics(
        rise=reaches(0.9) - reaches(0.1) if y.max() >= 0.9 else None,
        overshoot=max(float(y.max()) - 1, 0.0),
        settling=last if t[-1] - last >= _STAYS else None,
    )


class Steps:
    """Each response is kept once it is over, so it outlives the rows that it was measured on."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._over: dict[float, Response | None] = {}

    def responses(self) -> list[Response]:
        recording, found = self._recording, []
        upsets = [e for e in recording.events if e["kind"] in ("command", "fault", "failsafe")]
        for start in sorted({e["t"] for e in upsets if e["text"].startswith("step (")}):
            if start in self._over:
                found.append(self._over[start])
                continue
            later = [e["t"] for e in upsets if e["t"] > start and "refused" not in e["text"]]
            end = min([start + WATCHED, *later])
            found.append(_respond(recording, start, end))
            if recording.end > end + 1:
                self._over[start] = found[-1]
        return [response for response in found if response]


def _respond(recording: Recording, start: float, end: float) -> Response | None:
    if not {"truth", "sensors"} <= recording.histories.keys():
        return None
    truth, sensors = (
        history.rows[history.index_at(start - 0.5 / recording.rate) : history.index_at(end)]
        for history in (recording.histories["truth"], recording.histories["sensors"])
    )
    count = min(len(truth), len(sensors))
    if count < 3 or not np.array_equal(truth["tick"][:count], sensors["tick"][:count]):
        return None
    truth, setpoint = truth[:count], sensors["setpoint"][:count]
    jump = (setpoint["position"][1] - setpoint["position"][0]).round(6)
    turn = round(setpoint["yaw"][1] - setpoint["yaw"][0], 6)
    if jump.any():
        size = ", ".join(f"{axis} {d:+.3g} m" for axis, d in zip("xyz", jump, strict=True) if d)
        y = truth["position"][1:] @ jump / (jump @ jump)
    elif turn:
        size = f"yaw {np.degrees(turn):+.3g}°"
        y = np.unwrap(np.radians(euler_degrees(truth["attitude"][1:])[:, 2])) / turn
    else:
        return None
    t, y = truth["t"][1:] - start, y - y[0]
    if not np.isfinite(y).all():
        return None
    every = len(t) // 1000 + 1
    gains = recording.gains_at(start)
    return Response(start, size, gains, t[::every].copy(), y[::every].copy(), measure(t, y))
