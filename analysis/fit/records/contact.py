"""Finds when something other than the rotors and the air acts on the vehicle."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from rotorloop.analysis.fit.records.record import MIN_ROWS, near, noise_of_mean
from rotorloop.geometry.masks import Mask, runs
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.flight_logs.signals import STANDARD_GRAVITY

_MOVING_SPEED = 0.3  # m/s; any faster, the vehicle is not standing on the ground
_HAND_SPEED = 2.0  # m/s; any faster, it is not held, and the air changes the thrust
_MOTOR_LAG = 0.06  # s; typical
_STANDING_WINDOW, _HELD_WINDOW = 0.1, 1.0  # s; over which forces are averaged
_STANDING_RATIO, _HELD_RATIO = 1.25, 1.4  # between the force and what the rotors can give
_CRASHED_RATIO = 2.5  # likewise, at any speed
_MIN_FLIGHT = 1.0  # s; anything shorter between two contacts is a bounce
_MARGIN = 0.3  # s; around a contact, in which the legs may still touch


class Contact(NamedTuple):
    """Masks of rows."""

    standing: Mask  # at rest on the ground
    grounded: Mask  # standing, with the motors off, or just before or after that
    held: Mask  # the rotors do not explain the force, as when a hand or a tether holds it


def effort_of_commands(commands: Floats, voltage: Floats | None, step: float) -> Floats:
    """Return a rough measure of each rotor's speed, from its command."""
    drive = commands if voltage is None else commands * voltage[:, None]
    decay = np.exp(-step / _MOTOR_LAG)
    return np.asarray(lfilter([1 - decay], [1, -decay], drive - drive[0], axis=0) + drive[0])


def find_contact(
    step: float,
    force: Floats,
    effort: Floats,
    is_exact: bool,
    velocity: Floats | None,
    landed: Mask,
) -> Contact:
    """Find the rows in which the specific force is not what the rotors give.

    `effort` is in proportion to the rotors' speeds if `is_exact`. If not, it comes from commands,
    and the thrust is only known to lie between its first and second power.
    """
    squared = np.mean(effort**2, axis=1)
    top = np.percentile(squared[~landed], 99) if not landed.all() else 0.0
    stopped = landed | (squared <= 0.002 * top)
    speed = np.zeros(len(force)) if velocity is None else np.linalg.norm(velocity, axis=1)
    flying = ~stopped & (speed > _MOVING_SPEED) & (squared > 0.1 * top)
    if flying.sum() < MIN_ROWS:
        flying = ~stopped & (squared >= 0.3 * top)
    lift = force[:, 2] / STANDARD_GRAVITY
    flying &= _average(lift, _STANDING_WINDOW / step) > 0.1
    if flying.sum() < 2:
        everywhere = np.ones(len(force), bool)
        return Contact(everywhere, everywhere, ~everywhere)
    load = squared * np.median(_average(lift, _STANDING_WINDOW / step)[flying] / squared[flying])
    # Both are in weights, and the curves cross at the usual lift.
    other = load if is_exact else np.sqrt(load * np.median(load[flying]))
    least, most = np.minimum(load, other), np.maximum(load, other)

    rows = _STANDING_WINDOW / step
    is_at_rest = np.abs(np.linalg.norm(_average(force, rows), axis=1) / STANDARD_GRAVITY - 1) < 0.1
    unexplained = _average(lift, rows) > _STANDING_RATIO * _average(most, rows)
    standing = (speed <= _MOVING_SPEED) & is_at_rest & (unexplained | stopped)
    for run in runs(standing):
        standing[run] = run.stop - run.start >= rows or run.start == 0 or run.stop == len(force)
    # After a crash the estimated velocity is wrong, but the rotors are far too slow to fly.
    grounded = standing | landed
    for run in runs(_average(lift, rows) > np.maximum(_CRASHED_RATIO * _average(most, rows), 0.7)):
        grounded[run] |= (run.stop - run.start) * step > _MIN_FLIGHT
    for run in runs(stopped):  # a pilot may also stop the motors for a moment in the air
        if grounded[run].any() or (run.stop - run.start) * step > _MIN_FLIGHT:
            grounded[run] = True
    for run in runs(~grounded):
        if run.start > 0 and run.stop < len(force) and (run.stop - run.start) * step < _MIN_FLIGHT:
            grounded[run] = True
    margin = max(2, round(_MARGIN / step))
    grounded = near(grounded, margin)
    grounded[:-margin] |= grounded[margin:].copy()  # a touchdown takes a while to settle

    rows = _HELD_WINDOW / step
    felt, least, most = (_average(x * ~grounded, rows) for x in (lift, least, most))
    is_slow = ~near(speed > _HAND_SPEED, round(rows / 2))
    noise = 2 * noise_of_mean(lift[flying], rows)  # vibration aliases in a slow log
    is_off = (felt - noise > _HELD_RATIO * most) | (felt + noise < least / _HELD_RATIO)
    held = ((is_slow & is_off) | (is_exact & stopped & (lift > 0.5))) & ~grounded
    return Contact(standing, grounded, near(held, round(rows / 2)) & ~grounded)


def _average(values: Floats, rows: float) -> Floats:
    return np.asarray(uniform_filter1d(values, max(1, round(rows)), axis=0, mode="reflect"))
