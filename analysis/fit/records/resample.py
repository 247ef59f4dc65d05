"""Puts signals of differing rates on one even time base."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from rotorloop.geometry.masks import runs
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.flight_logs.signals import LoggedSeries, Signal

_MAX_RATE = 550.0  # Hz; a faster log is thinned
_HOLD_RATE = 190.0  # Hz; slower commands are snapshots of a controller that ran faster


def time_base(gyro: LoggedSeries) -> tuple[Floats, float]:
    """Return even times that skip the gyro's gaps, and their step."""
    step = gyro.period * math.ceil(1 / (gyro.period * _MAX_RATE))
    steps = (gyro.t - gyro.t[0]) / step
    counts = [
        np.arange(math.ceil(steps[run.start] - 0.1), math.floor(steps[run.stop] + 0.1) + 1)
        for run in runs(~gyro.gaps)
    ]
    return gyro.t[0] + step * np.concatenate(counts), step


def resample(name: Signal, signal: LoggedSeries, t: Floats, step: float) -> Floats:
    """Return the signal at the times `t`, with no shift in time."""
    if name == "commands":
        return np.clip(_mean_commands(signal, t, step), 0.0, 1.0)
    if name == "attitude":
        flips = np.sum(signal.values[1:] * signal.values[:-1], axis=1) < 0
        signs = np.cumprod(np.append(1, np.where(flips, -1, 1)))
        attitude = LoggedSeries(signal.t, signal.values * signs[:, None]).at(t)
        return np.asarray(attitude / np.linalg.norm(attitude, axis=1, keepdims=True))
    if step > 1.5 * signal.period:  # or vibration would alias
        smooth = gaussian_filter1d(signal.values, 0.5 * step / signal.period, 0, mode="nearest")
        signal = LoggedSeries(signal.t, smooth)
    return signal.at(t)


def _mean_commands(commands: LoggedSeries, t: Floats, step: float) -> Floats:
    """Return the mean command over each step."""
    if commands.period > 1 / _HOLD_RATE:
        return commands.at(t + step / 2)  # holding a snapshot would add half a period of lag
    edges = np.concatenate([[min(t[0], commands.t[0]) - step], commands.t, [np.inf]])
    edges[-1] = max(t[-1], commands.t[-1]) + 2 * step
    areas = np.vstack([commands.values[0], commands.values]) * np.diff(edges)[:, None]
    integral = LoggedSeries(edges, np.vstack([np.zeros(4), np.cumsum(areas, axis=0)]))
    return (integral.at(t + step) - integral.at(t)) / step
