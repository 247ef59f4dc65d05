"""`rotorloop fit`: from files of measurements to a report, a picture and a vehicle file."""

import contextlib
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rotorloop.analysis.fit import report
from rotorloop.analysis.fit.draft import MAX_SPEED, RADIUS, VehicleDraft
from rotorloop.analysis.fit.flight import check as checking
from rotorloop.analysis.fit.flight.fit import fit_flights
from rotorloop.analysis.fit.flight.sampling import SampledFlight
from rotorloop.analysis.fit.flight.scores import pool, score_loads
from rotorloop.analysis.fit.records import FlightRecord, read_record
from rotorloop.analysis.fit.report import FileReport, FitReport
from rotorloop.analysis.fit.rotor import fit_rotor, read_runs
from rotorloop.analysis.fit.vehicle_file import vehicle_file
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.load import parse_overrides
from rotorloop.scenario.text import printable
from rotorloop.scenario.vehicle import SEA_LEVEL_DENSITY
from rotorloop.simulation.outputs import check_fit_outputs, write_with_backup

_MAX_WIND = 50.0  # m/s
_MAX_POLES = 100


class FitOptions(NamedTuple):
    """The arguments of `rotorloop fit`."""

    files: Sequence[Path]
    base: str
    known: dict[str, Any]  # the vehicle's keys that the user gave
    air_density: float | None
    out: Path | None
    as_json: bool
    poles: int | None = None  # of a motor, if the files' rotor speeds are electrical
    wind: Floats | None = None  # m/s; east and north


def known_keys(
    settings: Sequence[str], mass: float | None, radius: float | None, max_speed: float | None
) -> dict[str, Any]:
    """Return the vehicle's keys that the user gave, with `--set` or with their own options."""
    known = {
        key.removeprefix("vehicle."): value for key, value in parse_overrides(settings).items()
    }
    for key, option, value, low, high, unit in (
        ("mass", "--mass", mass, 1e-3, 1e4, "kg"),
        (RADIUS, "--radius", radius, 2e-3, 2.0, "m"),
        (MAX_SPEED, "--max-speed", max_speed, 10.0, 1e5, "rad/s"),
    ):
        _check_range(option, value, low, high, unit)
        if value is not None:
            known[key] = value
    return known


def parse_wind(text: str | None) -> Floats | None:
    """Return the east and north parts of `--wind`."""
    if text is None:
        return None
    with contextlib.suppress(ValueError):
        east, north = map(float, text.strip("[] ").split(","))
        if math.hypot(east, north) <= _MAX_WIND:
            return np.array([east, north])
    raise InputError(
        f"--wind {printable(text)}: give the air's speed towards the east and the north, in m/s "
        f"and up to {_MAX_WIND:g}, as in --wind=-3,1.5"
    )


def fit(kind: str, options: FitOptions) -> None:
    """Run a fit, write its files and print its report. `kind` is "rotor" or "flight"."""
    _check_conditions(options)
    out = options.out
    if out:
        check_fit_outputs(out, [*options.files, Path(options.base), Path(f"{options.base}.toml")])
    draft = VehicleDraft(options.base, options.known)
    result = _fit_rotor(options, draft) if kind == "rotor" else _fit_flight(options, draft)
    if out:
        names = ", ".join(path.name for path in options.files[:3])
        if len(options.files) > 3:
            names += ", ..."
        description = printable(f"Fitted to {names}, on the base {Path(options.base).stem}")
        picture = result.draw()
        write_with_backup(out, vehicle_file(draft, description).encode())
        write_with_backup(out.with_suffix(".png"), picture)
    print((report.as_json if options.as_json else report.as_text)(result, draft, out))


def check(options: FitOptions) -> None:
    """Print the scores of the vehicle `options.base` on the flights."""
    _check_conditions(options)
    VehicleDraft(options.base, {})  # a wrong vehicle is named before the logs are read
    records = _read_flights(options)
    checks = checking.check_vehicle(options.base, records, options.air_density, options.wind)
    print((checking.as_json if options.as_json else checking.as_text)(options.base, checks))


def _fit_rotor(options: FitOptions, draft: VehicleDraft) -> FitReport:
    density = options.air_density or SEA_LEVEL_DENSITY
    fitted = fit_rotor(read_runs(options.files, draft, density, options.poles), draft)

    def draw() -> bytes:
        from rotorloop.analysis.fit.pictures import draw_rotor

        return draw_rotor(fitted, fitted.runs)

    files = [FileReport(run.label, len(run.speed), run.interpretation) for run in fitted.runs]
    return FitReport(files, fitted.errors(), {}, density, None, fitted.notes, draw)


def _fit_flight(options: FitOptions, draft: VehicleDraft) -> FitReport:
    fitted = fit_flights(_read_flights(options), draft, options.air_density, wind=options.wind)
    model = fitted.model

    def draw() -> bytes:
        from rotorloop.analysis.fit.flight.picture import draw_flights

        return draw_flights(fitted)

    files = []
    for record in fitted.records:
        reading, notes, wind = record.interpretation, record.notes, model.winds.get(record.label)
        if wind is not None:
            origin = "estimated" if options.wind is None else "given"
            reading = reading.partition("; no wind")[0]
            notes = (*notes, f"The {origin} steady wind is {checking.format_wind(wind)}.")
        rows = int(record.airborne.sum())
        files.append(
            FileReport(record.label, rows, reading, notes, None if wind is None else wind.tolist())
        )
    contradiction = fitted.excitation.contradiction
    scores = pool(score_loads(model, SampledFlight(r), contradiction) for r in fitted.records)
    scores.pop("force", None)
    density = model.scenario.world.air_density
    errors = {"force": fitted.force_errors()}
    return FitReport(files, errors, scores, density, model.offset.tolist(), fitted.notes, draw)


def _read_flights(options: FitOptions) -> list[FlightRecord]:
    records = [read_record(path) for path in dict.fromkeys(options.files)]
    return [_with_poles(record, options.poles) for record in records] if options.poles else records


def _with_poles(record: FlightRecord, poles: int) -> FlightRecord:
    """Turn a record's rotor speeds into those of motors with `poles` poles."""
    if record.rotors is None:
        return record
    return record._replace(rotors=record.rotors * (record.stated.poles or 2) / poles)


def _check_conditions(options: FitOptions) -> None:
    _check_range("--air-density", options.air_density, 0.01, 10.0, "kg/m^3")
    if options.poles is not None and (options.poles % 2 or not 2 <= options.poles <= _MAX_POLES):
        raise InputError(
            f"--poles {options.poles}: give the number of magnets in a motor, an even number up to "
            f"{_MAX_POLES}; 14 is the most common"
        )


def _check_range(option: str, value: float | None, low: float, high: float, unit: str) -> None:
    if value is not None and not low <= value <= high:
        raise InputError(f"{option} {value:g}: give it in {unit}, from {low:g} to {high:g}")
