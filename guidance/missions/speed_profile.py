"""Flies a shape from rest to rest, about as fast as the limits allow.

Progress along the shape starts as the fastest profile with bounded acceleration. Samples of that
become the control points of a quintic B-spline, which is smooth to snap and no faster.
"""

import numpy as np
from scipy.interpolate import BSpline

from rotorloop.geometry.vector import Floats
from rotorloop.guidance.missions.curve import ORDERS, Curve, lengths, through
from rotorloop.guidance.missions.envelope import AGILITY, Envelope
from rotorloop.guidance.missions.shape import Shape
from rotorloop.guidance.transition import VERTICAL_SPEED

_STEP = 0.35  # s between the control points; it sets how fast the acceleration changes
_CRAWL = 0.3  # m/s
_SHARE = 0.68  # of the acceleration, each for turning and for changing speed
_DEGREE = 5
_MARGIN = 1.0001  # for peaks between samples


def fly_along(shape: Shape, legs: list[Envelope]) -> Curve:
    """`legs` holds the limits from each waypoint to the next."""
    speeds, accelerations = np.array(legs).T
    envelope = Envelope(float(speeds.max()), float(accelerations.max()))
    grid = _grid(shape, speeds)
    leg = shape.leg_at(grid)
    grid, limits = _widen(grid, _rate_limits(shape, grid, speeds[leg], accelerations[leg]))
    progress = _progress(grid, limits, accelerations[shape.leg_at(grid[:-1])])
    times = np.arange(2 * (len(progress.c) - _DEGREE) + 1) * _STEP / 2
    u, u1, u2, u3, u4 = (progress(times, order)[:, None] for order in range(ORDERS))
    p, p1, p2, p3, p4 = (shape.spline(u[:, 0], order) for order in range(ORDERS))
    velocity = p1 * u1
    acceleration = p2 * u1**2 + p1 * u2
    jerk = p3 * u1**3 + 3 * p2 * u1 * u2 + p1 * u3
    snap = p4 * u1**4 + 6 * p3 * u1**2 * u2 + p2 * (3 * u2**2 + 4 * u1 * u3) + p1 * u4
    states = np.stack([p, velocity, acceleration, jerk, snap], axis=1)
    states[[0, -1], 1:] = 0.0
    # A steady cruise needs one piece, however long it is.
    steady = np.abs(states[:, 2:]).max(axis=(1, 2)) < 1e-7
    steady[[0, -1]] = False
    keep = ~(steady & np.roll(steady, 1) & np.roll(steady, -1))
    states[steady, 2:] = 0.0
    curve = through(times[keep], states[keep])
    return curve.stretched(max(envelope.slowdown(curve) * _MARGIN, 1.0))


def _grid(shape: Shape, speeds: Floats) -> Floats:
    """Distances near enough to each other to resolve every corner and change of speed."""
    breaks = shape.spline.t[_DEGREE:-_DEGREE]
    speed = speeds[shape.leg_at(breaks[:-1])]
    counts = np.maximum(np.ceil(3 * np.diff(breaks) / (speed * _STEP)), 8)
    indices = np.append(0, np.cumsum(counts))
    share, span = np.modf(np.interp(np.arange(indices[-1] + 1), indices, range(len(breaks))))
    # Closest at the ends of a span, where the vehicle may be slow.
    return np.asarray(np.interp(span + np.sin(share * np.pi / 2) ** 2, range(len(breaks)), breaks))


def _rate_limits(shape: Shape, grid: Floats, speeds: Floats, accelerations: Floats) -> Floats:
    """The highest steady rate of progress at each distance of `grid`."""
    tangent = shape.spline(grid, 1)
    paces = [lengths(tangent) / speeds, np.abs(tangent[:, 2]) / VERTICAL_SPEED]
    for order, share in ((2, _SHARE), (3, AGILITY), (4, AGILITY**2)):
        limit = share * accelerations
        paces.append((lengths(shape.spline(grid, order)) / limit) ** (1 / order))
    return np.asarray(1 / np.max(paces, axis=0))


def _widen(grid: Floats, limits: Floats) -> tuple[Floats, Floats]:
    """Hold each low limit for as long as smoothing would wear away. This adds to the grid."""
    before, after = np.roll(limits, 1), np.roll(limits, -1)
    low = limits < 0.999999 * np.maximum(before, after)
    # The last, faint step of the smoothing matters only to a vehicle that is nearly at rest.
    reach = limits * _STEP * np.where(limits < _CRAWL, 3, 2)
    starts, ends = grid - reach, grid + reach
    dips = low & (limits <= np.minimum(before, after))
    finer = np.union1d(grid, np.clip([starts[dips], ends[dips]], grid[1], grid[-2]))
    widened = np.interp(finer, grid, limits)
    spans = np.searchsorted(finer, starts[low]), np.searchsorted(finer, ends[low], side="right")
    for start, end, limit in zip(*spans, limits[low], strict=True):
        np.minimum(widened[start:end], limit, out=widened[start:end])
    return finer, widened


def _progress(grid: Floats, limits: Floats, accelerations: Floats) -> BSpline[np.float64]:
    """Distance along the shape, by time."""
    squares = np.concatenate([[0.0], limits[1:-1] ** 2, [0.0]])
    # The most that the square of the rate can gain from the start.
    gain = np.append(0.0, np.cumsum(2 * _SHARE * accelerations * np.diff(grid)))
    forward = np.minimum.accumulate(squares - gain) + gain
    backward = np.minimum.accumulate((squares + gain)[::-1])[::-1] - gain
    rates = np.sqrt(np.minimum(forward, backward).clip(min=0))
    spans = 2 * np.diff(grid) / (rates[:-1] + rates[1:])
    arrivals = np.append(0.0, np.cumsum(spans))
    times = np.append(np.arange(0, arrivals[-1], _STEP), arrivals[-1])
    i = np.searchsorted(arrivals[1:-1], times)
    since = times - arrivals[i]
    distances = grid[i] + since * (rates[i] + np.diff(rates)[i] / spans[i] * since / 2)
    controls = np.pad(distances, _DEGREE - 1, mode="edge")
    return BSpline(np.arange(-_DEGREE, len(controls) + 1) * _STEP, controls, _DEGREE)
