"""Cuts a mission short, so that it stops on its own path before it leaves the geofence."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rotorloop.geometry.vector import Floats
from rotorloop.guidance.missions.curve import (
    ORDERS,
    compose,
    hold,
    interpolate_states,
    lengths,
    ramp,
)
from rotorloop.guidance.missions.limits.checks import GROUND_LEVEL
from rotorloop.guidance.missions.limits.envelope import BANDWIDTH, envelope_of
from rotorloop.guidance.missions.sampling import Trajectory
from rotorloop.guidance.segment import Segment
from rotorloop.scenario.clearances import Fence, geofence, stopping_fence
from rotorloop.scenario.fields import MAX_DURATION
from rotorloop.scenario.model import Scenario

_SAMPLES, _SAMPLES_PER_PERIOD = 17, 1441  # of a segment
_REST = 0.1  # s; the length of a mission that cannot start
_BRAKING_TIMES = 1.2 ** np.arange(36)  # s; tried in this order
_PIECE_TIME = 0.1  # s
_MAX_PIECES = 1000


def stop_before_fence(scenario: Scenario, segments: Sequence[Segment]) -> list[Segment] | None:
    """Return the mission up to a stop inside the geofence, or None if it never leaves it."""
    fence = geofence(scenario)
    if not segments or min(fence) == math.inf:
        return None
    mission = Trajectory(segments)
    times = _sample_times(scenario, mission)
    positions = mission.at(times)
    outside = _outside(scenario, fence, positions)
    if not outside.any():
        return None
    inner = stopping_fence(scenario)
    inside = np.flatnonzero(~_outside(scenario, inner, positions[: outside.argmax()]))
    if not len(inside):
        return hold(positions[0], _REST).segments()
    end, beyond = times[inside[-1] : inside[-1] + 2]
    for _ in range(3):
        finer = np.linspace(end, beyond, 65)
        first_out = max(int(_outside(scenario, inner, mission.at(finer)).argmax()), 1)
        end, beyond = finer[first_out - 1 : first_out + 1]
    if end < 1e-3:
        return hold(positions[0], _REST).segments()
    clock, progress = _braking(scenario, mission, end)
    stop = interpolate_states(clock, compose(mission.states(progress[:, 0]), progress))
    begin = progress[0, 0]
    kept = list(segments[: np.searchsorted(mission.starts, begin)])
    if kept:
        kept[-1] = _shortened(kept[-1], begin - mission.starts[len(kept) - 1])
    return kept + stop.segments()


def _sample_times(scenario: Scenario, mission: Trajectory) -> Floats:
    """Return rising times that cover every place that the mission visits."""
    spans = np.where(
        np.isinf(mission.durations), scenario.duration or MAX_DURATION, mission.durations
    )
    spans = np.where(mission.moves, spans, np.minimum(spans, mission.periods))
    fractions = np.linspace(0, 1, _SAMPLES_PER_PERIOD if mission.periods.any() else _SAMPLES)
    return np.asarray(mission.starts[:, None] + spans[:, None] * fractions).ravel()


def _outside(scenario: Scenario, fence: Fence, positions: Floats) -> NDArray[np.bool_]:
    radius = lengths(positions[:, :2] - scenario.initial.position[:2])
    return np.asarray((radius > fence.radius) | (positions[:, 2] > fence.ceiling))


def _braking(scenario: Scenario, mission: Trajectory, end: float) -> tuple[Floats, Floats]:
    """Return times, and the mission's time and its derivatives at them, for a stop at `end`.

    If the mission is too short for the whole of the braking, it starts part of the way through.
    """
    for duration in _BRAKING_TIMES:
        span = duration
        if duration / 2 > end:
            low = 0.0
            for _ in range(40):
                middle = (low + span) / 2
                too_long = ramp(np.array([middle]), duration)[0, 0] > end
                low, span = (low, middle) if too_long else (middle, span)
        pieces = min(math.ceil(span / _PIECE_TIME), _MAX_PIECES)
        clock = np.linspace(0.0, span, 4 * pieces + 1)
        progress = ramp(span - clock, duration) * -((-1.0) ** np.arange(ORDERS))
        progress[:, 0] = np.maximum(progress[:, 0] + end, 0.0)
        if duration / 2 > end:
            progress[0, 0] = 0.0
        states = mission.states(progress[:, 0])
        envelope = envelope_of(scenario, max(states[:, 0, 2].min(), GROUND_LEVEL))
        scales = envelope.accelerations * np.array([[1.0], [BANDWIDTH]])
        # Where the mission itself is over a limit, the braking must only add nothing to it.
        allowed = np.maximum(1.0001 * lengths(states[:, 2:4, :3] / scales), 0.99)
        if (lengths(compose(states, progress)[:, 2:4, :3] / scales) <= allowed).all():
            break
    return clock[::4], progress[::4]


def _shortened(segment: Segment, duration: float) -> Segment:
    return Segment(
        duration=duration,
        position=segment.position,
        amplitude=segment.amplitude,
        frequency=segment.frequency,
        phase=segment.phase,
        angles=segment.angles,
    )
