"""`rotorloop fit`: from files of measurements to a report, a picture and a vehicle file."""

import json
import os
import shlex
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rotorloop.analysis.fit.draft import MAX_SPEED, RADIUS, Draft
from rotorloop.analysis.fit.flight import fit_flights
from rotorloop.analysis.fit.records import read_record
from rotorloop.analysis.fit.rotor import errors, fit_rotor, read_runs
from rotorloop.analysis.fit.solver import rms
from rotorloop.analysis.fit.tuning import starting_gains
from rotorloop.analysis.fit.vehicle_file import origin, vehicle_file, written
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.load import parse_overrides
from rotorloop.scenario.text import printable
from rotorloop.scenario.vehicle import SEA_LEVEL_DENSITY
from rotorloop.simulation.outputs import check_fit_outputs, write_keeping


class FitOptions(NamedTuple):
    files: Sequence[Path]
    base: str
    known: dict[str, Any]
    air_density: float | None
    out: Path | None
    as_json: bool


class _Outcome(NamedTuple):
    files: list[tuple[str, int, str]]  # each one's name, rows used, and how it was read
    errors: dict[str, tuple[float, float]]  # RMS of the fit and of plain k w^2
    air_density: float
    offset: list[float] | None
    draw: Callable[[Any], bytes]  # given the module of pictures, which is slow to import


def known_keys(
    settings: Sequence[str], mass: float | None, radius: float | None, max_speed: float | None
) -> dict[str, Any]:
    known = {key.removeprefix("vehicle."): it for key, it in parse_overrides(settings).items()}
    for key, option, value, low, high, unit in (
        ("mass", "--mass", mass, 1e-3, 1e4, "kg"),
        (RADIUS, "--radius", radius, 2e-3, 2.0, "m"),
        (MAX_SPEED, "--max-speed", max_speed, 10.0, 1e5, "rad/s"),
    ):
        _check_range(option, value, low, high, unit)
        if value is not None:
            known[key] = value
    return known


def fit(kind: str, request: FitOptions) -> None:
    """`kind` is rotor or flight."""
    _check_range("--air-density", request.air_density, 0.01, 10.0, "kg/m^3")
    out = request.out
    if out:
        check_fit_outputs(out, [*request.files, Path(request.base), Path(f"{request.base}.toml")])
    draft = Draft(request.base, request.known)
    outcome = (_fit_rotor if kind == "rotor" else _fit_flight)(request, draft)
    if out:
        from rotorloop.analysis.fit import pictures

        names = ", ".join(path.name for path in request.files[:3]) + ", ..." * (
            len(request.files) > 3
        )
        description = printable(f"Fitted to {names}, on the base {Path(request.base).stem}")
        picture = outcome.draw(pictures)
        write_keeping(out, vehicle_file(draft, description).encode())
        write_keeping(out.with_suffix(".png"), picture)
    print(_as_json(outcome, draft, out) if request.as_json else _as_text(outcome, draft, out))


def _fit_rotor(request: FitOptions, draft: Draft) -> _Outcome:
    density = request.air_density or SEA_LEVEL_DENSITY
    runs = read_runs(request.files, draft, density)
    fitted = fit_rotor(runs, draft)
    ours, plain = (errors([fitted.misses(run, plain) for run in runs]) for plain in (False, True))
    return _Outcome(
        [(run.label, len(run.speed), run.reading) for run in runs],
        {name: (ours[name], plain[name]) for name in ours},
        density,
        None,
        lambda pictures: pictures.draw_rotor(fitted, runs),
    )


def _fit_flight(request: FitOptions, draft: Draft) -> _Outcome:
    records = [read_record(path) for path in request.files]
    fitted = fit_flights(records, draft, request.air_density)
    flown = [record.rows(record.airborne) for record in records]
    ours, plain = (
        rms(np.concatenate([fitted.misses(record, plain) for record in flown]))
        for plain in (False, True)
    )
    return _Outcome(
        [(record.label, len(record.t), record.reading) for record in flown],
        {"force": (ours, plain)},
        fitted.scenario.world.air_density,
        fitted.offset.tolist(),
        lambda pictures: pictures.draw_flights(fitted, flown),
    )


def _check_range(option: str, value: float | None, low: float, high: float, unit: str) -> None:
    if value is not None and not low <= value <= high:
        raise InputError(f"{option} {value:g}: give it in {unit}, from {low:g} to {high:g}")


def _as_text(outcome: _Outcome, draft: Draft, out: Path | None) -> str:
    lines = [f"{name}: {rows:,} rows; {reading}" for name, rows, reading in outcome.files]
    lines += [f"In air of {outcome.air_density:g} kg/m^3.", ""]
    lines.append(f"{'RMS error on this data':34}{'fitted':>10}{'plain k w^2':>14}")
    for name, (ours, plain) in outcome.errors.items():
        if name == "force":
            lines.append(f"  {'force, N':32}{ours:10.3g}{plain:14.3g}")
        else:
            lines.append(f"  {name + ', of its static value':32}{ours:10.1%}{plain:14.1%}")
    if outcome.offset and any(outcome.offset):
        millimetres = written(np.round(1e3 * np.array(outcome.offset)) + 0.0)
        lines.append(f"The measured point lies {millimetres} mm from the centre of mass.")
    lines.append("")
    values = {name: written(entry.value, 4) for name, entry in draft.entries.items()}
    width = max(map(len, values.values()))
    for name, entry in sorted(draft.entries.items(), key=lambda item: item[1].source == "assumed"):
        lines.append(f"{name:26}{values[name]:{width}}  {origin(entry)}")
    lines.append("")
    if not all(draft.entries[name].source != "assumed" for name in ("mass", RADIUS, MAX_SPEED)):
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


def _as_json(outcome: _Outcome, draft: Draft, out: Path | None) -> str:
    report = {
        "files": [dict(zip(("name", "rows", "reading"), it, strict=True)) for it in outcome.files],
        "errors": {name: {"fitted": a, "plain": b} for name, (a, b) in outcome.errors.items()},
        "air_density": outcome.air_density,
        "offset": outcome.offset,
        "vehicle": {name: entry._asdict() for name, entry in draft.entries.items()},
        "gains": starting_gains(draft.vehicle({})).model_dump(),
        "out": out and str(out),
        "picture": out and str(out.with_suffix(".png")),
    }
    return json.dumps(report)
