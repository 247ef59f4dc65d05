"""Least squares that starts from what is assumed, and says what the data cannot fix."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from rotorloop.geometry.vector import Floats

Mask = NDArray[np.bool_]
Misses = Callable[[Mapping[str, float]], Sequence[Floats]]

_LEAST_ERROR = 1e-3  # of a channel's typical size; no real measurement is better
_FIRST_ERROR = 0.05  # likewise; taken until a first fit has shown the true one
_OUTLIER = 3.0  # standard deviations; a miss beyond it counts by its size and not by its square
_FIXED = 0.5**0.5  # of its spread; the data fixes an unknown if it tells more than the guess does


class Unknown(NamedTuple):
    guess: float
    spread: float  # how far from the guess it may well be, as a standard deviation
    low: float = 0.0
    high: float = np.inf


class FittedValue(NamedTuple):
    value: float
    sigma: float


def solve(unknowns: Mapping[str, Unknown], misses: Misses) -> dict[str, FittedValue]:
    """The unknowns that the data fixes; the others are held at their guesses.

    `misses` gives model minus measurement for each channel, in the order of measuring and as a
    share of the channel's typical size.
    """
    if not unknowns:
        return {}
    names = list(unknowns)
    guess, spread, least, most = np.array(list(unknowns.values())).T
    low, high = (least - guess) / spread, (most - guess) / spread
    steps = np.zeros(len(names))  # from each guess, in spreads

    def channels(at: Floats) -> Sequence[Floats]:
        return misses(dict(zip(names, (guess + spread * at).tolist(), strict=True)))

    def refine(free: list[int], noise: list[tuple[float, float]]) -> Floats:
        """Moves the `free` steps to the best fit; returns how firmly the data holds them."""

        def weighted(trial: Floats) -> Floats:
            steps[free] = trial
            parts = [_weigh(miss, *how) for miss, how in zip(channels(steps), noise, strict=True)]
            return np.concatenate([*parts, trial])

        start = np.clip(steps[free], low[free] + 1e-3, high[free] - 1e-3)
        best = least_squares(weighted, start, bounds=(low[free], high[free]), ftol=1e-6)
        steps[free] = best.x
        slopes = np.asarray(best.jac)
        return np.asarray(slopes.T @ slopes)

    free = list(range(len(names)))
    refine(free, [(_FIRST_ERROR, 1.0) for _ in channels(steps)])
    noise = [(max(rms(miss), _LEAST_ERROR), _run_length(miss)) for miss in channels(steps)]
    firmness = refine(free, noise)
    sigma = np.sqrt(np.diag(np.linalg.inv(firmness))) * spread
    # One at a time: of two unknowns that can stand in for each other, the data may fix either.
    while free:
        left = np.sqrt(np.diag(np.linalg.inv(firmness[np.ix_(free, free)])))
        if left.max() < _FIXED:
            refine(free, noise)
            break
        steps[free.pop(int(left.argmax()))] = 0.0
    values = np.select(
        [steps < low + 1e-3, steps > high - 1e-3], [least, most], guess + spread * steps
    )
    return {names[i]: FittedValue(float(values[i]), float(sigma[i])) for i in free}


def rms(misses: Floats) -> float:
    """Of numbers, or of the lengths of vectors."""
    return float(np.sqrt(np.sum(misses**2) / len(misses)))


def _weigh(miss: Floats, sigma: float, run_length: float) -> Floats:
    scaled = miss / sigma
    return np.asarray(scaled * np.sqrt(2 / (1 + np.hypot(1, scaled / _OUTLIER)) / run_length))


def _run_length(miss: Floats) -> float:
    """How many misses in a row tell no more than one would: their autocorrelation time."""
    power = np.abs(np.fft.rfft(miss, 2 * len(miss))) ** 2
    likeness = np.fft.irfft(power)[: len(miss)]
    lasting = np.logical_and.accumulate(likeness > 0.1 * likeness[0])
    return float(2 * likeness[lasting].sum() / likeness[0] - 1) if likeness[0] else 1.0
