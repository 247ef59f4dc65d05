"""`rotorloop fit check`: scores a vehicle file on flights, and fits nothing."""

import json
import math
import textwrap
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rotorloop.analysis.fit.draft import VehicleDraft
from rotorloop.analysis.fit.flight import agreement
from rotorloop.analysis.fit.flight.excitation import find_excitation
from rotorloop.analysis.fit.flight.layout import in_order_of
from rotorloop.analysis.fit.flight.model import FlightModel, hover_voltage, with_vehicle
from rotorloop.analysis.fit.flight.sampling import SampledFlight
from rotorloop.analysis.fit.flight.scores import (
    SCORES,
    Errors,
    Scores,
    pool,
    score_loads,
    score_predictions,
)
from rotorloop.analysis.fit.flight.start import air_density_of
from rotorloop.analysis.fit.records import FlightRecord
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.text import printable

_NO_WIND = np.zeros(2)
_LABEL_WIDTH = 46


class FileCheck(NamedTuple):
    """The scores of a vehicle on one flight."""

    record: FlightRecord
    air_density: float  # kg/m^3
    scores: Scores
    notes: list[str]


def check_vehicle(
    vehicle: str,
    records: Sequence[FlightRecord],
    air_density: float | None = None,
    wind: Floats | None = None,
) -> list[FileCheck]:
    """Score a bundled vehicle or a vehicle file on each flight. `wind` is east and north, m/s."""
    draft = VehicleDraft(vehicle, {})
    config, offset = draft.base, np.array(draft.imu_offset({}))
    checks = []
    for logged in records:
        record = in_order_of(config.frame.hubs, logged)
        density = air_density or air_density_of([record])
        blowing, wind_note = _wind(record, wind)
        model = FlightModel(
            with_vehicle(draft.scenario, config, density),
            offset * ("specific_force" in record.samples),
            winds={record.label: blowing},
        )
        flight = SampledFlight(record)
        notes = [*record.notes, *wind_note, *_voltage_note(model, record)]
        no_moments = ""
        excitation = find_excitation(model, [flight])
        notes += agreement.with_vehicle(model, flight, excitation)
        if contradiction := excitation.contradiction:
            notes.append(f"{contradiction[0].upper()}{contradiction[1:]}.")
            # If the log says where its rotors are, the fault is the vehicle's, and it is scored.
            if record.stated.rotor_positions is None:
                no_moments = "the order of the rotors is in doubt"
        scores = {
            **score_loads(model, flight, no_moments),
            **score_predictions(model, flight, no_moments),
        }
        checks.append(FileCheck(record, density, scores, notes))
    return checks


def _wind(record: FlightRecord, given: Floats | None) -> tuple[Floats, list[str]]:
    """Return the steady wind to allow for, and a note on where it comes from."""
    if record.wind_is_true or record.velocity is None:
        return _NO_WIND, []
    if given is not None:
        return given, [f"The wind is that of --wind: {format_wind(given)}."]
    if record.wind is not None and record.wind.any():
        mean = record.wind[record.airborne, :2].mean(axis=0)
        return mean, [f"The wind is the mean of the autopilot's estimate: {format_wind(mean)}."]
    return _NO_WIND, ["Still air is assumed. Outdoors, give --wind; `fit flight` estimates it."]


def format_wind(wind: Floats) -> str:
    return f"{wind[0]:.1f},{wind[1]:.1f} m/s towards the east and the north"


def _voltage_note(model: FlightModel, record: FlightRecord) -> Iterator[str]:
    vehicle = model.vehicle
    if record.commands is None:
        return
    if vehicle.battery and record.voltage is None:
        voltage = hover_voltage(vehicle, model.scenario.world.air_density)
        yield f"Without a voltage, that of the vehicle's hover is assumed: {voltage:.3g} V."
    if not vehicle.battery and record.voltage is not None:
        yield "The vehicle has no battery, so the log's voltage is not used."


def as_text(vehicle: str, checks: Sequence[FileCheck]) -> str:
    lines = [f"RMS errors of {vehicle}. Nothing is fitted.", ""]
    for check in checks:
        record = check.record
        lines.append(f"{record.label}: {record.airborne.sum():,} rows; {record.interpretation}")
        lines += [
            wrap(note) for note in (f"In air of {check.air_density:.4g} kg/m^3.", *check.notes)
        ]
        lines += [*table(pool([check.scores]), "vehicle"), *_unscored(check.scores), ""]
    if len(checks) > 1:
        lines += ["All files, as far as each can be scored:"]
        lines += table(pool(check.scores for check in checks), "vehicle")
    return printable("\n".join(lines).rstrip())


def table(errors: Mapping[str, Errors], title: str) -> list[str]:
    """Return a line for each score: the model's error, and that without a model."""
    lines = [f"{'':{_LABEL_WIDTH}}{title:>10}{'no model':>10}"]
    for name, each in errors.items():
        (label, plain), (ours, theirs) = SCORES[name], each.rms()
        remark = "" if ours < theirs else "; the model is no better"
        lines.append(f"  {label:{_LABEL_WIDTH - 2}}{ours:10.3g}{theirs:10.3g}  {plain}{remark}")
    return lines


def wrap(note: str, indent: str = "  ") -> str:
    return textwrap.fill(
        note, 100, initial_indent=indent, subsequent_indent=f"{indent}  ", break_on_hyphens=False
    )


def _unscored(scores: Scores) -> Iterator[str]:
    by_reason = defaultdict(list)
    for name, reason in scores.items():
        if isinstance(reason, str):
            by_reason[reason].append(SCORES[name][0].split(",")[0].split(" over ")[0])
    for reason, labels in by_reason.items():
        yield wrap(f"No score for {', '.join(dict.fromkeys(labels))}: {reason}.")


def as_json(vehicle: str, checks: Sequence[FileCheck]) -> str:
    def errors(flights: Sequence[Scores]) -> dict[str, Any]:
        pooled = {name: each.rms() for name, each in pool(flights).items()}
        return dict.fromkeys(SCORES) | {
            name: {"vehicle": ours if math.isfinite(ours) else None, "plain": plain}
            for name, (ours, plain) in pooled.items()
        }

    files = [
        {
            "name": check.record.label,
            "rows": int(check.record.airborne.sum()),
            "reading": check.record.interpretation,
            "air_density": check.air_density,
            "errors": errors([check.scores]),
            "not_scored": {n: why for n, why in check.scores.items() if isinstance(why, str)},
            "notes": check.notes,
        }
        for check in checks
    ]
    overall = errors([check.scores for check in checks])
    return json.dumps({"vehicle": vehicle, "files": files, "errors": overall})
