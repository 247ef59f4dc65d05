"""Robust least squares with Gaussian priors, which also finds the identifiable parameters."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from rotorloop.geometry.vector import Floats

Mask = NDArray[np.bool_]
ResidualFunction = Callable[[Mapping[str, float]], Sequence[Floats]]

_MIN_NOISE = 1e-3  # of a channel's typical size; no real measurement is better
_INITIAL_NOISE = 0.05  # likewise; assumed until a first fit has shown the actual noise
_OUTLIER_THRESHOLD = 3.0  # standard deviations; beyond it the loss is linear and not quadratic
# A parameter is identifiable if the data holds more information on it than the prior does: that is,
# if its posterior standard deviation is below this fraction of the prior's.
_IDENTIFIABLE_RATIO = 0.5**0.5
_BOUND_MARGIN = 1e-3  # prior standard deviations; any nearer to a bound counts as on it
_MIN_CORRELATION = 0.1  # the autocorrelation is summed until it first falls to this


class Prior(NamedTuple):
    """A parameter's Gaussian prior, and its bounds."""

    mean: float
    standard_deviation: float
    low: float = 0.0
    high: float = np.inf


class FittedValue(NamedTuple):
    """A parameter's estimate, and its posterior standard deviation."""

    value: float
    standard_deviation: float


def solve(priors: Mapping[str, Prior], residuals: ResidualFunction) -> dict[str, FittedValue]:
    """Estimate the identifiable parameters; the others stay at their priors and are left out.

    `residuals` returns model minus measurement for each channel, in the order of measurement and
    as a fraction of the channel's typical size.
    """
    if not priors:
        return {}
    names = list(priors)
    prior_mean, prior_sigma, lower_bound, upper_bound = np.array(list(priors.values())).T
    # The solver works on normalized parameters, whose priors have mean 0 and deviation 1.
    normalized = np.zeros(len(names))
    low = (lower_bound - prior_mean) / prior_sigma
    high = (upper_bound - prior_mean) / prior_sigma

    def residuals_at(point: Floats) -> Sequence[Floats]:
        return residuals(dict(zip(names, (prior_mean + prior_sigma * point).tolist(), strict=True)))

    def refine(free: list[int], noise: list[tuple[float, float]]) -> Floats:
        """Move the `free` parameters to the best fit, and return their information matrix.

        `noise` holds each channel's standard deviation and autocorrelation time.
        """

        def weighted_residuals(trial: Floats) -> Floats:
            normalized[free] = trial
            channels = zip(residuals_at(normalized), noise, strict=True)
            weighted = [_weigh(residual, *channel_noise) for residual, channel_noise in channels]
            return np.concatenate([*weighted, trial])  # `trial` is the priors' own residual

        start = np.clip(normalized[free], low[free] + _BOUND_MARGIN, high[free] - _BOUND_MARGIN)
        best = least_squares(weighted_residuals, start, bounds=(low[free], high[free]), ftol=1e-6)
        normalized[free] = best.x
        jacobian = np.asarray(best.jac)
        return np.asarray(jacobian.T @ jacobian)

    free = list(range(len(names)))
    refine(free, [(_INITIAL_NOISE, 1.0) for _ in residuals_at(normalized)])
    noise = [
        (max(rms(residual), _MIN_NOISE), _autocorrelation_time(residual))
        for residual in residuals_at(normalized)
    ]
    information = refine(free, noise)
    posterior_sigma = np.sqrt(np.diag(np.linalg.inv(information))) * prior_sigma
    # Drop one parameter at a time: of two that are confounded, either may be identifiable alone.
    while free:
        sigma_ratio = np.sqrt(np.diag(np.linalg.inv(information[np.ix_(free, free)])))
        if sigma_ratio.max() < _IDENTIFIABLE_RATIO:
            refine(free, noise)
            break
        least_identifiable = free.pop(int(sigma_ratio.argmax()))
        normalized[least_identifiable] = 0.0
    values = np.select(
        [normalized < low + _BOUND_MARGIN, normalized > high - _BOUND_MARGIN],
        [lower_bound, upper_bound],
        prior_mean + prior_sigma * normalized,
    )
    return {names[i]: FittedValue(float(values[i]), float(posterior_sigma[i])) for i in free}


def rms(values: Floats) -> float:
    """Return the root mean square of numbers, or of the lengths of vectors."""
    return float(np.sqrt(np.sum(values**2) / len(values)))


def _weigh(residual: Floats, sigma: float, autocorrelation_time: float) -> Floats:
    """Scale residuals so that the sum of their squares is a pseudo-Huber loss.

    Correlated residuals hold less information, so the loss is divided by their autocorrelation
    time.
    """
    scaled = residual / sigma
    return np.asarray(
        scaled * np.sqrt(2 / (1 + np.hypot(1, scaled / _OUTLIER_THRESHOLD)) / autocorrelation_time)
    )


def _autocorrelation_time(residual: Floats) -> float:
    """Return how many consecutive residuals hold as much information as one independent one."""
    power = np.abs(np.fft.rfft(residual, 2 * len(residual))) ** 2
    autocorrelation = np.fft.irfft(power)[: len(residual)]
    correlated_lags = np.logical_and.accumulate(
        autocorrelation > _MIN_CORRELATION * autocorrelation[0]
    )
    return (
        float(2 * autocorrelation[correlated_lags].sum() / autocorrelation[0] - 1)
        if autocorrelation[0]
        else 1.0
    )
