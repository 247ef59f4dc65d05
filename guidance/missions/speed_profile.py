"""Time parameterization: flies a shape from rest to rest, about as fast as the limits allow.

Progress along the shape starts as the fastest profile with bounded acceleration. Samples of that
become the control points of a quintic B-spline, which is smooth to snap and no faster.
"""

import numpy as np
from scipy.interpolate import BSpline

from rotorloop.geometry.vector import Floats
from rotorloop.guidance.missions.curve import ORDERS, Curve, compose, interpolate_states, lengths
from rotorloop.guidance.missions.headings import TurnLimits, follow
from rotorloop.guidance.missions.limits.envelope import (
    BANDWIDTH,
    TURNING_FRACTION,
    Envelope,
    Speeds,
    speed_ratio,
)
from rotorloop.guidance.missions.shape import Shape

_KNOT_INTERVAL = 0.35  # s between the control points; it sets how fast the acceleration changes
_LOW_SPEED = 0.3  # m/s; below this the vehicle is nearly at rest
_DEGREE = 5
_TIME_MARGIN = 1.0001  # for peaks between samples


def time_parameterize(
    shape: Shape, leg_envelopes: list[Envelope], yaws: Floats, turns: TurnLimits
) -> Curve:
    """Return `shape` as a curve in time.

    `leg_envelopes` holds the limits for each leg, and `yaws` the heading at each waypoint.
    """
    table = np.array(
        [(*e.speeds, e.horizontal_acceleration, e.vertical_acceleration) for e in leg_envelopes]
    )
    speeds, accelerations = table[:, :4], table[:, [4, 4, 5]]
    *top_speeds, horizontal, vertical = table.max(axis=0).tolist()
    envelope = Envelope(Speeds(*top_speeds), horizontal, vertical)
    grid = _distance_grid(shape, speeds[:, 0])
    leg = shape.leg_at(grid)
    grid, limits = _widen_limits(grid, _rate_limits(shape, grid, speeds[leg], accelerations[leg]))
    axes = accelerations[shape.leg_at(grid[:-1])]
    along = 1 / np.maximum(lengths(shape.spline(grid[:-1], 1) / axes), 1 / axes.max(axis=1))
    steps = _progress_steps(grid, limits, along)
    turning = None
    if np.ptp(yaws):
        headings = follow(yaws[0], yaws[shape.leg_at(steps) + 1], turns, _KNOT_INTERVAL)
        # The vehicle waits at the end only if it is still turning.
        count = max(len(steps), np.flatnonzero(np.diff(headings)).max(initial=0) + 2)
        steps = np.pad(steps, (0, count - len(steps)), mode="edge")
        turning = _smoothed(headings[:count] - yaws[0])
    progress = _smoothed(steps)
    times = np.arange(2 * (len(progress.c) - _DEGREE) + 1) * _KNOT_INTERVAL / 2
    distances = np.stack([progress(times, order) for order in range(ORDERS)], axis=1)
    path = np.stack([shape.spline(distances[:, 0], order) for order in range(ORDERS)], axis=1)
    states = np.zeros((len(times), ORDERS, 4))
    states[..., :3] = compose(path, distances)
    if turning:
        states[..., 3] = np.stack([turning(times, order) for order in range(ORDERS)], axis=1)
    states[:, 0, 3] += yaws[0]
    states[[0, -1], 1:] = 0.0
    # A steady cruise needs one piece, however long it is.
    steady = np.abs(states[:, 2:]).max(axis=(1, 2)) < 1e-7
    steady[[0, -1]] = False
    keep = ~(steady & np.roll(steady, 1) & np.roll(steady, -1))
    states[steady, 2:] = 0.0
    curve = interpolate_states(times[keep], states[keep])
    return curve.stretched(max(envelope.required_time_scale(curve) * _TIME_MARGIN, 1.0))


