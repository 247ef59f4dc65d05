"""The throttle curve and the motors' lag as parameters, and their fit to measured rotor speeds."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from rotorloop.analysis.fit.draft import MAX_SPEED, DraftEntry, VehicleDraft
from rotorloop.analysis.fit.flight.model import FlightModel
from rotorloop.analysis.fit.flight.sampling import FAST_RATE, SampledFlight
from rotorloop.analysis.fit.flight.stages.channels import (
    Channels,
    as_keys,
    channel_errors,
    is_significant,
    solve_flights,
)
from rotorloop.analysis.fit.solver import Prior, Solution
from rotorloop.geometry.masks import Mask
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.motor import speed_at

CURVATURE, DEAD_BAND = "motor.curvature", "motor.dead_band"
LAGS = ("motor.lag_up", "motor.lag_down")
# The speed at the usual drive is fitted in place of `max_speed`, which depends on the whole curve.
USUAL_SPEED, LAG, LAG_RATIO = "usual speed", "mean lag", "log of lag_down over lag_up"

_TACHOMETER_DELAY = "delay.tachometer"
_LEAST_LAG_RATIO = 0.1  # lags that differ less are taken as equal
_CLEARLY_BETTER = 2 / 3  # of the RMS error
_DRIFT = 0.2  # Hz; a slower error of speed is the battery's, or that of one motor


class MotorParameters:
    """The motor's keys that are not known, as the parameters of a fit."""

    def __init__(
        self, draft: VehicleDraft, commands: Floats, supply: Floats, usual_speed: float
    ) -> None:
        """`usual_speed`, in rad/s, is roughly that at the median of `commands` times `supply`."""
        self.draft = draft
        self.usual_drive, self.usual_speed = float(np.median(commands * supply)), usual_speed
        self.command_range = np.percentile(commands, [1, 99]).tolist()

    def priors(self, curve: bool, lag: bool) -> dict[str, Prior]:
        """Return the priors of the speed, and if asked of the curve's shape and of the lags."""
        draft, priors = self.draft, {}
        if not draft.is_known(MAX_SPEED):
            speed = self.usual_speed
            priors[USUAL_SPEED] = Prior(speed, speed / 2, speed / 4, always=True)
        if curve:
            highest = max(0.7 * self.usual_drive, draft[DEAD_BAND])
            priors |= draft.free_parameters(
                {
                    CURVATURE: Prior(draft[CURVATURE], 0.6, 0.0, 1.0, tolerance=0.2),
                    DEAD_BAND: Prior(
                        draft[DEAD_BAND], 0.15, min(-0.5, draft[DEAD_BAND]), highest, tolerance=0.06
                    ),
                }
            )
        if lag and (unknown := [key for key in LAGS if not draft.is_known(key)]):
            mean = max(math.prod(draft[key] for key in unknown) ** (1 / len(unknown)), 0.005)
            priors[LAG] = Prior(mean, 0.04, 0.001, max(0.5, 2 * mean), tolerance=0.003)
            if len(unknown) == 2:
                priors[LAG_RATIO] = Prior(0.0, 0.7, -2.0, 2.0, tolerance=0.25)
        return priors

    def changes(self, values: Mapping[str, float]) -> dict[str, float]:
        """Return the vehicle's keys for these values of the parameters."""
        changes = {key: values[key] for key in (CURVATURE, DEAD_BAND) if key in values}
        if USUAL_SPEED in values:
            dead_band, curvature = (values.get(k, self.draft[k]) for k in (DEAD_BAND, CURVATURE))
            fraction = speed_at(self.usual_drive, dead_band, curvature)
            changes[MAX_SPEED] = values[USUAL_SPEED] / max(fraction, 0.01)
        if LAG in values:
            changes |= {key: values[LAG] * k for key, k in self._lag_factors(values).items()}
        return changes

    def store(self, priors: Mapping[str, Prior], solution: Solution) -> None:
        draft, values = self.draft, solution.values
        max_speed = self.changes(values).get(MAX_SPEED)
        keys = {key: (key, 1.0) for key in (CURVATURE, DEAD_BAND) if key in priors}
        if LAG in values or LAG in solution.unsteady:
            keys |= {key: (LAG, factor) for key, factor in self._lag_factors(values).items()}
        draft.store_estimates(*as_keys(priors, solution, keys))
        if LAG_RATIO in priors and LAG in values and LAG_RATIO not in values:
            for key in LAGS:
                entry = draft.entry(key)
                draft.store(key, entry._replace(note=f"{entry.note}; one mean for up and down"))
        if LAG_RATIO in priors and solution.is_at_bound(LAG_RATIO, priors[LAG_RATIO]):
            for key in LAGS:
                draft.mark_assumed(key, "the ratio of the two lags ended at its limit")
        if max_speed:
            low, high = self.command_range
            is_shaped = any(draft.is_known(key) for key in (CURVATURE, DEAD_BAND))
            note = (
                f"{'extrapolated ' if high < 0.9 else ''}from commands of {low:.2f} to {high:.2f}"
            )
            note += "" if is_shaped else ", along the assumed throttle curve"
            draft.store(MAX_SPEED, DraftEntry(max_speed, "fitted", note))
            if USUAL_SPEED in priors and solution.is_at_bound(USUAL_SPEED, priors[USUAL_SPEED]):
                draft.mark_assumed(MAX_SPEED, "it ended at its limit")

    def _lag_factors(self, values: Mapping[str, float]) -> dict[str, float]:
        half = values.get(LAG_RATIO, 0.0) / 2
        factors = zip(LAGS, (math.exp(-half), math.exp(half)), strict=True)
        return {key: factor for key, factor in factors if not self.draft.is_known(key)}


