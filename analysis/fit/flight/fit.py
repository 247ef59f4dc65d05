"""Fits a vehicle to flights: first its motors, then its loads, then its battery."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rotorloop.analysis.fit.draft import MAX_SPEED, VehicleDraft
from rotorloop.analysis.fit.flight import advice, agreement, layout, plausibility, start
from rotorloop.analysis.fit.flight.excitation import Excitation, find_excitation
from rotorloop.analysis.fit.flight.model import FlightModel, hover_speed, supply, with_vehicle
from rotorloop.analysis.fit.flight.sampling import SampledFlight, sample_flights
from rotorloop.analysis.fit.flight.stages.battery import adopt_battery, fit_battery
from rotorloop.analysis.fit.flight.stages.body import BodyFit, BodyOptions
from rotorloop.analysis.fit.flight.stages.motors import (
    CURVATURE,
    DEAD_BAND,
    LAG,
    USUAL_SPEED,
    MotorParameters,
    SpeedComparison,
    fit_to_speeds,
    has_both,
)
from rotorloop.analysis.fit.records import FlightRecord
from rotorloop.analysis.fit.sizing import size_body
from rotorloop.analysis.fit.solver import Prior, rms
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.battery import CELL_VOLTAGES
from rotorloop.scenario.motor import speed_at

_MAX_SAMPLES = 6000  # of all flights together
_FIRST_LAGS = (0.01, 0.025, 0.05, 0.1)  # s; the search starts from the best of these
_LOWEST_DRIVE = 0.02  # of the idle

ModelWith = Callable[[Mapping[str, float]], FlightModel]  # takes changes to the vehicle's keys


class FlightFit(NamedTuple):
    """A vehicle fitted to flights."""

    model: FlightModel
    records: list[FlightRecord]  # with the vehicle's order of rotors, and without the outliers
    excitation: Excitation
    notes: list[str]  # what the flights could not show, and how to fly ones that do

    def residuals(self, record: FlightRecord) -> Floats:
        """Return the predicted minus the measured force at each usable row: (n, 3) N, body."""
        readings = self.model._replace(delays={}).respond(SampledFlight(record, raw=True))
        return readings.force - readings.measured_force

    def force_errors(self) -> tuple[float, float]:
        """Return the RMS error of the force on the fit's own rows, and that of plain k w^2, in N.

        Of a flight without a velocity, only the force along body z counts.
        """
        parts = []
        for flight in (SampledFlight(record, raw=True) for record in self.records):
            readings, axes = self.model.respond(flight), [flight.has_velocity] * 2 + [1]
            squares = np.outer(np.sum(readings.rotors**2, axis=1), [0.0, 0.0, 1.0])
            parts.append([readings.force * axes, readings.measured_force * axes, squares])
        fitted, measured, squares = np.concatenate(parts, axis=1)
        plain = squares * np.sum(squares * measured) / np.sum(squares**2)
        return rms(fitted - measured), rms(plain - measured)


def fit_flights(
    records: Sequence[FlightRecord],
    draft: VehicleDraft,
    air_density: float | None = None,
    fit_offset: bool = True,
    wind: Floats | None = None,
) -> FlightFit:
    """Fit the vehicle to the flights, and complete `draft` with the result.

    With `fit_offset`, the offset of the measured point from the centre of mass is estimated too.
    `wind` is east and north in m/s; without it, each flight's own is estimated.
    """
    density = air_density or start.air_density_of(records)
    winds = {r.label: wind for r in records if wind is not None and not r.wind_is_true}

    def model_with(changes: Mapping[str, float]) -> FlightModel:
        vehicle = draft.vehicle(changes, validate=False)
        return FlightModel(with_vehicle(draft.scenario, vehicle, density), winds=winds)

    base = model_with({})
    has_speeds = any(record.rotors is not None for record in records)
    fits_thrust = has_speeds or draft.is_known(MAX_SPEED)
    records, top_speed = _size_vehicle(records, draft, density)
    flights = sample_flights([*map(advice.without_coasting, records)], _MAX_SAMPLES)

    motors = _motor_parameters(flights, draft, model_with({}))
    with_both = [flight for flight in flights if has_both(flight)]
    if motors and with_both:
        fit_to_speeds(with_both, motors, model_with)
    commanded = [flight for flight in flights if flight.input == "commands"]
    excitation, first = _excitation(flights, motors if commanded else None, model_with)
    excitation = plausibility.check_inertia(excitation, draft)
    priors = _motor_priors(commanded, motors, excitation, fits_curve=not with_both)
    body = BodyFit(
        flights, draft, motors, BodyOptions(*priors, fits_thrust, fit_offset, first), model_with
    )
    body.fit_forces()
    if commanded and any(map(excitation.shows, range(3))):  # the throttle curve scales the moments
        excitation = find_excitation(body.model(), flights)
    body.fit_moments(excitation)
    found = body.model()
    body.store()

    def fitted_model() -> FlightModel:
        return found._replace(scenario=model_with({}).scenario)

    notes = fit_battery(flights, draft, fitted_model())
    size_body(draft, top_speed, is_limit=False)
    _keep_rotors_turning(draft)
    model = fitted_model()
    records = [advice.without_outliers(*pair) for pair in zip(flights, body.outliers, strict=True)]
    notes += agreement.between_files(model, flights)
    kept = sample_flights(records, _MAX_SAMPLES)
    notes += plausibility.compare_with_base(model, base, kept)
    notes += plausibility.allow_for_gusts(draft, model, kept)
    advice.state_conditions(draft, flights)
    notes += advice.on_fit(flights, draft, model, excitation)
    return FlightFit(model, records, excitation, notes)


def _size_vehicle(
    records: Sequence[FlightRecord], draft: VehicleDraft, density: float
) -> tuple[list[FlightRecord], float]:
    """Give the draft a size that suits the flights.

    Return the records with the vehicle's order of rotors, and the top rotor speed in rad/s.
    """
    start.adopt_logs(records, draft)
    adopt_battery(records, draft)
    if any(record.rotors is not None for record in records):
        top_speed = start.size_to_speeds(records, draft, density)
    else:
        rated = draft["motor.voltage"] or (draft["battery.cells"] or 0) * CELL_VOLTAGES[-1]
        drives = [
            np.median(r.commands[r.airborne])
            * (np.median(r.voltage[r.airborne]) / rated if rated and r.voltage is not None else 1.0)
            for r in records
            if r.commands is not None
        ]
        top_speed = start.size_to_commands(draft, float(np.mean(drives)), density)
    layout.adopt_shape(records[0], draft)
    hubs = draft.vehicle({}, validate=False).frame.hubs
    ordered = [layout.in_order_of(hubs, record) for record in records]
    layout.adopt_rotors(ordered[0], draft)
    size_body(draft, top_speed, is_limit=False)
    return ordered, top_speed


def _motor_parameters(
    flights: Sequence[SampledFlight], draft: VehicleDraft, model: FlightModel
) -> MotorParameters | None:
    """Return the motors' parameters about the flights' usual command; None without commands."""
    with_both = [flight for flight in flights if has_both(flight)]
    density = model.scenario.world.air_density
    inputs = [
        f.at(f.smooth(np.c_[f.record.commands, supply(f.record, model.vehicle, density)]))
        for f in with_both or flights
        if f.record.commands is not None
    ]
    if not inputs:
        return None
    speed = hover_speed(model.vehicle, density)
    if with_both:
        speed = float(np.mean([np.median(SpeedComparison(f).measured()) for f in with_both]))
    commands, supplies = np.split(np.concatenate(inputs), [4], axis=1)
    return MotorParameters(draft, commands, supplies, speed)


def _excitation(
    flights: Sequence[SampledFlight], motors: MotorParameters | None, model_with: ModelWith
) -> tuple[Excitation, dict[str, float]]:
    """Return what the flights show, and the motors' parameters with which they show it best."""
    if not motors:
        return find_excitation(model_with({}), flights), {}
    priors = motors.priors(curve=False, lag=any(flight.is_fast for flight in flights))
    first = {USUAL_SPEED: motors.usual_speed} if USUAL_SPEED in priors else {}
    starts = [first | {LAG: lag} for lag in _FIRST_LAGS] if LAG in priors else [first]
    results = [(find_excitation(model_with(motors.changes(s)), flights), s) for s in starts]
    return max(
        results, key=lambda each: each[0].thrust.share + sum(a.free_share for a in each[0].axes[:2])
    )


def _motor_priors(
    commanded: Sequence[SampledFlight],
    motors: MotorParameters | None,
    excitation: Excitation,
    fits_curve: bool,
) -> tuple[dict[str, Prior], dict[str, Prior]]:
    """Return the priors of the motors' parameters that the forces show, and that the moments do."""
    if not (motors and commanded):
        return {}, {}
    is_fast, is_clear = any(flight.is_fast for flight in commanded), excitation.thrust.is_clear
    lags = motors.priors(curve=False, lag=is_fast and any(map(excitation.shows, (0, 1))))
    lags.pop(USUAL_SPEED, None)
    return motors.priors(curve=is_clear and fits_curve, lag=is_clear and is_fast), lags


def _keep_rotors_turning(draft: VehicleDraft) -> None:
    """Raise the idle above the speed to which the rotors jump at the smallest command."""
    lowest = speed_at(_LOWEST_DRIVE, draft[DEAD_BAND], draft[CURVATURE])
    if draft[DEAD_BAND] < 0 and lowest > draft["motor.idle"]:
        draft.assume("motor.idle", lowest, "the lowest speed on the throttle curve")