def _distance_grid(shape: Shape, speeds: Floats) -> Floats:
    """Return distances along the shape, close enough to resolve each corner and speed change."""
    breaks = shape.spline.t[_DEGREE:-_DEGREE]
    speed = speeds[shape.leg_at(breaks[:-1])]
    counts = np.maximum(np.ceil(3 * np.diff(breaks) / (speed * _KNOT_INTERVAL)), 8)
    indices = np.append(0, np.cumsum(counts))
    fraction, span = np.modf(np.interp(np.arange(indices[-1] + 1), indices, range(len(breaks))))
    # Closest at the ends of a span, where the vehicle may be slow.
    return np.asarray(
        np.interp(span + np.sin(fraction * np.pi / 2) ** 2, range(len(breaks)), breaks)
    )


def _rate_limits(shape: Shape, grid: Floats, speeds: Floats, accelerations: Floats) -> Floats:
    """Return the highest constant rate of progress at each distance of `grid`."""
    inverse_rates = [speed_ratio(shape.spline(grid, 1), speeds)]
    for order, factor in ((2, TURNING_FRACTION), (3, BANDWIDTH), (4, BANDWIDTH**2)):
        ratio = lengths(shape.spline(grid, order) / accelerations) / factor
        inverse_rates.append(ratio ** (1 / order))
    return np.asarray(1 / np.max(inverse_rates, axis=0))


def _widen_limits(grid: Floats, limits: Floats) -> tuple[Floats, Floats]:
    """Extend each low limit over the distance that smoothing would blur.

    Return the grid with some points added, and the limits on it.
    """
    before, after = np.roll(limits, 1), np.roll(limits, -1)
    low = limits < 0.999999 * np.maximum(before, after)
    # The smoothing's third step has little weight, and matters only to a vehicle nearly at rest.
    half_width = limits * _KNOT_INTERVAL * np.where(limits < _LOW_SPEED, 3, 2)
    starts, ends = grid - half_width, grid + half_width
    minima = low & (limits <= np.minimum(before, after))
    fine_grid = np.union1d(grid, np.clip([starts[minima], ends[minima]], grid[1], grid[-2]))
    widened = np.interp(fine_grid, grid, limits)
    spans = (
        np.searchsorted(fine_grid, starts[low]),
        np.searchsorted(fine_grid, ends[low], side="right"),
    )
    for start, end, limit in zip(*spans, limits[low], strict=True):
        np.minimum(widened[start:end], limit, out=widened[start:end])
    return fine_grid, widened


def _progress_steps(grid: Floats, limits: Floats, accelerations: Floats) -> Floats:
    """Return the distance along the shape at each knot in time, by a forward-backward pass."""
    limits_sq = np.concatenate([[0.0], limits[1:-1] ** 2, [0.0]])
    # The most that the square of the rate can gain from the start.
    gain = np.append(0.0, np.cumsum(2 * TURNING_FRACTION * accelerations * np.diff(grid)))
    forward = np.minimum.accumulate(limits_sq - gain) + gain
    backward = np.minimum.accumulate((limits_sq + gain)[::-1])[::-1] - gain
    rates = np.sqrt(np.minimum(forward, backward).clip(min=0))
    spans = 2 * np.diff(grid) / (rates[:-1] + rates[1:])
    arrivals = np.append(0.0, np.cumsum(spans))
    times = np.append(np.arange(0, arrivals[-1], _KNOT_INTERVAL), arrivals[-1])
    i = np.searchsorted(arrivals[1:-1], times)
    elapsed = times - arrivals[i]
    return np.asarray(grid[i] + elapsed * (rates[i] + np.diff(rates)[i] / spans[i] * elapsed / 2))


def _smoothed(steps: Floats) -> BSpline[np.float64]:
    """Return the spline in time, from rest to rest, that has `steps` as its control points."""
    control_points = np.pad(steps, _DEGREE - 1, mode="edge")
    return BSpline(
        np.arange(-_DEGREE, len(control_points) + 1) * _KNOT_INTERVAL, control_points, _DEGREE
    )
