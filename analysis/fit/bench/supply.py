"""Fits the motors' efficiency and the supply's resistance to measured voltages and currents."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from rotorloop.analysis.fit.bench.runs import RotorRun
from rotorloop.analysis.fit.draft import RADIUS, THRUST, TORQUE, DraftEntry, VehicleDraft
from rotorloop.analysis.fit.keys import BATTERY_KEYS, EFFICIENCY, RESISTANCE
from rotorloop.analysis.fit.robust import glitches, robust_ratio
from rotorloop.analysis.fit.sizing import assume_battery
from rotorloop.analysis.fit.solver import Prior, ResidualFunction, file_index, solve
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.errors import InputError, warn
from rotorloop.scenario.vehicle import ideal_torque

_MIN_LOAD = 0.15  # of the highest shaft power; a vehicle seldom flies with less
_BEST_EFFICIENCY = 0.9  # of a small motor with its speed controller
_MIN_EFFICIENCY, _MAX_EFFICIENCY = 0.05, 1.05  # beyond them a unit or a speed is wrong
_GLITCH_SIZE = 0.15  # of the highest power
_TYPICAL_SAG = 0.1  # of the voltage


def without_wrong_currents(run: RotorRun) -> RotorRun:
    """Name and leave out the currents whose power is far from the cube of the rotor speed."""
    if run.voltage is None or run.current is None or run.airspeed.any():
        return run
    power, cubes = run.voltage * run.current, run.speed**3
    expected = robust_ratio(power, cubes) * cubes
    if not expected.max() > 0:
        return run
    wrong = glitches((power - expected) / expected.max(), _GLITCH_SIZE)
    run.warn_left_out(wrong, "the electrical power does not suit the rotor speed")
    return run._replace(current=np.where(wrong, np.nan, run.current))


def fit_efficiency(runs: Sequence[RotorRun], draft: VehicleDraft) -> None:
    """Put the efficiency with which the vehicle draws the measured power into `draft`."""
    powers = [_powers(run, draft[TORQUE]) for run in runs]
    shaft, electrical = np.concatenate(powers).T
    if len(shaft) < 3:
        return
    label = next(run.label for run, rows in zip(runs, powers, strict=True) if len(rows))
    typical = robust_ratio(shaft, electrical)
    has_torque = draft.entry(TORQUE).source != "assumed"
    has_speed = all(run.has_tachometer for run in runs)
    ideal = typical * ideal_torque(draft[THRUST], draft[RADIUS]) / draft[TORQUE]
    if has_torque and has_speed and typical > _MAX_EFFICIENCY:
        raise InputError(
            f"{label}: the shaft gives {typical:.3g} times the electrical power; check the units, "
            "and if the speeds are electrical RPM, give --poles"
        )
    if draft.is_known(RADIUS) and ideal > _MAX_EFFICIENCY:
        raise InputError(
            f"{label}: an ideal rotor of radius {draft[RADIUS]:g} m needs {ideal:.3g} times the "
            "electrical power for this thrust; check --radius and the units"
        )
    if typical < _MIN_EFFICIENCY:
        warn(f"{label}: the shaft gives {typical:.1%} of the power, so the current is not used")
        return
    if draft.is_known(EFFICIENCY):
        return
    priors = {EFFICIENCY: Prior(min(typical, 1.0), 0.3, 0.01, 1.0, always=not has_torque)}

    def residuals(values: Mapping[str, float]) -> list[Floats]:
        return [electrical * values[EFFICIENCY] / shaft - 1]

    solution = solve(priors, residuals, [file_index([len(rows) for rows in powers])])
    draft.store_estimates(priors, solution)
    if has_torque and has_speed:
        return
    # The data shows only the torque coefficient over the efficiency.
    efficiency = draft[EFFICIENCY]
    if not has_torque and typical > _BEST_EFFICIENCY:
        efficiency = min(max(_BEST_EFFICIENCY, 1.01 * ideal), typical)
        torque = draft[TORQUE] * efficiency / typical
        draft.store(TORQUE, DraftEntry(torque, "assumed", "low enough for the measured power"))
    note = f"gives the measured power with the assumed {'speed' if has_torque else 'torque'}"
    draft.store(EFFICIENCY, DraftEntry(min(efficiency, 1.0), "assumed", note))


def fit_supply(runs: Sequence[RotorRun], draft: VehicleDraft) -> list[str]:
    """Fit the supply's resistance, and return notes for the report.

    A stand often runs on another supply than the vehicle does. So the vehicle gets the resistance
    only if it has a battery, from its base or from a given key.
    """
    voltages = [run.voltage for run in runs if run.voltage is not None]
    if not voltages:
        return []
    has_battery = bool(draft["battery.cells"]) or any(
        draft.is_known(name) and draft[name] for name in BATTERY_KEYS
    )
    if has_battery:
        assume_battery(draft, np.concatenate(voltages))
    tables = [_supply_rows(run) for run in runs]
    tables = [rows for rows in tables if len(rows) >= 5]
    notes = []
    if tables and not (has_battery and draft.is_known(RESISTANCE)):
        priors, residuals = _supply_problem(tables)
        solution = solve(priors, residuals, [file_index([len(rows) for rows in tables])])
        if solution.values.get(RESISTANCE) and RESISTANCE not in solution.unsteady:
            notes.append(f"The supply has a resistance of {solution.values[RESISTANCE]:.2g} ohm.")
            if has_battery:
                draft.store_estimates({RESISTANCE: priors[RESISTANCE]}, solution)
    if not has_battery:
        notes.append(
            "The vehicle has an ideal supply; for a battery, add --set battery.capacity=AH."
        )
    return notes


def _powers(run: RotorRun, torque_coefficient: float) -> Floats:
    """Return the model's shaft power and the electrical power of the loaded rows: (n, 2) W."""
    if run.voltage is None or run.current is None:
        return np.zeros((0, 2))
    shaft = run.rotor_count * run.density_ratio * torque_coefficient * run.speed**3
    electrical = run.voltage * run.current
    loaded = (shaft >= _MIN_LOAD * shaft.max()) & (electrical > 0) & (run.airspeed == 0)
    return np.column_stack([shaft[loaded], electrical[loaded]])


