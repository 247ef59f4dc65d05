"""Small parts that the stages of a fit to flights share."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from rotorloop.analysis.fit.flight.sampling import SampledFlight
from rotorloop.analysis.fit.solver import FittedValue, Prior, Solution, rms, solve
from rotorloop.geometry.masks import Mask
from rotorloop.geometry.vector import Floats

# For the parameters' values: each flight's residuals, by the name of their channel. The flights
# that have a channel of one name share its level of noise.
Channels = Callable[[Mapping[str, float]], Iterable[Mapping[str, Floats]]]


def solve_flights(
    priors: Mapping[str, Prior], channels: Channels, start: Mapping[str, float]
) -> tuple[Solution, list[dict[str, Mask]]]:
    """Fit the parameters, and also return each flight's outliers, by channel."""
    first = list(channels({name: start.get(name, prior.mean) for name, prior in priors.items()}))
    files = _join([{n: np.full(len(r), i) for n, r in f.items()} for i, f in enumerate(first)])

    def residuals(values: Mapping[str, float]) -> list[Floats]:
        return list(_join(channels(values)).values())

    solution = solve(priors, residuals, [each.astype(np.intp) for each in files.values()], start)
    outliers = dict(zip(files, solution.outliers, strict=True))
    return solution, [
        {name: outliers[name][files[name] == i] for name in flight}
        for i, flight in enumerate(first)
    ]


def channel_errors(channels: Channels, values: Mapping[str, float]) -> Floats:
    """Return the RMS residual of each channel."""
    return np.array([rms(residuals) for residuals in _join(channels(values)).values()])


def _join(flights: Iterable[Mapping[str, Floats]]) -> dict[str, Floats]:
    parts = defaultdict(list)
    for flight in flights:
        for name, values in flight.items():
            parts[name].append(values)
    return {name: np.concatenate(each) for name, each in parts.items()}


def as_keys(
    priors: Mapping[str, Prior], solution: Solution, keys: Mapping[str, tuple[str, float]]
) -> tuple[dict[str, Prior], Solution]:
    """Restate a fit for vehicle keys, each of which is one parameter times a factor."""
    result = Solution({}, {}, solution.outliers)
    scaled = {}
    for key, (name, factor) in keys.items():
        scaled[key] = Prior(*(factor * number for number in priors[name][:4]))  # type: ignore[arg-type]
        if name in solution.estimates:
            result.estimates[key] = FittedValue(*(factor * x for x in solution.estimates[name]))
        if name in solution.unsteady:
            low, high = solution.unsteady[name]
            result.unsteady[key] = factor * low, factor * high
    return scaled, result


def is_significant(solution: Solution, names: Sequence[str], least: float) -> bool:
    """True if the vector of these parameters is over `least`, and clearly not zero."""
    estimates = np.array([solution.estimates.get(name, (0.0, 1.0)) for name in names])
    value, deviation = estimates.T
    return bool(np.linalg.norm(value) > least and np.linalg.norm(value / deviation) > 3)


def pooled(flights: Sequence[SampledFlight], values: Callable[[SampledFlight], Floats]) -> Floats:
    return np.concatenate([values(flight) for flight in flights])
