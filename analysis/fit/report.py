"""The report of `rotorloop fit`, as text and as JSON."""

import json
import os
import shlex
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rotorloop.analysis.fit.draft import MAX_SPEED, RADIUS, VehicleDraft
from rotorloop.analysis.fit.flight.check import table, wrap
from rotorloop.analysis.fit.flight.scores import Errors
from rotorloop.analysis.fit.tuning import starting_gains, starting_limits
from rotorloop.analysis.fit.vehicle_file import describe_source, format_value
from rotorloop.scenario.text import printable

_MAX_VALUE_WIDTH = 36  # a longer value pushes its own note to the right, and not all the others
_OPTIONS = {"mass": "--mass", RADIUS: "--radius", MAX_SPEED: "--max-speed"}


class FileReport(NamedTuple):
    """How one file was used."""

    name: str
    rows: int
    reading: str
    notes: Sequence[str] = ()
    wind: list[float] | None = None  # m/s; east and north


class FitReport(NamedTuple):
    """What a fit found, beside the vehicle's keys."""

    files: Sequence[FileReport]
    rms_errors: Mapping[str, tuple[float, float]]  # of the fit, and of the plain model
    scores: Mapping[str, Errors]  # of flights; as in `fit check`
    air_density: float
    offset: list[float] | None
    notes: Sequence[str]
    draw: Callable[[], bytes]


def as_text(result: FitReport, draft: VehicleDraft, out: Path | None) -> str:
    lines = []
    for file in result.files:
        lines += [f"{file.name}: {file.rows:,} rows; {file.reading}", *map(wrap, file.notes)]
    lines += [f"In air of {result.air_density:.4g} kg/m^3.", "", *_error_lines(result)]
    if result.offset and any(result.offset):
        millimetres = format_value(np.round(1e3 * np.array(result.offset)) + 0.0)
        lines.append(f"The measured point lies {millimetres} mm from the centre of mass.")
    lines.append("")
    entries = draft.entries
    values = {name: format_value(entry.value, 4) for name, entry in entries.items()}
    name_width = max(map(len, entries)) + 2
    width = max(len(value) for value in values.values() if len(value) <= _MAX_VALUE_WIDTH)
    for name, entry in sorted(entries.items(), key=lambda item: item[1].source == "assumed"):
        lines.append(f"{name:{name_width}}{values[name]:{width}}  {describe_source(entry)}")
    lines += ["", *(wrap(note, "") for note in result.notes)]
    if missing := [text for name, text in _OPTIONS.items() if entries[name].source == "assumed"]:
        lines.append(f"Give what you know with {', '.join(missing)} or --set KEY=VALUE.")
    if out:
        preset = str(out) if out.suffix else os.path.join(".", out)  # noqa: PTH118  (keeps the dot)
        lines.append(f"Wrote {out} and {out.with_suffix('.png')}. Fly it:")
        lines.append(f"  rotorloop fly --set {shlex.quote(f'vehicle.preset={preset}')}")
    else:
        lines.append(
            "Nothing was written; add --out FILE for the vehicle and a picture of the fit."
        )
    return printable("\n".join(lines))


def _error_lines(result: FitReport) -> list[str]:
    lines = [f"{'RMS error on this data':46}{'fitted':>10}{'plain k w^2':>14}"]
    for name, (fitted, plain) in result.rms_errors.items():
        if name == "force":
            lines.append(f"  {'force, N':44}{fitted:10.3g}{plain:14.3g}")
        elif name == "speed":
            label = "speed, of the top speed"
            lines.append(f"  {label:44}{fitted:10.1%}{plain:14.1%}  in proportion to the command")
        else:
            lines.append(f"  {name + ', of its static value':44}{fitted:10.1%}{plain:14.1%}")
    return lines + (table(result.scores, "fitted") if result.scores else [])


def as_json(result: FitReport, draft: VehicleDraft, out: Path | None) -> str:
    errors = {**result.rms_errors, **{name: each.rms() for name, each in result.scores.items()}}
    vehicle = draft.vehicle({})
    return json.dumps(
        {
            "files": [file._asdict() for file in result.files],
            "errors": {name: {"fitted": a, "plain": b} for name, (a, b) in errors.items()},
            "air_density": result.air_density,
            "offset": result.offset,
            "vehicle": {name: entry._asdict() for name, entry in draft.entries.items()},
            "gains": starting_gains(vehicle).model_dump(),
            "limits": starting_limits(vehicle).model_dump(),
            "notes": list(result.notes),
            "out": out and str(out),
            "picture": out and str(out.with_suffix(".png")),
        }
    )
