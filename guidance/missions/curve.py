"""A path as arrays of polynomial pieces: the form in which it is built, checked and retimed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rotorloop.geometry.vector import Floats, Vec3
from rotorloop.guidance.segment import TERMS, Segment, polynomial

ORDERS = 5  # position to snap
_POWERS = np.arange(TERMS)
_SAMPLES = np.linspace(0.0, 1.0, 33)


class Curve(NamedTuple):
    durations: Floats  # s; (pieces,)
    coefficients: Floats  # (pieces, TERMS, 4): of x, y, z and yaw, ascending in seconds

    def sample(self, order: int = 0, fractions: Floats = _SAMPLES) -> Floats:
        """A derivative at `fractions` of each piece: (pieces, fractions, 4)."""
        scales = self.durations[:, None] ** np.maximum(_POWERS - order, 0)
        return np.asarray(_basis(order, fractions) @ (self.coefficients * scales[:, :, None]))

    def size(self, order: int) -> Floats:
        """The largest length of a derivative of position in each piece."""
        return np.asarray(lengths(self.sample(order)[..., :3]).max(axis=1))

    def stretched(self, factor: float) -> "Curve":
        return Curve(self.durations * factor, self.coefficients / factor ** _POWERS[:, None])

    def moved(self, offset: Sequence[float], yaw: float = 0.0) -> "Curve":
        coefficients = self.coefficients.copy()
        coefficients[:, 0] += [*offset, yaw]
        return Curve(self.durations, coefficients)

    def segments(self) -> list[Segment]:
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
    return np.asarray(np.linalg.norm(vectors, axis=-1))


def join(curves: Sequence[Curve]) -> Curve:
    return Curve(*(np.concatenate(parts) for parts in zip(*curves, strict=True)))


def hold(point: Floats, duration: float) -> Curve:
    coefficients = np.zeros((1, TERMS, 4))
    coefficients[0, 0, : len(point)] = point
    return Curve(np.array([duration]), coefficients)


def through(times: Floats, states: Floats) -> Curve:
    """The pieces that meet `states`, (times, ORDERS, 3 or 4), from position to snap."""
    durations = np.diff(times)
    scales = (durations[:, None] ** _POWERS)[:, :, None]
    ends = np.concatenate([states[:-1] * scales[:, :ORDERS], states[1:] * scales[:, :ORDERS]], 1)
    ends[:, [0, ORDERS]] -= states[:-1, :1]  # far from the origin, rounding would show as snap
    conditions = [_basis(order, np.array([end]))[0] for end in (0, 1) for order in range(ORDERS)]
    coefficients = np.zeros((len(durations), TERMS, 4))
    coefficients[..., : states.shape[2]] = np.linalg.inv(conditions) @ ends / scales
    coefficients[:, 0, : states.shape[2]] = states[:-1, 0]
    return Curve(durations, coefficients)


def distance_from_leg(samples: Floats, start: Floats, end: Floats) -> Floats:
    """How far each of `samples` is from the straight line between `start` and `end`."""
    leg, offset = end - start, samples - start
    along = (offset * leg).sum(axis=-1) / np.maximum((leg * leg).sum(axis=-1), 1e-30)
    return lengths(offset - np.clip(along, 0, 1)[..., None] * leg)


def _basis(order: int, fractions: Floats) -> Floats:
    factors = np.array([math.perm(power, order) for power in range(TERMS)], dtype=float)
    return np.asarray(factors * fractions[:, None] ** np.maximum(_POWERS - order, 0))