def _supply_rows(run: RotorRun) -> Floats:
    """Return the voltage, the current and the part of the run's charge drawn so far: (n, 3)."""
    if run.voltage is None or run.current is None:
        return np.zeros((0, 3))
    rows = np.column_stack([run.voltage, run.current])
    rows = rows[np.isfinite(rows).all(axis=1) & (run.current > 0)]
    if not len(rows):
        return np.zeros((0, 3))
    charge = np.cumsum(np.minimum(rows[:, 1], np.percentile(rows[:, 1], 90)))
    return np.column_stack([rows, charge / charge[-1]])


def _supply_problem(tables: Sequence[Floats]) -> tuple[dict[str, Prior], ResidualFunction]:
    """Return the model in which each run's voltage falls with the current and the charge drawn."""
    voltage, current, _ = np.concatenate(tables).T
    sag = _TYPICAL_SAG * float(np.median(voltage))
    priors = {RESISTANCE: Prior(0.0, sag / np.percentile(current, 90), tolerance=1e-9)}
    for i, rows in enumerate(tables):
        priors[f"rest {i}"] = Prior(float(np.median(rows[:, 0])), 3 * sag, -math.inf, always=True)
        priors[f"drain {i}"] = Prior(0.0, sag / 5, always=True)

    def residuals(values: Mapping[str, float]) -> list[Floats]:
        errors = [
            values[f"rest {i}"] - rows @ [1.0, values[RESISTANCE], values[f"drain {i}"]]
            for i, rows in enumerate(tables)
        ]
        return [np.concatenate(errors) / sag]

    return priors, residuals