def solve_with_lags(
    priors: Mapping[str, Prior], channels: Channels, start: Mapping[str, float]
) -> tuple[Solution, list[dict[str, Mask]]]:
    """Call `solve_flights`, with one lag for both directions unless two are clearly better.

    A real motor's lag changes with its speed, so two lags always fit a little better than one.
    """
    one = solve_flights({n: p for n, p in priors.items() if n != LAG_RATIO}, channels, start)
    if LAG_RATIO not in priors or LAG not in one[0].estimates:
        return one
    two = solve_flights(priors, channels, {**start, **one[0].values})
    differ = is_significant(two[0], [LAG_RATIO], _LEAST_LAG_RATIO)
    if not differ or LAG_RATIO in two[0].unsteady:
        return one
    means = {name: prior.mean for name, prior in priors.items()}
    before, after = (channel_errors(channels, means | each[0].values) for each in (one, two))
    return two if (after < _CLEARLY_BETTER * before).any() else one


def has_both(flight: SampledFlight) -> bool:
    """True if the flight has both the motors' commands and the rotors' speeds."""
    return flight.record.commands is not None and flight.record.rotors is not None


def shows_lag(flight: SampledFlight) -> bool:
    return has_both(flight) and min(flight.rate("commands"), flight.rate("rotors")) >= FAST_RATE


class SpeedComparison:
    """The rotor speeds that one flight measured, beside those that its commands give."""

    def __init__(self, flight: SampledFlight, bandwidth: float = math.inf) -> None:
        assert flight.record.rotors is not None
        self.flight = flight
        self.working = np.isfinite(flight.record.rotors[0])
        slowest = min(flight.rate("commands"), flight.rate("rotors"))
        self._bandwidth = min(bandwidth, flight.bandwidth, slowest / 5)
        self._measured = flight.smooth(flight.record.rotors[:, self.working], self._bandwidth)

    def measured(self, delay: float = 0.0) -> Floats:
        """Return the working tachometers' readings at the samples, in rad/s."""
        return self.flight.at(self._measured, delay)

    def modelled(self, model: FlightModel) -> Floats:
        speeds = model.commanded_speeds(self.flight)[:, self.working]
        return self.flight.at(self.flight.smooth(speeds, self._bandwidth))


def fit_to_speeds(
    flights: Sequence[SampledFlight],
    motors: MotorParameters,
    model_with: Callable[[Mapping[str, float]], FlightModel],
) -> None:
    """Fit the motors to flights that have both commands and rotor speeds, and store the result."""
    is_fast = any(map(shows_lag, flights))
    comparisons = [SpeedComparison(f) for f in flights if shows_lag(f) or not is_fast]
    priors = motors.priors(curve=True, lag=is_fast)
    spread = 0.015 if is_fast else 0.1  # s
    priors[_TACHOMETER_DELAY] = Prior(0.0, spread, -2 * spread, 4 * spread, always=True)

    def channels(values: Mapping[str, float]) -> Iterator[dict[str, Floats]]:
        model = model_with(motors.changes(values))
        for each in comparisons:
            error = each.modelled(model) - each.measured(values[_TACHOMETER_DELAY])
            error /= motors.usual_speed
            fast = each.flight.fast_part(error, _DRIFT)
            rotors = np.flatnonzero(each.working)
            yield {
                "level": (error - fast).mean(axis=1),
                **{f"rotor {rotor}": fast[:, i] for i, rotor in enumerate(rotors)},
            }

    motors.store(priors, solve_with_lags(priors, channels, {})[0])
