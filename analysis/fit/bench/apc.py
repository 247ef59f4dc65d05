"""Reads APC's performance files (PER3_*.dat): a table of CT and CP for each rotor speed."""

import math
import re

import numpy as np

from rotorloop.analysis.fit.bench.runs import RotorRun, warn_left_out
from rotorloop.analysis.fit.bench.tunnel import loads_from_coefficients
from rotorloop.analysis.fit.draft import MAX_SPEED, RADIUS, VehicleDraft
from rotorloop.scenario.errors import InputError

_BLOCK = re.compile(r"^\W*PROP RPM\s*=\s*(\d{1,7})\b", re.MULTILINE | re.IGNORECASE)
_COLUMNS = ("j", "ct", "cp")
# m/s; Mach 0.35. Above it the files' coefficients rise with the speed, and the model's do not.
_MAX_TIP_SPEED = 120.0


def is_performance_file(text: str) -> bool:
    return bool(_BLOCK.search(text))


def propeller_name(text: str, label: str) -> str:
    """Return the name on the first line. In the file's own name, 10.5 inches are written 105."""
    match = re.match(r"\s*(\d+(?:\.\d+)?x[\d.]+)", text)
    return match[1] if match else label


def read_performance(text: str, label: str, draft: VehicleDraft) -> RotorRun:
    """Read the tables up to `motor.max_speed` if that is given, or else up to Mach 0.35."""
    lines, rpm, advance, ct, cp = _read_rows(text, label).T
    speed, radius = rpm * math.pi / 30, draft[RADIUS]
    given = draft.is_known(MAX_SPEED)
    limit = 1.02 * draft[MAX_SPEED] if given else _MAX_TIP_SPEED / radius
    used = speed <= max(limit, speed.min())
    interpretation = f"APC's CT and CP from {rpm.min():.0f} to {rpm[used].max():.0f} RPM"
    if not used.all():
        reason = "above --max-speed" if given else "above Mach 0.35 at the tips; see --max-speed"
        interpretation += f"; not those up to {rpm.max():.0f} RPM, {reason}"
    thrust, torque = loads_from_coefficients(ct, cp, speed, radius)
    airspeed = advance * speed * radius / math.pi
    run = RotorRun(label, speed, airspeed, thrust, torque, interpretation, True, lines.astype(int))
    return run.rows(used)


def _read_rows(text: str, label: str) -> np.ndarray:
    """Return each row's line, RPM, J, CT and CP."""
    rows, incomplete = [], []
    rpm, positions = 0.0, []
    for number, line in enumerate(text.split("\n"), 1):
        cells = line.lower().split()
        if block := _BLOCK.match(line):
            rpm = float(block[1])
        elif all(name in cells for name in _COLUMNS):
            positions = [cells.index(name) for name in _COLUMNS]
        elif rpm and positions and re.match(r"\s*-?\d", line):
            try:
                advance, ct, cp = (float(cells[i]) for i in positions)
            except (ValueError, IndexError):
                advance = ct = cp = math.nan
            if 0 <= advance < 10 and abs(ct) <= 1 and abs(cp) <= 1:
                rows.append((number, rpm, advance, ct, cp))
            else:
                incomplete.append(number)
    if len(rows) < 3:
        raise InputError(f"{label}: has under 3 rows of J, Ct and Cp below its line PROP RPM")
    warn_left_out(label, np.array(incomplete, int), "has no valid J, Ct and Cp")
    return np.array(rows)
