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
from rotorloop.guidance.missions.checks import GROUND_LEVEL
from rotorloop.guidance.missions.curve import distance_from_leg, lengths

_DEGREE = 5  # the lowest with continuous snap
_SWING = 0.25  # m; how far outside its legs a corner is meant to go
_SWING_SHARE = 0.1  # the same, as a share of the shorter leg and of the height
_BULGE = 7 / 30  # a corner's swing, over its knot spacing times the change in direction
_MOST_SWING = 0.5  # m; rather than go farther out, the path stops at the corner
_MOST_SWING_SHARE = 0.3  # the same, as a share of the leg


class Shape(NamedTuple):
    spline: BSpline[np.float64]  # position by distance along the straight legs
    marks: Floats  # that distance at each waypoint

    def leg_at(self, distances: Floats) -> NDArray[np.intp]:
        return np.searchsorted(self.marks[1:-1], distances, side="right")


def shapes_through(
    points: Floats, stops: list[int], has_ground: bool
) -> Iterator[tuple[int, int, Shape]]:
    """Each run from one stop to the next, with the indices of its first and last point."""
    if has_ground:
        stops = stops + np.flatnonzero(points[:, 2] < GROUND_LEVEL).tolist()
    runs = list(itertools.pairwise(sorted({0, *stops, len(points) - 1})))[::-1]
    while runs:
        first, last = runs.pop()
        run = points[first : last + 1]
        shape = _shape(run, has_ground)
        astray = first + np.flatnonzero(_strays(shape, run, has_ground))
        if len(astray) and len(run) > 2:
            ends = np.unique([first, *astray, *(astray + 1), last]).tolist()
            runs += list(itertools.pairwise(ends))[::-1]
        else:
            yield first, last, shape


def _shape(points: Floats, has_ground: bool) -> Shape:
    chords = np.diff(points, axis=0)
    legs = lengths(chords)
    marks = np.append(0.0, np.cumsum(legs))
    shorter = np.minimum(legs[:-1], legs[1:])
    room = np.minimum(shorter, points[1:-1, 2] * 2) if has_ground else shorter
    turns = lengths(np.diff(chords / legs[:, None], axis=0))
    swings = np.minimum(_SWING, _SWING_SHARE * room)
    spacing = np.concatenate([legs[:1], swings / np.maximum(_BULGE * turns, swings / shorter)])
    spacing = np.append(spacing, legs[-1])
    # Three knots on each side of a corner confine it; a short leg has room for one or none.
    breaks, middles = [marks], marks[:-1] + legs / 2
    for ends, steps in ((marks[:-1], spacing[:-1]), (marks[1:], -spacing[1:])):
        for count in (1, 2, 3):
            fits = (2 * count + 1) * np.abs(steps) <= legs
            breaks.append(np.where(fits, ends + count * steps, middles)[1.5 * abs(steps) < legs])
    knots = np.pad(np.unique(np.concatenate(breaks)), _DEGREE, mode="reflect", reflect_type="odd")
    # Control points that lie on a straight line at these distances give exactly that line.
    sites = np.convolve(knots[1:-1], np.full(_DEGREE, 1 / _DEGREE), mode="valid")
    polygon = BSpline.design_matrix(sites, np.pad(marks, 1, mode="edge"), 1, extrapolate=True)
    at_marks = BSpline.design_matrix(marks, knots, _DEGREE) @ polygon
    corners = spsolve(at_marks.tocsc(), points - points[0])
    return Shape(BSpline(knots, polygon @ corners + points[0], _DEGREE), marks)


def _strays(shape: Shape, points: Floats, has_ground: bool) -> Floats:
    """For each leg, whether the shape goes too far from it or too near the ground."""
    breaks = shape.spline.t[_DEGREE:-_DEGREE]
    leg = shape.leg_at(breaks[:-1])
    start, end = points[leg], points[leg + 1]
    samples = shape.spline(np.linspace(breaks[:-1], breaks[1:], 9))
    allowed = np.minimum(_MOST_SWING, _MOST_SWING_SHARE * lengths(end - start))
    fine = distance_from_leg(samples, start, end).max(axis=0) <= allowed
    if has_ground:
        fine &= samples[..., 2].min(axis=0) >= np.minimum(start[:, 2], end[:, 2]) / 2 - 1e-9
    return np.bincount(leg, weights=~fine).astype(float)
