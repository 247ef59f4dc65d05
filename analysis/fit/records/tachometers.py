"""Finds the rotor speeds that a faulty tachometer gave."""

import itertools

import numpy as np

from rotorloop.geometry.masks import Mask, runs
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.flight_logs.glitches import find_spikes
from rotorloop.scenario.flight_logs.signals import LoggedSeries

_MAX_WRONG = 0.1  # of the time in flight; a tachometer that is wrong for longer is not used at all
_STEADY_RATIO = 1.6  # no rotor is this much faster or slower than the others for a whole flight
_JUMPED_RATIO = 1.3  # nor this much after a jump that no motor can make
_STUCK_TIME = 1.0  # s


def check_tachometers(rotors: LoggedSeries, commands: LoggedSeries | None) -> tuple[Mask, Mask]:
    """Return which readings are wrong (n, 4), and which tachometers are faulty throughout (4,)."""
    speeds = rotors.values
    middle = np.median(speeds, axis=1)
    if commands:
        drive = commands.at(rotors.t)
        level = drive.mean(axis=1)
    else:
        drive, level = np.ones_like(speeds), middle
    running = level > 0.4 * np.percentile(level, 95)
    typical = np.median(middle[running]) if running.any() else 0.0
    if typical == 0:
        return np.ones(speeds.shape, bool), np.ones(4, bool)
    wrong = find_spikes(speeds, 0.25 * typical, rotors.period)
    wrong |= speeds > 3 * np.percentile(middle[running], 99)
    for i in range(4):
        others = np.delete(speeds, i, axis=1)
        reference = np.median(others, axis=1)
        is_driven = running & (drive[:, i] > 0.5 * drive.mean(axis=1))
        wrong[:, i] |= is_driven & (speeds[:, i] <= 0.05 * reference)
        wrong[:, i] |= running & _stuck(speeds[:, i], reference, rotors.t)
        wrong[:, i] |= _miscounted(speeds[:, i], others, running, typical)
    return wrong, np.asarray(wrong[running].mean(axis=0) > _MAX_WRONG)


def _stuck(speed: Floats, reference: Floats, t: Floats) -> Mask:
    """Mark where a reading stays exactly the same, below its top, while the other rotors change."""
    stuck = np.zeros(len(speed), bool)
    for run in runs(np.diff(speed) == 0):
        if t[run.stop] - t[run.start] > _STUCK_TIME and run.stop - run.start > 5:
            is_saturated = speed[run.start] == speed.max() > speed.min()
            stuck[run.start : run.stop + 1] = (
                np.ptp(reference[run]) > 0.05 * np.mean(reference[run]) and not is_saturated
            )
    return stuck


def _miscounted(speed: Floats, others: Floats, running: Mask, typical: float) -> Mask:
    """Mark the parts, between jumps, in which a reading is far from those of the other rotors."""
    usual_change = np.median(np.percentile(np.abs(np.diff(others, axis=0)), 99, axis=0))
    jumps = np.flatnonzero(np.abs(np.diff(speed)) > max(0.25 * typical, 4 * usual_change)) + 1
    reference = np.median(others, axis=1)
    wrong = np.zeros(len(speed), bool)
    for start, stop in itertools.pairwise([0, *jumps, len(speed)]):
        rows = start + np.flatnonzero(running[start:stop] & (reference[start:stop] > 0))
        if len(rows):
            limit = _STEADY_RATIO if len(rows) > running.sum() / 2 else _JUMPED_RATIO
            wrong[rows] = not 1 / limit < np.median(speed[rows] / reference[rows]) < limit
    return wrong
