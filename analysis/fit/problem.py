"""The weighted least-squares problem of a fit, and its refits with some rows left out."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares, lsq_linear

from rotorloop.analysis.fit import robust
from rotorloop.geometry.masks import Mask
from rotorloop.geometry.vector import Floats

Indices = NDArray[np.intp]
ResidualFunction = Callable[[Mapping[str, float]], Sequence[Floats]]

_MIN_NOISE = 1e-3  # of a channel's typical size; no real measurement is better
_INITIAL_NOISE = 0.05  # likewise; assumed until a first fit has shown the actual noise
# A parameter is identifiable if the data holds more information on it than the prior does: that is,
# if its posterior standard deviation is below this fraction of the prior's.
IDENTIFIABLE_RATIO = 0.5**0.5
_BOUND_MARGIN = 1e-3  # prior standard deviations; any nearer to a bound counts as on it
# A value holds if it then moves by less than one of these: of itself, and of its prior's deviation.
_RELATIVE_TOLERANCE, _PRIOR_TOLERANCE = 0.3, 0.15


class Prior(NamedTuple):
    """A parameter's Gaussian prior, and its bounds."""

    mean: float
    standard_deviation: float
    low: float = 0.0
    high: float = np.inf
    tolerance: float | None = None  # a change that does not matter; by default a part of the prior
    always: bool = False  # estimate it even if the data does not fix it: the model needs a value


