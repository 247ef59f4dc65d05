"""How far a vehicle's model is from a flight, beside the error of having no model at all."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from rotorloop.analysis.fit.flight.advice import slowest_signal
from rotorloop.analysis.fit.flight.model import FlightModel
from rotorloop.analysis.fit.flight.prediction import HORIZON, predict
from rotorloop.analysis.fit.flight.sampling import SampledFlight
from rotorloop.analysis.fit.flight.stages.motors import SpeedComparison, has_both
from rotorloop.analysis.fit.sizing import GRAVITY
from rotorloop.analysis.fit.solver import rms
from rotorloop.geometry.vector import Floats

QUICK = 2.0  # Hz; above it, gusts and the trim hardly turn the body

# Each score's key in the JSON, its label with the unit, and what stands in for the model.
SCORES = {
    "force": ("force, N", "the weight"),
    "smoothed_force": ("force, smoothed, N", "the weight"),
    "smoothed_thrust": ("force along z, smoothed, N", "the weight"),
    "angular_acceleration": ("angular acceleration, rad/s^2", "zero"),
    "quick_angular_acceleration": (f"angular acceleration over {QUICK:g} Hz, rad/s^2", "zero"),
    "rotor_speed": ("rotor speed from commands, rad/s", "their mean"),
    "position": (f"position after {HORIZON:g} s, m", "steady velocity"),
    "velocity": (f"velocity after {HORIZON:g} s, m/s", "steady velocity"),
    "attitude": (f"attitude after {HORIZON:g} s, rad", "steady attitude"),
    "position_at_logged_attitude": ("position, with the logged attitude, m", "steady velocity"),
}


class Errors(NamedTuple):
    """The errors of one quantity: a row for each sample or prediction."""

    model: Floats
    plain: Floats  # without a model

    def rms(self) -> tuple[float, float]:
        return rms(self.model), rms(self.plain)


Scores = Mapping[str, Errors | str]  # by the keys of `SCORES`; a text says why there is no score


def score_loads(model: FlightModel, flight: SampledFlight, no_moments: str = "") -> Scores:
    """Compare forces, angular accelerations and rotor speeds. `no_moments` is a reason not to."""
    weight = [0.0, 0.0, model.vehicle.mass * GRAVITY]
    raw, smooth = model.respond(SampledFlight(flight.record, raw=True)), model.respond(flight)
    forces = [Errors(r.force - r.measured_force, weight - r.measured_force) for r in (raw, smooth)]
    scores: dict[str, Errors | str] = dict(zip(("force", "smoothed_force"), forces, strict=True))
    if not flight.has_velocity:
        scores = dict.fromkeys(scores, "the drag needs a velocity")
    scores["smoothed_thrust"] = Errors(*(errors[:, 2] for errors in forces[1]))

    measured = smooth.measured_angular_acceleration
    turns = Errors(smooth.angular_acceleration - measured, measured)
    no_moments = no_moments or _why_no_moments(flight)
    scores["angular_acceleration"] = no_moments or turns
    scores["quick_angular_acceleration"] = no_moments or Errors(
        *(flight.fast_part(errors, QUICK) for errors in turns)
    )
    scores["rotor_speed"] = "it needs both commands and rotor speeds"
    if has_both(flight):
        speeds = SpeedComparison(flight)
        measured = speeds.measured().ravel()
        scores["rotor_speed"] = Errors(
            speeds.modelled(model).ravel() - measured, measured.mean() - measured
        )
    return scores


def score_predictions(model: FlightModel, flight: SampledFlight, no_moments: str = "") -> Scores:
    """Compare open-loop predictions with the flight."""
    no_moments = no_moments or _why_no_moments(flight)
    no_velocity = "" if flight.has_velocity else "it needs a velocity"
    too_short = f"no {HORIZON:g} s of the flight are unbroken"
    free = None if no_moments else predict(model, flight, turns_freely=True)
    guided = None if no_velocity else predict(model, flight, turns_freely=False)
    return {
        "position": no_velocity or no_moments or (Errors(*free.position) if free else too_short),
        "velocity": no_velocity or no_moments or (Errors(*free.velocity) if free else too_short),
        "attitude": no_moments or (Errors(*free.attitude) if free else too_short),
        "position_at_logged_attitude": no_velocity
        or (Errors(*guided.position) if guided else too_short),
    }


def pool(flights: Iterable[Scores]) -> dict[str, Errors]:
    """Join the errors of the flights that have them."""
    parts: dict[str, list[Errors]] = {name: [] for name in SCORES}
    for scores in flights:
        for name, errors in scores.items():
            if isinstance(errors, Errors):
                parts[name].append(errors)
    return {
        name: Errors(*map(np.concatenate, zip(*each, strict=True)))
        for name, each in parts.items()
        if each
    }


def _why_no_moments(flight: SampledFlight) -> str:
    if not flight.is_fast:
        return f"the log is too slow, with the {slowest_signal(flight)}"
    return "" if flight.has_all_rotors else "it needs the speed of each rotor, or the commands"
