"""Flies a shape from rest to rest, about as fast as the limits allow.

Progress along the shape starts as the fastest profile with bounded acceleration. Samples of that
become the control points of a quintic B-spline, which is smooth to snap and no faster.
"""

import math

import numpy as np
from scipy.interpolate import BSpline

from rotorloop.controller.missions.curve import ORDERS, Curve, Floats, lengths, through
from rotorloop.controller.missions.envelope import VERTICAL_SPEED, Envelope
from rotorloop.controller.missions.shape import Shape

_STEP = 0.35  # s between the control points; it sets how fast the acceleration changes
_REACH = 2 * _STEP  # s; how far the smoothing carries a speed forward and back
_SHARE = 0.68  # of the acceleration, each for turning and for changing speed
_DEGREE = 5
_MARGIN = 1.0001  # for peaks between samples


def fly_along(shape: Shape, speeds: Floats, envelope: Envelope) -> Curve:
    """`speeds` is the limit on each leg."""
    grid = _grid(shape, speeds)
    progress = _progress(grid, _rate_limits(shape, grid, speeds, envelope), envelope)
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
    speed = speeds[np.searchsorted(shape.marks, breaks[:-1], side="right") - 1]
    counts = np.maximum(np.ceil(3 * np.diff(breaks) / (speed * _STEP)), 8)
    indices = np.append(0, np.cumsum(counts))
    share, span = np.modf(np.interp(np.arange(indices[-1] + 1), indices, range(len(breaks))))
    # Closest at the ends of a span, where the vehicle may be slow.
    return np.interp(span + np.sin(share * np.pi / 2) ** 2, range(len(breaks)), breaks)


def _rate_limits(shape: Shape, grid: Floats, speeds: Floats, envelope: Envelope) -> Floats:
    """The highest steady rate of progress at each distance of `grid`."""
    tangent = shape.spline(grid, 1)
    leg = np.searchsorted(shape.marks[1:-1], grid)
    paces = [lengths(tangent) / speeds[leg], np.abs(tangent[:, 2]) / VERTICAL_SPEED]
    for order, limit in enumerate(
        (_SHARE * envelope.acceleration, envelope.jerk, envelope.snap), 2
    ):
        paces.append((lengths(shape.spline(grid, order)) / limit) ** (1 / order))
    limits: Floats = 1 / np.max(paces, axis=0)
    # Each low limit is widened by as much as smoothing would otherwise wear away.
    widened = limits.copy()
    low = np.flatnonzero(limits < 0.999999 * np.maximum(np.roll(limits, 1), np.roll(limits, -1)))
    starts = np.searchsorted(grid, grid[low] - _REACH * limits[low])
    ends = np.searchsorted(grid, grid[low] + _REACH * limits[low])
    for start, end, limit in zip(starts.tolist(), ends.tolist(), limits[low].tolist(), strict=True):
        near = widened[start:end]
        np.minimum(near, limit, out=near)
    return widened


def _progress(grid: Floats, limits: Floats, envelope: Envelope) -> BSpline[np.float64]:
    """Distance along the shape, by time."""
    squares = np.concatenate([[0.0], limits[1:-1] ** 2, [0.0]])
    gain = 2 * _SHARE * envelope.acceleration * grid  # in the square of speed, from the start
    forward = np.minimum.accumulate(squares - gain) + gain
    backward = np.minimum.accumulate((squares + gain)[::-1])[::-1] - gain
    rates = np.sqrt(np.minimum(forward, backward).clip(min=0))
    spans = 2 * np.diff(grid) / (rates[:-1] + rates[1:])
    arrivals = np.append(0.0, np.cumsum(spans))
    steps = math.ceil(arrivals[-1] / _STEP)
    times = np.linspace(0, arrivals[-1], steps + 1)
    i = np.searchsorted(arrivals[1:-1], times)
    since = times - arrivals[i]
    distances = grid[i] + since * (rates[i] + np.diff(rates)[i] / spans[i] * since / 2)
    controls = np.pad(distances, _DEGREE - 1, mode="edge")
    return BSpline(np.arange(-_DEGREE, len(controls) + 1) * _STEP, controls, _DEGREE)
