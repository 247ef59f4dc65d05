"""Finds a flight that is not of the vehicle, or not of the same vehicle as the other flights."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from rotorloop.analysis.fit.flight.excitation import AXIS_NAMES, Excitation, find_excitation
from rotorloop.analysis.fit.flight.model import FlightModel
from rotorloop.analysis.fit.flight.sampling import SampledFlight
from rotorloop.scenario.errors import InputError

_THRUST = "thrust over mass"
# Factors between two flights. From commands, the thrust also changes with the battery's charge.
_OTHER_THRUST = {"rotors": 1.1, "commands": 1.2}
_OTHER_VEHICLE = {"rotors": 1.3, "commands": 1.5}  # likewise, of the thrust
_OTHER_TURN = 1.4
# Factors between a flight and a vehicle file that is not even roughly right for it.
_WRONG_THRUST, _WRONG_TURN = 1.3, 2.0


def with_vehicle(model: FlightModel, flight: SampledFlight, excitation: Excitation) -> list[str]:
    """Return a note if the flight is grossly unlike the vehicle."""
    gains = _gains(model, flight, excitation)
    findings = [
        f"{1 / gain:.2g} times the measured {name}"
        for name, gain in gains.items()
        if _factor(gain) > (_WRONG_THRUST if name == _THRUST else _WRONG_TURN)
    ]
    if not findings:
        return []
    poles = "" if flight.record.rotors is None else ", and give --poles for electrical RPM"
    return [
        f"This may be the flight of another vehicle: the model has {', and '.join(findings)}. "
        f"Check the vehicle's file and its mass{poles}."
    ]


def between_files(model: FlightModel, flights: Sequence[SampledFlight]) -> list[str]:
    """Name the files that disagree with the others, and refuse those of another vehicle."""
    if len(flights) < 2:
        return []
    model = model._replace(winds={})  # a wind that is fitted to one file can hide its difference
    kind = "commands" if any(flight.input == "commands" for flight in flights) else "rotors"
    found = {flight.record.label: find_excitation(model, [flight]) for flight in flights}
    gains = {f.record.label: _gains(model, f, found[f.record.label]) for f in flights}
    notes = []
    for name in dict.fromkeys(name for each in gains.values() for name in each):
        limit = _OTHER_THRUST[kind] if name == _THRUST else _OTHER_TURN
        values = {label: each[name] for label, each in gains.items() if name in each}
        for label, ratio, others in _outliers(values, limit):
            finding = f"the rotors give {ratio:.3g} times the {name} that they give in {others}"
            if name == _THRUST and _factor(ratio) > _OTHER_VEHICLE[kind]:
                raise InputError(
                    f"{label}: {finding}, so it is another vehicle, load or battery; fit them apart"
                )
            notes.append(f"In {label} {finding}. If its load differs, fit it apart.")
    if any(each.shows(0) or each.shows(1) for each in found.values()):
        notes += [
            f"In {label}, unlike other files, {each.contradiction}."
            for label, each in found.items()
            if each.contradiction
        ]
    return notes


def _gains(model: FlightModel, flight: SampledFlight, excitation: Excitation) -> dict[str, float]:
    """Return each motion that the flight shows, over the model's."""
    readings = model.respond(flight)
    measured, modelled = (np.median(f[:, 2]) for f in (readings.measured_force, readings.force))
    gains = {_THRUST: float(max(measured, 1e-9) / max(modelled, 1e-9))}
    for i in (0, 1):
        if excitation.shows(i):
            gains[f"{AXIS_NAMES[i]} acceleration"] = excitation.axes[i].gain
    return gains


def _outliers(values: Mapping[str, float], limit: float) -> Iterator[tuple[str, float, str]]:
    """Yield each file that is over `limit` from the rest, with its ratio to them and their name."""
    rest = dict(values)
    while len(rest) > 1:
        usual = np.exp(np.median(np.log(list(rest.values()))))
        label = max(rest, key=lambda each: _factor(rest[each] / usual))
        ratio = float(rest.pop(label) / np.median(list(rest.values())))
        if _factor(ratio) <= limit:
            return
        yield label, ratio, "the other files" if len(rest) > 1 else next(iter(rest))


def _factor(ratio: float) -> float:
    return max(ratio, 1 / ratio)