class FitProblem:
    """A fit in progress, in normalized parameters, whose priors have mean 0 and deviation 1."""

    def __init__(
        self, priors: Mapping[str, Prior], residuals: ResidualFunction, start: Mapping[str, float]
    ) -> None:
        self.names = list(priors)
        self._residuals = residuals
        self._mean, self.sigma, *self._bounds = np.array([p[:4] for p in priors.values()]).T
        self._low, self._high = ((bound - self._mean) / self.sigma for bound in self._bounds)
        self._tolerance = np.array(
            [p.tolerance or _PRIOR_TOLERANCE * p.standard_deviation for p in priors.values()]
        )
        first = np.array([start.get(name, prior.mean) for name, prior in priors.items()])
        self._point = (np.clip(first, self._bounds[0], self._bounds[1]) - self._mean) / self.sigma
        self.free = list(range(len(priors)))
        self.is_stale = False  # True if a parameter was dropped since the last `refine`
        self.outliers: list[Mask] = []
        # For each channel: the factors on its residuals before and after the loss.
        self._weights: list[tuple[Floats, Floats]] = []
        # Of the weighted residuals at the best fit, without those of the priors.
        self.jacobian, self._misfit = np.zeros((0, 0)), np.zeros(0)

    def reject_glitches(self) -> None:
        """Fit all the parameters, and find each channel's noise and outliers."""
        # A wrong input can pull the fit so hard that its own row looks right. So the first fit
        # limits each row's leverage.
        self._weights = [
            (np.full(len(jacobian), 1 / _INITIAL_NOISE), np.sqrt(robust.leverage_weights(jacobian)))
            for jacobian in self._channel_jacobians()
        ]
        self.refine()
        for _ in range(3):
            channels = self._channels(self._point)
            outliers = [robust.glitches(channel) for channel in channels]
            if self.outliers and all(map(np.array_equal, outliers, self.outliers)):
                break
            self.outliers = outliers
            self._weights = list(map(_channel_weights, channels, outliers))
            self.refine()

    def refine(self) -> None:
        """Move the free parameters to the best fit."""
        free = self.free

        def weighted_residuals(trial: Floats) -> Floats:
            self._point[free] = trial
            weighted = [
                after * robust.pseudo_huber(before * _finite(channel))
                for channel, (before, after) in zip(
                    self._channels(self._point), self._weights, strict=True
                )
            ]
            return np.concatenate([*weighted, trial])  # `trial` is the priors' own residual

        low, high = self._low[free], self._high[free]
        start = np.clip(self._point[free], low + _BOUND_MARGIN, high - _BOUND_MARGIN)
        best = least_squares(weighted_residuals, start, bounds=(low, high), ftol=1e-6)
        self._point[free] = best.x
        self.jacobian, self._misfit = np.asarray(best.jac)[: -len(free)], best.fun[: -len(free)]
        self.is_stale = False

    def drop(self, column: int) -> None:
        """Return one of the free parameters to its prior's mean."""
        self._point[self.free.pop(column)] = 0.0
        self.jacobian = np.delete(self.jacobian, column, axis=1)
        self.is_stale = True

    def values(self) -> Floats:
        at_bounds = [
            self._point < self._low + _BOUND_MARGIN,
            self._point > self._high - _BOUND_MARGIN,
        ]
        return np.asarray(np.select(at_bounds, self._bounds, self._mean + self.sigma * self._point))

    def ranges(self, blocks: Sequence[Mask], files: Sequence[Mask]) -> tuple[Floats, Floats]:
        """Return the lowest and highest free values with each block, and each file, left out."""
        point = self._point[self.free]
        refits = [point] + [point + self._step(~block) for block in blocks]
        for file in files:
            # A file may be the only one that was flown to show a value. That is no disagreement.
            shown = deviations(self.jacobian[~file]) < IDENTIFIABLE_RATIO
            refits.append(point + shown * self._step(~file))
        values = self._mean[self.free] + self.sigma[self.free] * np.array(refits)
        return values.min(axis=0), values.max(axis=0)

    def prediction_error(self, parts: Sequence[Mask], at_prior: int | None = None) -> float:
        """Return the loss on each part after a fit to the rest, with one column at its prior."""
        misfits = (
            self._misfit[part] + self.jacobian[part] @ self._step(~part, at_prior) for part in parts
        )
        return sum(float(misfit @ misfit) for misfit in misfits)

    def excess(self, lowest: Floats, highest: Floats) -> Floats:
        """Return how far each free value moved, over how far it may."""
        values = self.values()[self.free]
        tolerance = np.maximum(_RELATIVE_TOLERANCE * np.abs(values), self._tolerance[self.free])
        return np.asarray(np.maximum(highest - values, values - lowest) / tolerance)

    def _step(self, rows: Mask, at_prior: int | None = None) -> Floats:
        """Return the change of the free parameters that fits `rows`, in the linearised problem."""
        point, jacobian = self._point[self.free], self.jacobian[rows]
        root = np.linalg.cholesky(_information(jacobian))
        target = -np.linalg.solve(root, jacobian.T @ self._misfit[rows] + point)
        low, high = self._low[self.free], self._high[self.free]
        if at_prior is not None:
            low[at_prior], high[at_prior] = -1e-9, 1e-9
        return np.asarray(lsq_linear(root.T, target, (low - point, high - point), "bvls").x)

    def _channels(self, point: Floats) -> Sequence[Floats]:
        values = (self._mean + self.sigma * point).tolist()
        return self._residuals(dict(zip(self.names, values, strict=True)))

    def _channel_jacobians(self) -> list[Floats]:
        """Return each channel's derivatives at the start."""
        steps = np.where(self._high - self._point > _BOUND_MARGIN, _BOUND_MARGIN, -_BOUND_MARGIN)
        start = self._channels(self._point)
        moved = zip(*map(self._channels, self._point + np.diag(steps)), strict=True)
        return [_finite((np.array(b) - a).T / steps) for a, b in zip(start, moved, strict=True)]


def _finite(values: Floats) -> Floats:
    return np.nan_to_num(values, posinf=0.0, neginf=0.0)


def _channel_weights(residual: Floats, outliers: Mask) -> tuple[Floats, Floats]:
    """Return the factors on a channel's residuals before and after the loss.

    Correlated residuals hold less information, so the loss is divided by their autocorrelation
    time.
    """
    used = np.isfinite(residual) & ~outliers
    kept = residual[used] if used.any() else np.zeros(1)
    noise = max(min(rms(kept), 2 * robust.robust_deviation(kept)), _MIN_NOISE)
    return used / noise, used / np.sqrt(robust.autocorrelation_time(kept))


def _information(jacobian: Floats) -> Floats:
    return np.asarray(jacobian.T @ jacobian + np.eye(jacobian.shape[1]))


def deviations(jacobian: Floats) -> Floats:
    """Return each parameter's posterior standard deviation over that of its prior."""
    return np.asarray(np.sqrt(np.diag(np.linalg.inv(_information(jacobian)))))


def rms(values: Floats) -> float:
    """Return the root mean square of numbers, or of the lengths of vectors."""
    return float(np.sqrt(np.sum(values**2) / len(values)))
