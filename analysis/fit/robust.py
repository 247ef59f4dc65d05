"""Statistics that a few wrong rows cannot spoil."""

import numpy as np

from rotorloop.geometry.masks import Mask
from rotorloop.geometry.vector import Floats

_HUBER_THRESHOLD = 3.0  # standard deviations; beyond it the loss is linear and not quadratic
# A glitch is beyond both. A model's own errors are far from Gaussian, and its worst rows are often
# those that show the most, so only gross errors count.
_GLITCH_DEVIATIONS = 8.0
_GLITCH_SIZE = 0.3  # of the channel's typical size
_MIN_CORRELATION = 0.1  # the autocorrelation is summed until it first falls to this


def robust_ratio(numerator: Floats, denominator: Floats) -> float:
    """Return k of `numerator` = k `denominator`, or NaN if no row has both.

    It is the median ratio in the half of the rows with the largest numerator.
    """
    usable = np.isfinite(numerator) & np.isfinite(denominator) & (denominator != 0)
    if not usable.any():
        return np.nan
    loaded = usable & (np.abs(numerator) >= np.median(np.abs(numerator[usable])))
    return float(np.median(numerator[loaded] / denominator[loaded]))


def robust_deviation(residual: Floats) -> float:
    """Return the standard deviation of a Gaussian with the same 70th percentile of sizes."""
    sizes = np.abs(residual[np.isfinite(residual)])
    return float(np.percentile(sizes, 70)) / 1.036 if len(sizes) else 0.0


def glitches(residual: Floats, min_size: float = _GLITCH_SIZE) -> Mask:
    """Mark the residuals that are far beyond the others, and beyond `min_size`."""
    return np.abs(residual) > max(_GLITCH_DEVIATIONS * robust_deviation(residual), min_size)


def leverage_weights(jacobian: Floats) -> Floats:
    """Return weights that keep any row from pulling much harder than an ordinary one."""
    leverage = np.linalg.norm(jacobian, axis=1)
    cap = max(3 * float(np.median(leverage)), 1.0) if len(leverage) else 1.0
    return np.asarray(cap / np.maximum(leverage, cap))


def pseudo_huber(deviations: Floats) -> Floats:
    """Scale residuals, in standard deviations, so that their squares sum to a pseudo-Huber loss."""
    return np.asarray(deviations * np.sqrt(2 / (1 + np.hypot(1, deviations / _HUBER_THRESHOLD))))


def autocorrelation_time(residual: Floats) -> float:
    """Return how many consecutive residuals hold as much information as one independent one."""
    if not residual.any():
        return 1.0
    power = np.abs(np.fft.rfft(residual, 2 * len(residual))) ** 2
    autocorrelation = np.fft.irfft(power)[: len(residual)]
    correlated_lags = np.logical_and.accumulate(
        autocorrelation > _MIN_CORRELATION * autocorrelation[0]
    )
    return float(2 * autocorrelation[correlated_lags].sum() / autocorrelation[0] - 1)
