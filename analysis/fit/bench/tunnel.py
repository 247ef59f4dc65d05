"""Reads the files of the UIUC Propeller Database: static tests, sweeps and blade geometry."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rotorloop.analysis.fit.bench.runs import RotorRun
from rotorloop.analysis.fit.bench.tachometers import rotor_speed
from rotorloop.analysis.fit.draft import RADIUS, VehicleDraft
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.errors import InputError, warn
from rotorloop.scenario.tables.reader import DataTable
from rotorloop.scenario.vehicle import SEA_LEVEL_DENSITY

_SIZE = re.compile(r"(?:^|_)(\d+(?:\.\d+)?)x\d", re.IGNORECASE)  # as in apce_10x5_kt0821_5000
_RPM = re.compile(r"_(\d{3,5})(?:rpm)?$", re.IGNORECASE)
_MAX_INCHES = 40  # larger sizes in the database's names are millimetres


def is_geometry(table: DataTable) -> bool:
    return table.has_header_name("r/R")


def is_coefficients(table: DataTable) -> bool:
    return table.has_header_name("CT") and not table.has_header_name("thrust")


def find_radius(draft: VehicleDraft, names: Sequence[str]) -> None:
    """Put the propeller's radius into `draft`. It is in the names of the files or propellers."""
    if draft.is_known(RADIUS):
        return
    matches = (_SIZE.search(Path(name).name) for name in names)
    sizes = sorted({float(match[1]) for match in matches if match} - {0.0})
    if len(sizes) > 1:
        raise InputError(
            f"the files are named for propellers of sizes {sizes[0]:g} and {sizes[1]:g}; "
            "fit one propeller at a time"
        )
    if sizes:
        unit, metres = ("in", 0.0254) if sizes[0] <= _MAX_INCHES else ("mm", 1e-3)
        note = f"a diameter of {sizes[0]:g} {unit} in the propeller's name"
        draft.measure(RADIUS, sizes[0] * metres / 2, note)
    else:
        draft.hold(RADIUS)
        warn(
            f"{names[0]}: its name gives no size such as 10x5, so the base's radius of "
            f"{draft[RADIUS]:g} m is assumed; give --radius"
        )


def read_coefficients(table: DataTable, radius: float) -> RotorRun:
    """Convert a table of CT and CP to thrust and torque at sea level."""
    ct = table.numbers(table.require("CT"))
    cp_column = table.find("CP")
    cp = table.numbers(cp_column) if cp_column else np.full_like(ct, np.nan)
    advance_column = table.find("J")
    advance = table.numbers(advance_column) if advance_column else np.zeros_like(ct)
    if not advance.any() or table.find("RPM"):
        speed = rotor_speed(table, table.require("RPM"))
        interpretation = "CT at each RPM"
    elif match := _RPM.search(Path(table.label).stem):
        speed = np.full_like(ct, int(match[1]) * math.pi / 30)
        interpretation = f"CT at {match[1]} RPM"
    else:
        raise InputError(
            f"{table.label}: gives no rotor speed; add a column RPM, or end the file's name with "
            "it, as in apce_10x5_5000.txt"
        )
    invalid = np.flatnonzero(~(speed > 0) | (np.abs(ct) > 1) | (np.abs(cp) > 1))
    if len(invalid):
        row = int(invalid[0])
        raise InputError(
            f"{table.where(row)}: needs an RPM above 0, and CT and CP within 1; correct the row"
        )
    airspeed = advance * speed * radius / math.pi
    thrust, torque = loads_from_coefficients(ct, cp, speed, radius)
    return RotorRun(
        table.label,
        speed,
        airspeed,
        thrust,
        torque,
        interpretation,
        from_coefficients=True,
        lines=table.lines,
    )


def loads_from_coefficients(
    ct: Floats, cp: Floats, speed: Floats, radius: float
) -> tuple[Floats, Floats]:
    """Return the thrust and the torque at sea level."""
    force_scale = SEA_LEVEL_DENSITY * (speed / (2 * math.pi)) ** 2 * (2 * radius) ** 4
    return ct * force_scale, cp * force_scale * radius / math.pi


def read_geometry(table: DataTable, draft: VehicleDraft) -> None:
    """Put the chord and twist of the equivalent simple blade into `draft`.

    Each radial station is weighted by its dynamic pressure.
    """
    station, chord = (table.numbers(table.require(name)) for name in ("r/R", "c/R"))
    angle = table.numbers(table.require("beta"), "angle", "deg")
    if len(set(station)) < 3 or not all(0 <= x.min() <= x.max() <= 1 for x in (station, chord)):
        raise InputError(f"{table.label}: needs 3 or more rows, with r/R and c/R from 0 to 1")
    mean_chord = max(float(np.average(chord, weights=station**2)), 0.01)
    twist = -np.polyfit(station, angle, 1, w=station * np.sqrt(chord + 1e-9))[0]
    draft.measure("rotor.chord", mean_chord * draft[RADIUS], "from the blade's geometry")
    draft.measure("rotor.twist", float(np.clip(twist, -1, 1)), "from the blade's geometry")
