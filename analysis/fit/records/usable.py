"""Decides which rows a fit can use, and says why it cannot use the others."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from rotorloop.analysis.fit.records.clean import NAMES
from rotorloop.analysis.fit.records.contact import Contact
from rotorloop.analysis.fit.records.record import near, noise_of_mean
from rotorloop.geometry.masks import Mask, runs
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.flight_logs.signals import LoggedSeries, Signal

MAX_MISMATCH = 4.0  # m/s^2; between the specific force and the change in velocity

_MISMATCH_WINDOW = 0.5  # s
_IMPACT_MARGIN = 0.15  # s; a spike of the IMU may be an impact, which builds up and rings
_IMU: tuple[Signal, ...] = ("angular_velocity", "specific_force")
# A row is not usable while one of these has a gap or a glitch. The others are interpolated.
_ESSENTIAL: tuple[Signal, ...] = (*_IMU, "commands", "rotors", "velocity", "attitude")


def velocity_mismatch(t: Floats, velocity: Floats, acceleration: Floats) -> Floats:
    """Return by how much the acceleration differs from the change in velocity, around each row.

    What the accelerometer's noise can explain is not counted.
    """
    drift = LoggedSeries(t, cumulative_trapezoid(acceleration, t, axis=0, initial=0) - velocity)
    start, stop = (np.clip(t + side * _MISMATCH_WINDOW / 2, t[0], t[-1]) for side in (-1, 1))
    mismatch = np.linalg.norm(drift.at(stop) - drift.at(start), axis=1) / (stop - start)
    noise = noise_of_mean(acceleration, _MISMATCH_WINDOW / drift.period)
    return np.asarray(np.maximum(mismatch - 2 * noise, 0.0))


def usable_rows(
    t: Floats,
    step: float,
    contact: Contact,
    signals: dict[Signal, LoggedSeries],
    glitches: dict[Signal, Floats],
    mismatch: Floats,
    notes: list[str],
) -> Mask:
    """Mark the rows that a fit can use, and add a note on each reason to leave rows out."""
    usable = ~contact.grounded
    if contact.grounded.any():
        flights = len(runs(usable))
        around = f", around {flights} flights" if flights > 1 else ""
        notes.append(f"Left out {contact.grounded.sum() * step:.1f} s on the ground{around}.")

    def leave_out(rows: Mask, reason: str) -> None:
        rows = rows & usable
        usable[rows] = False
        if rows.any():
            notes.append(left_out_note(rows, t - t[0], step, reason))

    for name in glitches:
        if name in _ESSENTIAL and name in signals:
            rows = np.zeros(len(t), bool)
            inside = glitches[name][(t[0] <= glitches[name]) & (glitches[name] <= t[-1] + step)]
            rows[np.minimum(np.searchsorted(t, inside - step / 2), len(t) - 1)] = True
            margin = max(signals[name].period, _IMPACT_MARGIN if name in _IMU else 0.0)
            cause = "impacts or glitches" if name in _IMU else "glitches"
            leave_out(near(rows, max(1, round(margin / step))), f"of {cause} in the {NAMES[name]}")
    leave_out(
        contact.held, "in which the rotors do not explain the force (held, tethered, fast air)"
    )
    leave_out(mismatch > MAX_MISMATCH, "in which the velocity and the accelerometer disagree")
    before_gap = np.diff(t, append=t[-1]) > 1.5 * step
    leave_out(near(before_gap | np.roll(before_gap, 1), 1), "beside gaps in the log")
    for name in _ESSENTIAL[1:]:
        if name in signals:
            leave_out(near(~signals[name].covers(t), 1), f"without the {NAMES[name]}")
    return usable


def left_out_note(rows: Mask, t: Floats, step: float, reason: str) -> str:
    """Return a sentence on how long `rows` last, and where in the times `t` they begin."""
    starts = [f"{t[run.start]:.2f}" for run in runs(rows)]
    more = f" and {len(starts) - 4:,} more places" if len(starts) > 4 else ""
    return f"Left out {rows.sum() * step:.2f} s {reason}, at {', '.join(starts[:4])} s{more}."
