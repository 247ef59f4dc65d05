"""Robust least squares with Gaussian priors, which keeps only the values that the data fixes."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rotorloop.analysis.fit import robust
from rotorloop.analysis.fit.problem import (
    IDENTIFIABLE_RATIO,
    FitProblem,
    Indices,
    Prior,
    ResidualFunction,
    deviations,
    rms,
)
from rotorloop.geometry.masks import Mask

__all__ = [
    "FittedValue",
    "Indices",
    "Prior",
    "ResidualFunction",
    "Solution",
    "file_index",
    "rms",
    "solve",
]

_BLOCKS = 5  # each file is cut into this many, and each is left out in turn
_CLEARLY_BETTER = 0.8  # a ratio of squared errors; the linearised refits cannot tell smaller ones
_AT_BOUND = 0.05  # standard deviations; the solver can stop this far short of a bound


class FittedValue(NamedTuple):
    """A parameter's estimate, and its posterior standard deviation."""

    value: float
    standard_deviation: float


class Solution(NamedTuple):
    """The result of a fit. A parameter without an estimate stayed at its prior's mean."""

    estimates: dict[str, FittedValue]
    # The lowest and highest value of each parameter that did not hold with some data left out.
    # It loses its estimate if its prior's mean predicts the data left out clearly better.
    unsteady: dict[str, tuple[float, float]]
    outliers: list[Mask]  # for each channel, the rows that were left out as glitches

    @property
    def values(self) -> dict[str, float]:
        return {name: estimate.value for name, estimate in self.estimates.items()}

    def is_at_bound(self, name: str, prior: Prior) -> bool:
        """True if a bound of its prior, and not the data, decided the parameter's estimate."""
        if name not in self.estimates:
            return False
        value, deviation = self.estimates[name]
        return min(value - prior.low, prior.high - value) <= _AT_BOUND * deviation

    def is_fitted(self, name: str, prior: Prior) -> bool:
        """True if the data fixes the parameter, within its bounds and with any part left out."""
        is_steady = name in self.estimates and name not in self.unsteady
        return is_steady and not self.is_at_bound(name, prior)


def file_index(lengths: Sequence[int]) -> Indices:
    """Return the file of each row, for files with these numbers of rows."""
    return np.repeat(np.arange(len(lengths)), lengths)


def solve(
    priors: Mapping[str, Prior],
    residuals: ResidualFunction,
    files: Sequence[Indices] = (),
    start: Mapping[str, float] | None = None,
) -> Solution:
    """Estimate the parameters that are identifiable, and test them with some data left out.

    `residuals` returns model minus measurement for each channel, in the order of measurement and
    as a fraction of the channel's typical size; NaN marks a row without a measurement. `files`
    has a `file_index` for each channel, if there are several files. The search begins at `start`,
    or else at the priors' means.
    """
    if not priors:
        return Solution({}, {}, [robust.glitches(channel) for channel in residuals({})])
    problem = FitProblem(priors, residuals, start or {})
    problem.reject_glitches()
    posterior_sigma = deviations(problem.jacobian) * problem.sigma
    files = files or [np.zeros(len(mask), np.intp) for mask in problem.outliers]
    file, block = np.concatenate(files), np.concatenate([_block_index(each) for each in files])
    blocks = [block == i for i in range(_BLOCKS)]
    whole_files = [file == i for i in np.unique(file) if (file != i).any()]
    always = np.array([prior.always for prior in priors.values()])
    unsteady: dict[str, tuple[float, float]] = {}
    # Drop one parameter at a time: of two that are confounded, either may be identifiable alone.
    while problem.free:
        optional = ~always[problem.free]
        sigma_ratio = optional * deviations(problem.jacobian)
        if sigma_ratio.max() >= IDENTIFIABLE_RATIO:
            problem.drop(int(sigma_ratio.argmax()))
            continue
        if problem.is_stale:
            problem.refine()
        lowest, highest = problem.ranges(blocks, whole_files)
        excess = optional * problem.excess(lowest, highest)
        moved = [column for column in np.argsort(-excess).tolist() if excess[column] > 1]
        ranges = {
            problem.names[problem.free[column]]: (float(lowest[column]), float(highest[column]))
            for column in moved
        }
        # Values that stand in for each other can each move far, and yet predict well together.
        error = _CLEARLY_BETTER * problem.prediction_error(blocks + whole_files)
        needless = [c for c in moved if problem.prediction_error(blocks + whole_files, c) <= error]
        if not needless:
            unsteady |= ranges
            break
        name = problem.names[problem.free[needless[0]]]
        unsteady[name] = ranges[name]
        problem.drop(needless[0])
    values = problem.values()
    estimates = {
        problem.names[i]: FittedValue(float(values[i]), float(posterior_sigma[i]))
        for i in problem.free
    }
    return Solution(estimates, unsteady, problem.outliers)


def _block_index(file: Indices) -> Indices:
    """Return, for each row, which of the contiguous blocks of its own file it lies in."""
    block = np.zeros_like(file)
    for i, count in zip(*np.unique(file, return_counts=True), strict=True):
        block[file == i] = np.arange(count) * _BLOCKS // count
    return block
