"""Fits the battery's resistance and the motors' efficiency to a log's voltage and current."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import gaussian_filter1d

from rotorloop.analysis.fit.draft import VehicleDraft
from rotorloop.analysis.fit.flight.model import FlightModel
from rotorloop.analysis.fit.flight.sampling import SampledFlight
from rotorloop.analysis.fit.flight.stages.channels import pooled, solve_flights
from rotorloop.analysis.fit.keys import EFFICIENCY, RESISTANCE
from rotorloop.analysis.fit.records import FlightRecord
from rotorloop.analysis.fit.sizing import assume_battery
from rotorloop.analysis.fit.solver import Prior
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.battery import CELL_VOLTAGES

CELLS = "battery.cells"
_EFFICIENCY_RANGE = (0.15, 0.98)
_SMOOTHING = 0.25  # s; the meters of voltage and current have filters of their own
_MAX_SAG = 0.3  # of the voltage; a pack that sags more does not fly
_MIN_SWING = 0.03  # RMS change of the current, over its mean, that shows a resistance


def adopt_battery(records: Sequence[FlightRecord], draft: VehicleDraft) -> None:
    """Give the vehicle a battery if the logs have its voltage, and the user did not refuse one."""
    logged = [record for record in records if record.voltage is not None]
    if not logged or (draft.is_known(CELLS) and not draft[CELLS]):
        return
    cells_before = draft[CELLS]
    for record in logged:
        for name, value in (
            (CELLS, record.stated.cells),
            ("battery.capacity", record.stated.capacity),
        ):
            if value and value <= 100:
                draft.measure(name, value, "from the log")
    assume_battery(draft, np.concatenate([r.voltage for r in logged if r.voltage is not None]))
    if draft[CELLS] != cells_before:
        for name in ("battery.capacity", RESISTANCE, "motor.voltage"):
            draft.assume(name, None, "")  # the base's are those of another pack
    if not draft["motor.voltage"]:
        draft.assume("motor.voltage", draft[CELLS] * CELL_VOLTAGES[-1], "that of the full pack")


def fit_battery(
    flights: Sequence[SampledFlight], draft: VehicleDraft, model: FlightModel
) -> list[str]:
    """Fit and store what the flights show of the supply, and return notes on it."""
    logged = [flight for flight in flights if flight.record.voltage is not None]
    if not (logged and model.vehicle.battery):
        return []
    metered = [flight for flight in logged if flight.record.current is not None]
    notes = _fit_efficiency(metered, draft, model) if metered else []
    if not draft.is_known(RESISTANCE):
        _fit_resistance(metered or logged, draft, model)
    if not draft.is_known(RESISTANCE):
        _assume_resistance(logged, draft, model)
    return notes


def electrical_power(flight: SampledFlight) -> Floats:
    """Return the power that the battery gave at the samples, in W."""
    record = flight.record
    assert record.voltage is not None
    assert record.current is not None
    return flight.at(flight.smooth((record.voltage * record.current)[:, None]))[:, 0]


def _fit_efficiency(
    flights: Sequence[SampledFlight], draft: VehicleDraft, model: FlightModel
) -> list[str]:
    if draft.is_known(EFFICIENCY) or draft.entry("mass").source == "assumed":
        return []
    powers = [(model.respond(flight).shaft_power, electrical_power(flight)) for flight in flights]
    shaft, electrical = (float(np.mean(each)) for each in np.concatenate(powers, axis=1))
    if not _EFFICIENCY_RANGE[0] * electrical < shaft < _EFFICIENCY_RANGE[1] * electrical:
        return [
            f"The battery gave {electrical:.3g} W while the model's rotors need {shaft:.3g} W, so "
            "motor.efficiency is not fitted. Check the current sensor, --mass and --radius."
        ]
    priors = {EFFICIENCY: Prior(draft[EFFICIENCY], 0.3, 0.1, 1.0)}

    def channels(values: Mapping[str, float]) -> Iterator[dict[str, Floats]]:
        for needed, given in powers:
            yield {"power": (needed / values[EFFICIENCY] - given) / electrical}

    draft.store_estimates(priors, solve_flights(priors, channels, {})[0])
    return []


def _fit_resistance(
    flights: Sequence[SampledFlight], draft: VehicleDraft, model: FlightModel
) -> None:
    """Fit the fall in voltage with the current, apart from its slow fall with the charge."""
    swings, means = [], []
    for flight in flights:
        t, voltages, currents = _voltage_and_current(flight, model, draft[EFFICIENCY])
        drawn = cumulative_trapezoid(currents, t, initial=0)
        trend = np.vander(drawn / max(drawn[-1], 1e-9), 3)
        both = np.column_stack([voltages, currents])
        means.append(both.mean(axis=0))
        swings.append(both - trend @ np.linalg.lstsq(trend, both)[0])
    voltage, current = map(float, np.mean(means, axis=0))
    if not current > 0 or np.concatenate(swings)[:, 1].std() < _MIN_SWING * current:
        return
    battery = model.vehicle.battery
    assert battery
    highest = _MAX_SAG * voltage / current
    mean = min(battery.internal_resistance, highest / 2)
    priors = {RESISTANCE: Prior(mean, highest / 2, 0.0, highest, tolerance=highest / 100)}

    def channels(values: Mapping[str, float]) -> Iterator[dict[str, Floats]]:
        for swing in swings:
            yield {"voltage": 10 * (swing @ [1.0, values[RESISTANCE]]) / voltage}

    draft.store_estimates(priors, solve_flights(priors, channels, {})[0])


def _assume_resistance(
    flights: Sequence[SampledFlight], draft: VehicleDraft, model: FlightModel
) -> None:
    """Raise the resistance if the voltage is too low for it, or a weak pack would fly well."""
    battery = model.vehicle.battery
    assert battery
    voltage = float(np.median(pooled(flights, lambda f: np.asarray(f.record.voltage)[f.rows])))
    power = float(np.median(pooled(flights, lambda f: model.respond(f).shaft_power)))
    sag = min(battery.open_circuit_voltage(0.5) - voltage, _MAX_SAG * voltage / 2)
    resistance = sag * voltage * draft[EFFICIENCY] / power
    if resistance > battery.internal_resistance:
        draft.assume(RESISTANCE, resistance, "gives the logs' voltage from a half-full pack")


def _voltage_and_current(
    flight: SampledFlight, model: FlightModel, efficiency: float
) -> tuple[Floats, Floats, Floats]:
    """Return times, voltages and currents. A current that is not logged is the model's."""
    record = flight.record
    assert record.voltage is not None
    if record.current is None:
        t, voltage = flight.t, flight.at(flight.smooth(record.voltage[:, None]))[:, 0]
        current = model.respond(flight).shaft_power / efficiency / voltage
    else:  # with the time on the ground, since the take-off is the largest step in the current
        t, voltage, current = record.t, record.voltage, record.current
    sigma = _SMOOTHING / float(np.median(np.diff(t)))
    every = slice(None, None, max(int(sigma / 2), 1))
    voltage, current = (gaussian_filter1d(x, sigma, mode="nearest") for x in (voltage, current))
    return t[every], voltage[every], current[every]
