"""A path as arrays of polynomial pieces: the form in which it is built, checked and retimed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rotorloop.geometry.vector import Floats, Vec3
from rotorloop.guidance.segment import TERMS, Segment, polynomial

ORDERS = 5  # position, velocity, acceleration, jerk and snap
RAMP_ACCELERATION, RAMP_JERK = 35 / 16, 7.52  # the peaks of a `ramp` of 1 s
_POWERS = np.arange(TERMS)
_SAMPLE_FRACTIONS = np.linspace(0.0, 1.0, 33)
_RAMP = np.array([0, 0, 0, 0, 0, 7, -14, 10, -2.5, 0])  # the integral of a smoothstep


class Curve(NamedTuple):
    """A piecewise polynomial in time, of x, y, z and yaw."""

    durations: Floats  # s; (pieces,)
    coefficients: Floats  # (pieces, TERMS, 4); by ascending power of the time in seconds

    def sample(self, order: int = 0, fractions: Floats = _SAMPLE_FRACTIONS) -> Floats:
        """Return a derivative at `fractions` of each piece, as (pieces, fractions, 4)."""
        scales = self.durations[:, None] ** np.maximum(_POWERS - order, 0)
        return np.asarray(_basis(order, fractions) @ (self.coefficients * scales[:, :, None]))

    def peak_norm(self, order: int) -> Floats:
        """Return the largest norm of a derivative of position, for each piece."""
        return np.asarray(lengths(self.sample(order)[..., :3]).max(axis=1))

    def stretched(self, factor: float) -> "Curve":
        """Return the same path, taking `factor` times as long."""
        return Curve(self.durations * factor, self.coefficients / factor ** _POWERS[:, None])

    def moved(self, offset: Sequence[float], yaw: float = 0.0) -> "Curve":
        """Return the curve with offsets added to its position and yaw."""
        coefficients = self.coefficients.copy()
        coefficients[:, 0] += [*offset, yaw]
        return Curve(self.durations, coefficients)

    def segments(self) -> list[Segment]:
        """Return the pieces as segments for guidance."""
        return [
            Segment(
                duration=duration,
                position=polynomial(*(Vec3(x, y, z) for x, y, z, _ in terms)),
                angles=polynomial(*(Vec3(0.0, 0.0, yaw) for *_, yaw in terms)),
            )
            for duration, terms in zip(
                self.durations.tolist(), map(np.ndarray.tolist, self.coefficients), strict=True
            )
        ]


def lengths(vectors: Floats) -> Floats:
    """Return the Euclidean norm along the last axis."""
    return np.asarray(np.linalg.norm(vectors, axis=-1))


def join(curves: Sequence[Curve]) -> Curve:
    """Return the curves one after another, as one curve."""
    return Curve(*(np.concatenate(parts) for parts in zip(*curves, strict=True)))


def hold(point: Floats, duration: float) -> Curve:
    """Return a curve that stays at `point` for `duration`."""
    coefficients = np.zeros((1, TERMS, 4))
    coefficients[0, 0, : len(point)] = point
    return Curve(np.array([duration]), coefficients)


def interpolate_states(times: Floats, states: Floats) -> Curve:
    """Return the curve that has the given `states` at `times`, by Hermite interpolation.

    `states` is (times, ORDERS, 3 or 4), from position to snap.
    """
    durations = np.diff(times)
    scales = (durations[:, None] ** _POWERS)[:, :, None]
    ends = np.concatenate([states[:-1] * scales[:, :ORDERS], states[1:] * scales[:, :ORDERS]], 1)
    # Solve relative to each piece's start: far from the origin, rounding would show as snap.
    ends[:, [0, ORDERS]] -= states[:-1, :1]
    conditions = [_basis(order, np.array([end]))[0] for end in (0, 1) for order in range(ORDERS)]
    coefficients = np.zeros((len(durations), TERMS, 4))
    coefficients[..., : states.shape[2]] = np.linalg.inv(conditions) @ ends / scales
    coefficients[:, 0, : states.shape[2]] = states[:-1, 0]
    return Curve(durations, coefficients)


def compose(path: Floats, progress: Floats) -> Floats:
    """Return the states of p(u(t)), by the chain rule.

    `path` is p and its derivatives by u, as (n, ORDERS, axes). `progress` is u and its derivatives
    by time, as (n, ORDERS).
    """
    p, p1, p2, p3, p4 = path.transpose(1, 0, 2)  # a digit counts the derivatives
    _, u1, u2, u3, u4 = progress.T[:, :, None]
    acceleration = p2 * u1**2 + p1 * u2
    jerk = p3 * u1**3 + 3 * p2 * u1 * u2 + p1 * u3
    snap = p4 * u1**4 + 6 * p3 * u1**2 * u2 + p2 * (3 * u2**2 + 4 * u1 * u3) + p1 * u4
    return np.stack([p, p1 * u1, acceleration, jerk, snap], axis=1)


def ramp(times: Floats, duration: float) -> Floats:
    """Return the states, as (times, ORDERS), of a smooth start from rest to a speed of 1.

    It reaches that speed after `duration`, and covers half of `duration` on the way.
    """
    states = [_basis(n, times / duration) @ _RAMP * duration ** (1 - n) for n in range(ORDERS)]
    return np.stack(states, axis=1)


def distance_from_leg(samples: Floats, start: Floats, end: Floats) -> Floats:
    """Return the distance of each of `samples` from the line segment from `start` to `end`."""
    leg = end - start
    offset = samples - start
    along = (offset * leg).sum(axis=-1) / np.maximum((leg * leg).sum(axis=-1), 1e-30)
    return lengths(offset - np.clip(along, 0, 1)[..., None] * leg)


def _basis(order: int, fractions: Floats) -> Floats:
    """Return a derivative of each power of time at `fractions`, as (fractions, TERMS)."""
    factors = np.array([math.perm(power, order) for power in range(TERMS)], dtype=float)
    return np.asarray(factors * fractions[:, None] ** np.maximum(_POWERS - order, 0))
