"""Fits a path with continuous snap to timed positions.

A few keyframes are interpolated. A dense track, which may be noisy, gets a smoothing spline.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.interpolate import BSpline, make_interp_spline
from scipy.linalg import solveh_banded

from rotorloop.geometry.vector import Floats
from rotorloop.guidance.missions.curve import ORDERS, Curve, distance_from_leg, join, lengths
from rotorloop.guidance.missions.limits.checks import GROUND_LEVEL, Where
from rotorloop.guidance.missions.limits.envelope import envelope_of
from rotorloop.guidance.segment import TERMS
from rotorloop.scenario.errors import warn
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.performance import angular_acceleration_limits

_DEGREE = 5  # the lowest with continuous snap
_NOISE_WINDOW = 7  # rows; the fewest from which noise can be estimated
_FEW_ROWS = 20  # with fewer, rows count as keyframes from _MAX_NOISY_STEP apart
_KEYFRAME_STEP = 1.0  # s; rows this far apart are keyframes
_MAX_NOISY_STEP = 0.3  # s; in rows any farther apart, noise cannot be separated from motion
_MIN_KNOT_STEP = 0.04  # s
_MAX_LAG = 1.0  # s; the time constant of the strongest smoothing
_ROUGH_TOLERANCE = 2e-3  # m RMS; a track that is too rough for the rotors may always move so far
_WARNING_SHIFT = 0.05  # m; smoothing that moves a point farther gets a warning


def fit_track(
    scenario: Scenario, times: Floats, points: Floats, where: Where, tolerance: float = 0.0
) -> Curve:
    """Return a curve through or near `points`, which is (n, 4): x, y, z and yaw.

    A track that is too rough to fly may be moved by `tolerance`, in m RMS, whatever its noise.
    """
    noise = scenario.mission.smoothing
    step = float(np.median(np.diff(times)))
    is_sparse = step >= (_MAX_NOISY_STEP if len(times) < _FEW_ROWS else _KEYFRAME_STEP)
    if len(times) < _NOISE_WINDOW or (is_sparse and not noise):
        z_offset = (scenario.mission.offset or (0.0, 0.0, 0.0))[2]
        return _interpolate_keyframes(
            times, points, -z_offset if scenario.has_ground else -math.inf
        )
    if noise is None:
        noise = _estimate_noise(times, points[:, :3]) if step < _MAX_NOISY_STEP else 0.0
        # Noise that is not white is larger than it seems from row to row.
        target_error = 1.02 * noise
        max_error = max(4 * noise, tolerance)
    else:
        target_error = max_error = noise
    # Smooth until the error reaches the noise, and further while the snap is too high to fly.
    max_snap = 2 * envelope_of(scenario).snap
    fits = _smoothing_splines(times, points, step)
    spline = next(fits)
    # Positions that were filtered before show no noise, but what is left still shakes the vehicle.
    rotors_snap = angular_acceleration_limits(scenario)[0] * scenario.world.gravity
    too_rough = lengths(spline(times, 4)[:, :3]).max() > 0.5 * rotors_snap > 0
    if too_rough and scenario.mission.smoothing is None:
        max_error = max(max_error, _ROUGH_TOLERANCE)
    for smoother in fits:
        error = math.sqrt(np.mean(lengths((smoother(times) - points)[:, :3]) ** 2))
        if error >= max_error:
            break
        if error > target_error and lengths(spline(times, 4)[:, :3]).max() < max_snap:
            break
        spline = smoother
    shifts = lengths((spline(times) - points)[:, :3])
    if scenario.mission.smoothing is None and shifts.max() > _WARNING_SHIFT:
        warn(
            f"{where(int(shifts.argmax()))}: smoothing the positions moved this one by "
            f"{shifts.max():.2g} m, and all by {math.sqrt(np.mean(shifts**2)):.2g} m RMS; "
            "mission.smoothing sets that RMS"
        )
    return _to_curve(spline)


def _interpolate_keyframes(times: Floats, points: Floats, ground: float) -> Curve:
    """Return a curve that interpolates the keyframes, from rest to rest.

    The curve also stops at both ends of a leg on which it waits, would overshoot widely, or would
    go under the ground.
    """
    positions = points[:, :3]
    leg_lengths = lengths(np.diff(positions, axis=0))
    stops = np.zeros(len(times), dtype=bool)
    stops[[0, -1]] = True
    needs_stop = leg_lengths == 0
    while True:
        stops[:-1] |= needs_stop
        stops[1:] |= needs_stop
        runs = [slice(a, b + 1) for a, b in itertools.pairwise(np.flatnonzero(stops))]
        splines = [_rest_to_rest(times[run], points[run]) for run in runs]
        samples = np.concatenate(
            [
                spline(np.linspace(times[run][:-1], times[run][1:], 17))[..., :3]
                for spline, run in zip(splines, runs, strict=True)
            ],
            axis=1,
        )
        needs_stop = (
            distance_from_leg(samples, positions[:-1], positions[1:]).max(0) > 0.75 * leg_lengths
        )
        needs_stop |= samples[..., 2].min(axis=0) < ground - GROUND_LEVEL / 10
        needs_stop &= ~(stops[:-1] & stops[1:])
        if not needs_stop.any():
            return join([_to_curve(spline) for spline in splines])


def _rest_to_rest(times: Floats, points: Floats) -> BSpline[np.float64]:
    """Return the interpolating spline whose derivatives are zero at both ends."""
    # Two more knots at each end make room for zero jerk and snap there.
    extra_knots = np.interp(
        [0.2, 0.4, len(times) - 1.4, len(times) - 1.2], range(len(times)), times
    )
    at_rest: Any = [(order, np.zeros(4)) for order in range(1, ORDERS)]
    knots = np.pad(np.union1d(times, extra_knots), _DEGREE, mode="edge")
    return make_interp_spline(times, points, _DEGREE, knots, bc_type=(at_rest, at_rest))


def _estimate_noise(times: Floats, positions: Floats) -> float:
    """Estimate the RMS norm of the white noise in `positions`.

    This uses sixth divided differences, which are nearly zero for smooth motion.
    """
    windows = sliding_window_view(times, _NOISE_WINDOW)
    weights = np.ones_like(windows)
    for i, j in itertools.permutations(range(_NOISE_WINDOW), 2):
        weights[:, i] /= windows[:, i] - windows[:, j]
    weights /= lengths(weights)[:, None]
    neighbours = sliding_window_view(positions - positions[0], _NOISE_WINDOW, axis=0)
    return math.sqrt(np.mean(lengths(np.einsum("nk,nak->na", weights, neighbours)) ** 2))


def _smoothing_splines(times: Floats, points: Floats, step: float) -> Iterator[BSpline[np.float64]]:
    """Yield ever smoother splines. Each minimizes squared error plus weighted squared jerk."""
    spacing = max(_MIN_KNOT_STEP, step / 2)
    breaks = [0.0]
    for time in times[times < times[-1] - spacing].tolist():
        if time - breaks[-1] > 0.99 * spacing:
            breaks.append(time)
    edges = np.array([*breaks, times[-1]])
    # Knots go on past the ends, since bunching them there would spoil the conditioning.
    beyond = spacing * np.arange(1, _DEGREE + 1)
    knots = np.concatenate([-beyond[::-1], edges, edges[-1] + beyond])
    design = BSpline.design_matrix(times, knots, _DEGREE)
    nodes, weights = np.polynomial.legendre.leggauss(3)
    half_widths = np.diff(edges)[:, None] / 2
    jerk = BSpline.design_matrix(
        (edges[:-1, None] + half_widths * (nodes + 1)).ravel(), knots[3:-3], 2
    )
    for degree in (3, 4, 5):  # from a spline's coefficients to those of its derivative
        inner = knots[6 - degree : len(knots) - 6 + degree]
        rates = degree / (inner[degree:] - inner[:-degree])
        shape = (len(rates), len(rates) + 1)
        jerk = jerk @ sparse.diags_array([-rates, rates], offsets=[0, 1], shape=shape)
    roughness = jerk.T @ sparse.diags_array((half_widths * weights).ravel()) @ jerk
    fit, penalty = (
        np.array([np.pad(matrix.diagonal(k), (0, k)) for k in range(_DEGREE + 1)])
        for matrix in (design.T @ design, roughness)
    )
    centre = points.mean(axis=0)
    target = design.T @ (points - centre)
    lag = max(step, _MIN_KNOT_STEP) / 20
    while True:
        coefficients = solveh_banded(fit + lag**6 / step * penalty, target, lower=True)
        yield BSpline(knots, coefficients + centre, _DEGREE)
        lag *= 1.15
        if lag > max(_MAX_LAG, 3 * step):
            return


def _to_curve(spline: BSpline[np.float64]) -> Curve:
    """Convert a spline to a `Curve`."""
    breaks = spline.t[_DEGREE:-_DEGREE]
    coefficients = np.zeros((len(breaks) - 1, TERMS, 4))
    for power in range(_DEGREE + 1):
        coefficients[:, power] = spline(breaks[:-1], power) / math.factorial(power)
    return Curve(np.diff(breaks), coefficients)
