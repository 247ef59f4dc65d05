"""Fits a path, smooth to snap, to timed positions: through a few, or among many noisy ones."""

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
from rotorloop.guidance.missions.checks import GROUND_LEVEL, Where, warn
from rotorloop.guidance.missions.curve import ORDERS, Curve, distance_from_leg, join, lengths
from rotorloop.guidance.missions.envelope import envelope_of
from rotorloop.guidance.segment import TERMS
from rotorloop.scenario.model import Scenario

_DEGREE = 5  # the lowest with continuous snap
_WINDOW = 7  # rows; it takes so many to tell noise
_FEW_ROWS = 20
_KEYFRAME_STEP = 1.0  # s
_NOISY_STEP = 0.3  # s; in rows any farther apart, noise cannot be told from motion
_KNOT_STEP = 0.04  # s
_LONGEST_LAG = 1.0  # s; the time constant of the strongest smoothing
_NOTABLE = 0.05  # m


def fit_track(scenario: Scenario, times: Floats, points: Floats, where: Where) -> Curve:
    """`points` is (n, 4): x, y, z and yaw."""
    noise, step = scenario.mission.smoothing, float(np.median(np.diff(times)))
    apart = step >= (_NOISY_STEP if len(times) < _FEW_ROWS else _KEYFRAME_STEP)
    if len(times) < _WINDOW or (apart and not noise):
        rise = (scenario.mission.offset or (0.0, 0.0, 0.0))[2]
        return _through_keyframes(times, points, -rise if scenario.has_ground else -math.inf)
    if noise is None:
        noise = _noise(times, points[:, :3]) if step < _NOISY_STEP else 0.0
        # Noise that is not white is larger than it seems from row to row.
        usual, most = 1.02 * noise, 4 * noise
    else:
        usual = most = noise
    rough = 2 * envelope_of(scenario).snap
    fits = _smoothed(times, points, step)
    spline = next(fits)
    for smoother in fits:
        error = math.sqrt(np.mean(lengths((smoother(times) - points)[:, :3]) ** 2))
        if error >= most or (error > usual and lengths(spline(times, 4)[:, :3]).max() < rough):
            break
        spline = smoother
    moved = lengths((spline(times) - points)[:, :3])
    if scenario.mission.smoothing is None and moved.max() > _NOTABLE:
        warn(
            f"{where(int(moved.argmax()))}: smoothing the positions moved this one by "
            f"{moved.max():.2g} m, and all by {math.sqrt(np.mean(moved**2)):.2g} m RMS; "
            "mission.smoothing sets that RMS"
        )
    return _pieces(spline)


def _through_keyframes(times: Floats, points: Floats, ground: float) -> Curve:
    """From rest to rest, stopping also where the path waits, or would swing wide or dig in."""
    positions = points[:, :3]
    legs = lengths(np.diff(positions, axis=0))
    stops = np.zeros(len(times), dtype=bool)
    stops[[0, -1]] = True
    astray = legs == 0
    while True:
        stops[:-1] |= astray
        stops[1:] |= astray
        runs = [slice(a, b + 1) for a, b in itertools.pairwise(np.flatnonzero(stops))]
        splines = [_rest_to_rest(times[run], points[run]) for run in runs]
        samples = np.concatenate(
            [
                spline(np.linspace(times[run][:-1], times[run][1:], 17))[..., :3]
                for spline, run in zip(splines, runs, strict=True)
            ],
            axis=1,
        )
        astray = distance_from_leg(samples, positions[:-1], positions[1:]).max(0) > 0.75 * legs
        astray |= samples[..., 2].min(axis=0) < ground - GROUND_LEVEL / 10
        astray &= ~(stops[:-1] & stops[1:])
        if not astray.any():
            return join([_pieces(spline) for spline in splines])


def _rest_to_rest(times: Floats, points: Floats) -> BSpline[np.float64]:
    # Two more knots at each end make room for zero jerk and snap there.
    spare = np.interp([0.2, 0.4, len(times) - 1.4, len(times) - 1.2], range(len(times)), times)
    rest: Any = [(order, np.zeros(4)) for order in range(1, ORDERS)]
    knots = np.pad(np.union1d(times, spare), _DEGREE, mode="edge")
    return make_interp_spline(times, points, _DEGREE, knots, bc_type=(rest, rest))


def _noise(times: Floats, positions: Floats) -> float:
    """The RMS length of white noise, from sixth divided differences, which smooth motion lacks."""
    windows = sliding_window_view(times, _WINDOW)
    weights = np.ones_like(windows)
    for i, j in itertools.permutations(range(_WINDOW), 2):
        weights[:, i] /= windows[:, i] - windows[:, j]
    weights /= lengths(weights)[:, None]
    neighbours = sliding_window_view(positions - positions[0], _WINDOW, axis=0)
    return math.sqrt(np.mean(lengths(np.einsum("nk,nak->na", weights, neighbours)) ** 2))


def _smoothed(times: Floats, points: Floats, step: float) -> Iterator[BSpline[np.float64]]:
    """Ever smoother splines: each has the least squared error plus a weight of squared jerk."""
    spacing = max(_KNOT_STEP, step / 2)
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
    halves = np.diff(edges)[:, None] / 2
    jerk = BSpline.design_matrix((edges[:-1, None] + halves * (nodes + 1)).ravel(), knots[3:-3], 2)
    for degree in (3, 4, 5):  # from a spline's coefficients to those of its derivative
        inner = knots[6 - degree : len(knots) - 6 + degree]
        rates = degree / (inner[degree:] - inner[:-degree])
        shape = (len(rates), len(rates) + 1)
        jerk = jerk @ sparse.diags_array([-rates, rates], offsets=[0, 1], shape=shape)
    roughness = jerk.T @ sparse.diags_array((halves * weights).ravel()) @ jerk
    fit, penalty = (
        np.array([np.pad(matrix.diagonal(k), (0, k)) for k in range(_DEGREE + 1)])
        for matrix in (design.T @ design, roughness)
    )
    centre = points.mean(axis=0)
    target, lag = design.T @ (points - centre), max(step, _KNOT_STEP) / 20
    while True:
        coefficients = solveh_banded(fit + lag**6 / step * penalty, target, lower=True)
        yield BSpline(knots, coefficients + centre, _DEGREE)
        if (lag := 1.15 * lag) > max(_LONGEST_LAG, 3 * step):
            return


def _pieces(spline: BSpline[np.float64]) -> Curve:
    breaks = spline.t[_DEGREE:-_DEGREE]
    coefficients = np.zeros((len(breaks) - 1, TERMS, 4))
    for power in range(_DEGREE + 1):
        coefficients[:, power] = spline(breaks[:-1], power) / math.factorial(power)
    return Curve(np.diff(breaks), coefficients)
