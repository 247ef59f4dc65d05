"""`rotorloop fit`: from files of measurements to a report, a picture and a vehicle file."""

import json
import os
import shlex
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rotorloop.analysis.fit.draft import MAX_SPEED, RADIUS, VehicleDraft
from rotorloop.analysis.fit.flight import fit_flights
from rotorloop.analysis.fit.records import read_record
from rotorloop.analysis.fit.rotor import fit_rotor, read_runs
from rotorloop.analysis.fit.solver import rms
from rotorloop.analysis.fit.tuning import starting_gains
from rotorloop.analysis.fit.vehicle_file import describe_source, format_value, vehicle_file
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.load import parse_overrides
from rotorloop.scenario.text import printable
from rotorloop.scenario.vehicle import SEA_LEVEL_DENSITY
from rotorloop.simulation.outputs import check_fit_outputs, write_with_backup


class FitOptions(NamedTuple):
    """The arguments of `rotorloop fit`."""

    files: Sequence[Path]
    base: str
    known: dict[str, Any]  # the vehicle's keys that the user gave
    air_density: float | None
    out: Path | None
    as_json: bool


class _FitResult(NamedTuple):
    files: list[tuple[str, int, str]]  # each file's name, rows used, and how it was read
    rms_errors: dict[str, tuple[float, float]]  # RMS residual of the fit and of the quadratic model
    air_density: float
    offset: list[float] | None
    draw: Callable[[Any], bytes]  # takes the `pictures` module, which is slow to import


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


def fit(kind: str, options: FitOptions) -> None:
    """Run a fit, write its files and print its report. `kind` is "rotor" or "flight"."""
    _check_range("--air-density", options.air_density, 0.01, 10.0, "kg/m^3")
    out = options.out
    if out:
        check_fit_outputs(out, [*options.files, Path(options.base), Path(f"{options.base}.toml")])
    draft = VehicleDraft(options.base, options.known)
    result = _fit_rotor(options, draft) if kind == "rotor" else _fit_flight(options, draft)
    if out:
        from rotorloop.analysis.fit import pictures

        names = ", ".join(path.name for path in options.files[:3])
        if len(options.files) > 3:
            names += ", ..."
        description = printable(f"Fitted to {names}, on the base {Path(options.base).stem}")
        picture = result.draw(pictures)
        write_with_backup(out, vehicle_file(draft, description).encode())
        write_with_backup(out.with_suffix(".png"), picture)
    print(_as_json(result, draft, out) if options.as_json else _as_text(result, draft, out))


def _fit_rotor(options: FitOptions, draft: VehicleDraft) -> _FitResult:
    density = options.air_density or SEA_LEVEL_DENSITY
    runs = read_runs(options.files, draft, density)
    fitted = fit_rotor(runs, draft)
    return _FitResult(
        [(run.label, len(run.speed), run.interpretation) for run in fitted.runs],
        fitted.errors(),
        density,
        None,
        lambda pictures: pictures.draw_rotor(fitted, fitted.runs),
    )


def _fit_flight(options: FitOptions, draft: VehicleDraft) -> _FitResult:
    records = [read_record(path) for path in options.files]
    fitted = fit_flights(records, draft, options.air_density)
    airborne = [record.rows(record.airborne) for record in records]
    fit_error = rms(np.concatenate([fitted.residuals(record) for record in airborne]))
    quadratic_error = rms(
        np.concatenate([fitted.residuals(record, quadratic=True) for record in airborne])
    )
    return _FitResult(
        [(record.label, len(record.t), record.interpretation) for record in airborne],
        {"force": (fit_error, quadratic_error)},
        fitted.scenario.world.air_density,
        fitted.offset.tolist(),
        lambda pictures: pictures.draw_flights(fitted, airborne),
    )


def _check_range(option: str, value: float | None, low: float, high: float, unit: str) -> None:
    if value is not None and not low <= value <= high:
        raise InputError(f"{option} {value:g}: give it in {unit}, from {low:g} to {high:g}")


def _as_text(result: _FitResult, draft: VehicleDraft, out: Path | None) -> str:
    lines = [
        f"{name}: {rows:,} rows; {interpretation}" for name, rows, interpretation in result.files
    ]
    lines += [f"In air of {result.air_density:g} kg/m^3.", ""]
    lines.append(f"{'RMS error on this data':34}{'fitted':>10}{'plain k w^2':>14}")
    for name, (fit_error, quadratic_error) in result.rms_errors.items():
        if name == "force":
            lines.append(f"  {'force, N':32}{fit_error:10.3g}{quadratic_error:14.3g}")
        else:
            lines.append(
                f"  {name + ', of its static value':32}{fit_error:10.1%}{quadratic_error:14.1%}"
            )
    if result.offset and any(result.offset):
        millimetres = format_value(np.round(1e3 * np.array(result.offset)) + 0.0)
        lines.append(f"The measured point lies {millimetres} mm from the centre of mass.")
    lines.append("")
    values = {name: format_value(entry.value, 4) for name, entry in draft.entries.items()}
    width = max(map(len, values.values()))
    for name, entry in sorted(draft.entries.items(), key=lambda item: item[1].source == "assumed"):
        lines.append(f"{name:26}{values[name]:{width}}  {describe_source(entry)}")
    lines.append("")
    if any(draft.entries[name].source == "assumed" for name in ("mass", RADIUS, MAX_SPEED)):
        lines.append("Give what you know with --mass, --radius, --max-speed or --set KEY=VALUE.")
    if out:
        preset = str(out) if out.suffix else os.path.join(".", out)  # noqa: PTH118  (keeps the dot)
        lines.append(f"Wrote {out} and {out.with_suffix('.png')}. Fly it:")
        lines.append(f"  rotorloop fly --set {shlex.quote(f'vehicle.preset={preset}')}")
    else:
        lines.append(
            "Nothing was written; add --out FILE for the vehicle and a picture of the fit."
        )
    return printable("\n".join(lines))


def _as_json(result: _FitResult, draft: VehicleDraft, out: Path | None) -> str:
    report = {
        "files": [
            dict(zip(("name", "rows", "reading"), file, strict=True)) for file in result.files
        ],
        "errors": {name: {"fitted": a, "plain": b} for name, (a, b) in result.rms_errors.items()},
        "air_density": result.air_density,
        "offset": result.offset,
        "vehicle": {name: entry._asdict() for name, entry in draft.entries.items()},
        "gains": starting_gains(draft.vehicle({})).model_dump(),
        "out": out and str(out),
        "picture": out and str(out.with_suffix(".png")),
    }
    return json.dumps(report)
