"""Finds a thrust stand's columns of command, voltage and current."""

import re
import unicodedata

import numpy as np

from rotorloop.analysis.fit.bench.runs import warn_left_out
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.errors import InputError, warn
from rotorloop.scenario.tables.reader import Column, DataTable

Reading = tuple[Floats, str]  # the values, and how they were read

_COMMAND = re.compile("throttle|pwm|dshot|duty|pulse|command|cmd|escsignal|^esc(us)?$")
_VOLTAGE = re.compile("volt|vbat|batt|supply|^[uv](in|bus|dc)?$")
_CURRENT = re.compile("curr|amp|ibat|batt|supply|^i(in|bus|dc)?$")
_OTHER = re.compile("cutoff|limit|cell|phase|stamp|sampl|temp|servo|speed|rpm|freq|thrust|cap")
_ELECTRICAL_UNIT = re.compile(r"(?i)(?:^|[\s_\[(/])(m?)(v|a|volts?|amps?|amperes?)[\])]?$")
_RANGE = re.compile(r"(\d+)\s*(?:-|\.\.|to|\N{EN DASH})\s*(\d+)")

# The values for a command of 0 and of 1.
_SCALES = {
    "0 to 1": (0, 1),
    "percent": (0, 100),
    "1000 to 2000 us": (1000, 2000),
    "DShot, 48 to 2047": (48, 2047),
    "0 to 65535": (0, 65535),
}
_PULSE_WIDTHS = (800, 2300)  # us; the most that speed controllers accept
_VOLTAGES = (1.0, 140.0)  # V; up to 32 cells


def read_command(table: DataTable) -> Reading | None:
    """Return the motor command from 0 to 1: the mean, if there is a column for each rotor."""
    columns = _varying(table, [c for c in table.columns if _COMMAND.search(c.name)])
    if not columns:
        return None
    column = columns[0][0]
    values = np.mean([values for _, values in columns], axis=0)
    if (stated := _RANGE.search(column.unit)) and float(stated[1]) < float(stated[2]):
        scale, low, high = f"{stated[1]} to {stated[2]}", float(stated[1]), float(stated[2])
    elif scale := _scale(column, values[values > 0]):
        low, high = _SCALES[scale]
    else:
        warn(
            f'{table.label}: the scale of "{column.title}" is not clear, so it is not used; put '
            "the values for stop and for full throttle in its title, as in throttle[0-255]"
        )
        return None
    return np.clip((values - low) / (high - low), 0.0, 1.0), f"{column.title} as {scale}"


def read_voltage(table: DataTable) -> Reading | None:
    """Return the supply's voltage in V. It is NaN in rows where no supply can have it."""
    columns = _electrical(table, _VOLTAGE, "v")
    if not columns:
        return None
    column, volts = columns[0]
    typical = float(np.nanmedian(volts))
    if not _VOLTAGES[0] < typical < _VOLTAGES[1]:
        warn(f'{table.label}: "{column.title}" is about {typical:.3g} V, so it is not used')
        return None
    wrong = np.abs(volts / typical - 1) > 0.5
    warn_left_out(table.label, table.lines[wrong], f'"{column.title}" is far from its usual value')
    return np.where(wrong, np.nan, volts), column.title


def read_current(table: DataTable) -> Reading | None:
    """Return the supply's current in A: the sum, if there is a column for each rotor."""
    columns = _electrical(table, _CURRENT, "a")
    if not columns:
        return None
    amperes = np.sum([values for _, values in columns], axis=0)
    sign = np.sign(np.nanmean(np.sign(amperes)))
    return sign * amperes, ", ".join(column.title for column, _ in columns)


def _scale(column: Column, values: Floats) -> str:
    """Name the scale of a command from its title, or else from its values above 0."""
    if not len(values):
        return ""
    title = unicodedata.normalize("NFKC", column.title).lower()
    title = title.replace("\N{GREEK SMALL LETTER MU}", "u")
    low, high = np.percentile(values, [10, 90], method="nearest").tolist()
    is_pulse = _PULSE_WIDTHS[0] <= low and high <= _PULSE_WIDTHS[1]
    if "dshot" in title:
        return "DShot, 48 to 2047" if high <= 2047 else ""
    if re.search("%|percent|pct", title):
        return "percent" if high <= 100 else ""
    if is_pulse or re.search(r"(?<![a-z])[um]s\b", title):
        return "1000 to 2000 us" if is_pulse else ""
    if high <= 100:
        return "0 to 1" if high <= 1 else "percent"
    if 1023 < high <= 2047 and low >= 48:
        return "DShot, 48 to 2047"
    return "0 to 65535" if 10_000 < high <= 65535 else ""


def _electrical(table: DataTable, names: re.Pattern[str], unit: str) -> list[tuple[Column, Floats]]:
    """Return the columns in volts ("v") or amperes ("a"), with their values in that unit."""
    scales = {}
    for column in table.columns:
        stated = _ELECTRICAL_UNIT.search(column.title)
        if stated and stated[2][0].lower() == unit:
            # Load cells give millivolts, and a column named `v` alone may be an airspeed.
            if names.search(column.name) or (column.unit and not stated[1]):
                scales[column] = 1e-3 if stated[1] else 1.0
        elif (
            not (stated or column.unit) and names.search(column.name) and "batt" not in column.name
        ):
            scales[column] = 1.0
    columns = _varying(table, [c for c in scales if c.title.lower() != "v"], or_constant=True)
    return [(column, scales[column] * values) for column, values in columns]


def _varying(
    table: DataTable, columns: list[Column], or_constant: bool = False
) -> list[tuple[Column, Floats]]:
    """Return the first column that holds a signal, with those that differ only by a number."""
    found = []
    for column in columns:
        if _OTHER.search(column.name):
            continue
        try:
            values = table.numbers(column, gaps=True)
        except InputError as error:  # the rotor can be fitted without this column
            warn(f"{error}; until then the column is not used")
            continue
        measured = values[np.isfinite(values)]
        if measured.any() and (or_constant or np.ptp(measured)):
            found.append((column, values))
    stems = [re.sub(r"\d", "", column.name) for column, _ in found]
    names = [column.name for column, _ in found]
    return [
        each for i, each in enumerate(found) if stems[i] == stems[0] and names[i] not in names[:i]
    ]
