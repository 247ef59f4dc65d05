"""Finds the samples of a signal that no real vehicle can have given."""

import numpy as np
from scipy.ndimage import median_filter

from rotorloop.geometry.masks import Mask, runs
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.flight_logs.signals import STANDARD_GRAVITY, LoggedSeries, Signal

_WINDOW = 9  # samples; a glitch may last for under half of it
_SPREADS = 10  # a glitch is this many times further off than nine in ten of the samples
_MIN_RESET = 0.05  # m
# For each signal: the least departure from its neighbours that is a glitch, and its largest value.
_BOUNDS: dict[Signal, tuple[float, float]] = {
    "angular_velocity": (3.0, 100.0),
    "specific_force": (STANDARD_GRAVITY, 50 * STANDARD_GRAVITY),
    "commands": (np.inf, 1.05),  # they may jump
    "rotors": (np.inf, np.inf),  # each tachometer is checked against the others
    "voltage": (1.0, 1e3),
    "current": (np.inf, 1e4),
    "position": (0.3, 1e7),
    "velocity": (1.0, 340.0),
    "attitude": (0.1, 1.1),
    "wind": (5.0, 340.0),
}


def find_glitches(name: Signal, signal: LoggedSeries) -> Mask:
    """Mark the samples that are out of range, or far from those on both sides of them."""
    least, largest = _BOUNDS[name]
    values = np.clip(signal.values, -2 * largest, 2 * largest)
    wrong = (np.abs(values) > largest).any(axis=1)
    if name == "attitude":
        wrong |= np.abs(np.linalg.norm(values, axis=1) - 1) > 0.1
        rows, columns = np.triu_indices(4)
        values = values[:, rows] * values[:, columns]  # the same for q and -q
    return np.asarray(wrong | find_spikes(values, least, signal.period).any(axis=1))


def find_spikes(values: Floats, least: float, period: float) -> Mask:
    """Mark the values of each column that jump away from a running median by at least `least`.

    A real manoeuvre is a spike to a slow log, so `least` grows with the `period` of the samples.
    """
    spikes = np.zeros(values.shape, bool)
    for column, marks in zip(values.T, spikes.T, strict=True):
        departure = np.abs(column - median_filter(column, _WINDOW, mode="mirror"))
        limit = max(least * max(1.0, period / 0.01), _SPREADS * np.percentile(departure, 90))
        for run in runs(departure > limit):
            steps = np.diff(column[max(run.start - 1, 0) : run.stop + 1])
            marks[run] = np.abs(steps).max() > limit  # a real peak builds up
    return spikes


def without_resets(position: LoggedSeries, velocity: LoggedSeries | None) -> LoggedSeries:
    """Return the positions without the jumps by which an estimator resets them."""
    steps, durations = np.diff(position.values, axis=0), np.diff(position.t)[:, None]
    if velocity:
        expected = velocity.at(position.t[:-1] + durations[:, 0] / 2) * durations
    else:
        expected = median_filter(steps / durations, (5, 1), mode="mirror") * durations
    surplus = np.linalg.norm(steps - expected, axis=1)
    limit = max(_MIN_RESET, _SPREADS * np.percentile(surplus, 90))
    is_reset = (surplus > limit) & ~position.gaps
    jumps = np.cumsum((steps - expected) * is_reset[:, None], axis=0)
    return LoggedSeries(position.t, position.values - np.vstack([np.zeros(3), jumps]))
