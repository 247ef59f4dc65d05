"""The shape of a path through waypoints: straight legs and rounded corners, with no times yet.

It is a quintic B-spline whose control points lie on a polygon, so that it is straight wherever no
corner is near. The polygon's corners are solved for, so that the spline meets the waypoints.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import BSpline
from scipy.sparse.linalg import spsolve

from rotorloop.geometry.vector import Floats
from rotorloop.guidance.missions.curve import distance_from_leg, lengths

_DEGREE = 5  # the lowest with continuous snap
# The overshoot is how far a rounded corner goes outside its two legs.
_OVERSHOOT = 0.25  # m; the target
_OVERSHOOT_FRACTION = 0.1  # the same, as a fraction of the shorter leg and of the height
_OVERSHOOT_GAIN = 7 / 30  # a corner's overshoot / (knot spacing * change in direction)
_MAX_OVERSHOOT = 0.5  # m; rather than go farther out, the path stops at the corner
_MAX_OVERSHOOT_FRACTION = 0.3  # the same, as a fraction of the leg


class Shape(NamedTuple):
    """A geometric path through waypoints, without times."""

    spline: BSpline[np.float64]  # position as a function of the distance along the straight legs
    stations: Floats  # m; that distance at each waypoint

    def leg_at(self, distances: Floats) -> NDArray[np.intp]:
        """Return the index of the leg that holds each of `distances`."""
        return np.searchsorted(self.stations[1:-1], distances, side="right")


def shapes_through(points: Floats, has_ground: bool) -> Iterator[tuple[int, int, Shape]]:
    """Yield the first index, the last index and the shape of each run between two stops.

    A leg from which the shape deviates too far gets a stop at each end.
    """
    runs = [(0, len(points) - 1)]
    while runs:
        first, last = runs.pop()
        run = points[first : last + 1]
        shape = _fit_shape(run, has_ground)
        bad_legs = first + np.flatnonzero(_deviating_legs(shape, run, has_ground))
        if len(bad_legs) and len(run) > 2:
            ends = np.unique([first, *bad_legs, *(bad_legs + 1), last]).tolist()
            runs += list(itertools.pairwise(ends))[::-1]
        else:
            yield first, last, shape


def _fit_shape(points: Floats, has_ground: bool) -> Shape:
    """Return the spline through `points`, with no stop between the first and the last."""
    chords = np.diff(points, axis=0)
    leg_lengths = lengths(chords)
    stations = np.append(0.0, np.cumsum(leg_lengths))
    shorter = np.minimum(leg_lengths[:-1], leg_lengths[1:])
    room = np.minimum(shorter, points[1:-1, 2] * 2) if has_ground else shorter
    direction_changes = lengths(np.diff(chords / leg_lengths[:, None], axis=0))
    overshoots = np.minimum(_OVERSHOOT, _OVERSHOOT_FRACTION * room)
    at_corners = overshoots / np.maximum(_OVERSHOOT_GAIN * direction_changes, overshoots / shorter)
    spacing = np.concatenate([leg_lengths[:1], at_corners, leg_lengths[-1:]])  # of the knots
    # Three knots on each side of a corner confine it; a short leg has room for one or none.
    breaks = [stations]
    middles = stations[:-1] + leg_lengths / 2
    for ends, steps in ((stations[:-1], spacing[:-1]), (stations[1:], -spacing[1:])):
        for count in (1, 2, 3):
            fits = (2 * count + 1) * np.abs(steps) <= leg_lengths
            candidates = np.where(fits, ends + count * steps, middles)
            breaks.append(candidates[1.5 * abs(steps) < leg_lengths])
    knots = np.pad(np.unique(np.concatenate(breaks)), _DEGREE, mode="reflect", reflect_type="odd")
    # Control points that lie on a straight line at these distances give exactly that line.
    greville_sites = np.convolve(knots[1:-1], np.full(_DEGREE, 1 / _DEGREE), mode="valid")
    polygon = BSpline.design_matrix(
        greville_sites, np.pad(stations, 1, mode="edge"), 1, extrapolate=True
    )
    at_waypoints = BSpline.design_matrix(stations, knots, _DEGREE) @ polygon
    corners = spsolve(at_waypoints.tocsc(), points - points[0])
    return Shape(BSpline(knots, polygon @ corners + points[0], _DEGREE), stations)


def _deviating_legs(shape: Shape, points: Floats, has_ground: bool) -> Floats:
    """Return, for each leg, nonzero if the shape goes too far from it or too near the ground."""
    breaks = shape.spline.t[_DEGREE:-_DEGREE]
    leg = shape.leg_at(breaks[:-1])
    start, end = points[leg], points[leg + 1]
    samples = shape.spline(np.linspace(breaks[:-1], breaks[1:], 9))
    allowed = np.minimum(_MAX_OVERSHOOT, _MAX_OVERSHOOT_FRACTION * lengths(end - start))
    acceptable = distance_from_leg(samples, start, end).max(axis=0) <= allowed
    if has_ground:
        low = np.minimum(start[:, 2], end[:, 2])
        acceptable &= samples[..., 2].min(axis=0) >= low - np.abs(low) / 2 - 1e-9
    return np.bincount(leg, weights=~acceptable).astype(float)
