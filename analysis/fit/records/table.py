"""Reads a flight from a user's table."""

import re
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rotorloop.analysis.fit.records.record import MIN_ROWS
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.flight_logs.signals import (
    LoggedFlight,
    Signal,
    StatedVehicle,
    present,
    series,
)
from rotorloop.scenario.tables.reader import Column, DataTable
from rotorloop.scenario.tables.units import Quantity, si_factor

_MIN_TOP_SPEED = 20.0  # rad/s; a column that stays below this holds commands, not rotor speeds
_SPEED_STEMS = ("rotor_", "rpm", "rotor_speed_", "motor_speed_", "motor_rpm_", "omega")
_COMMAND_STEMS = ("command_", "motor_", "motor_command_", "cmd_", "pwm_", "throttle_", "m_")
_VECTORS: dict[Signal, tuple[tuple[str, ...], str, Quantity | None, str]] = {
    "velocity": (("v", "vel", "velocity"), "xyz", "speed", "m/s"),
    "attitude": (("q", "quat"), "wxyz", None, ""),
    "angular_velocity": (("w", "gyro", "omega"), "xyz", "rotation", "rad/s"),
    "specific_force": (("f", "acc", "accel"), "xyz", "acceleration", "m/s^2"),
}
_VOLTAGE = re.compile(r"((bat|batt|battery)?(voltage|volts?)|vbatt?)((?P<milli>m)?v)?")
_CURRENT = re.compile(r"((bat|batt|battery)?(current|curr)|ibatt?)((?P<milli>m)?a)?")
_PULSES = (850.0, 2150.0)  # us; an ESC's input lies between these, with 1000 for stop
_MAX_STEP = 0.5  # s


def read_flight_table(table: DataTable) -> LoggedFlight:
    time = table.require("t", "time", "timestamp")
    t = table.seconds(time, gaps=True)
    named = {
        name
        for name, (stems, axes, _, _) in _VECTORS.items()
        if name == "angular_velocity" or table.find(*(stem + axes[0] for stem in stems))
    }
    if "velocity" in named or "specific_force" not in named:
        named |= {"velocity", "attitude"}
    columns = {name: _vectors(table, *_VECTORS[name]) for name in _VECTORS if name in named}
    optional: dict[Signal, Callable[[DataTable], Floats | None]] = {
        "position": _position,
        "voltage": lambda table: _electrical(table, _VOLTAGE),
        "current": lambda table: _electrical(table, _CURRENT),
    }
    if _speed_stems(table) or (commands := _commands(table)) is None:
        columns["rotors"], optional["commands"] = _speeds(table), _commands
    else:
        columns["commands"] = commands
    rows = _usable_rows(table, np.column_stack([t, *columns.values()]))
    if (step := np.median(np.diff(t[rows]))) > _MAX_STEP:
        raise InputError(
            f"{table.label}: {time.title} rises by {step:g} s a row, which is too slow for a fit; "
            f"if it is not in seconds, name the column {time.name}[ms], [us] or [ns]"
        )
    if "attitude" in columns:
        not_unit = rows[np.abs(np.hypot.reduce(columns["attitude"][rows], axis=1) - 1) > 0.1]
        if len(not_unit) > len(rows) / 20:  # fewer are glitches
            raise InputError(f"{table.where(not_unit[0])}: qw, qx, qy, qz must have a length of 1")
    notes = []
    for name, read in optional.items():
        try:
            if (values := read(table)) is not None:
                columns[name] = values
        except InputError as error:
            notes.append(f"Left out the {name}: {str(error).removeprefix(table.label)[2:]}.")
    signals = present({name: series(t[rows], values[rows]) for name, values in columns.items()})
    return LoggedFlight(table.label, "table", signals, StatedVehicle(), notes, {})


def _vectors(
    table: DataTable, stems: tuple[str, ...], axes: str, quantity: Quantity | None, unit: str
) -> Floats:
    """Read one vector per row, from columns that are named by a stem and an axis, such as `vx`."""
    columns = [table.require(*(stem + axis for stem in stems)) for axis in axes]
    return np.column_stack([table.numbers(c, quantity, unit, gaps=True) for c in columns])


def _speed_stems(table: DataTable) -> tuple[str, ...]:
    """Return the stems under which the table has rotor speeds, or nothing."""
    if table.find(*(f"{stem}1" for stem in _SPEED_STEMS)):
        return _SPEED_STEMS
    motor = table.find("motor_1", "m_1")
    return ("motor_", "m_") if motor and si_factor(motor.unit, "rotation") else ()


def _speeds(table: DataTable) -> Floats:
    columns = []
    for column in _numbered(table, _speed_stems(table) or _SPEED_STEMS):
        # Without a unit, only rotorloop's own column names (rotor_1 and so on) imply rad/s.
        unit = "rpm" if "rpm" in column.name else "rad/s" if column.name[:-1] == "rotor" else ""
        columns.append(np.abs(table.numbers(column, "rotation", unit, gaps=True)))
    speeds = np.column_stack(columns)
    if 0 < (top_speed := np.nan_to_num(speeds).max()) < _MIN_TOP_SPEED:
        raise InputError(
            f"{table.label}: the rotors reach only {top_speed:.3g} rad/s; give their measured "
            "speeds, not the motors' commands, or name the columns command_1 to command_4"
        )
    return speeds


def _commands(table: DataTable) -> Floats | None:
    """Return the motors' commands, from 0 to 1."""
    first = table.find(*(f"{stem}1" for stem in _COMMAND_STEMS))
    if not first or si_factor(first.unit, "rotation"):
        return None
    values = np.column_stack(
        [table.numbers(column, gaps=True) for column in _numbered(table, _COMMAND_STEMS)]
    )
    running = values[values > 0]
    low, high = np.percentile(running, [1, 99]) if len(running) else (0.0, 0.0)
    if first.unit == "%":
        return values / 100
    if re.fullmatch(r"[1-9]\d*", first.unit):
        return values / float(first.unit)
    is_pulse = si_factor(first.unit, "time") == 1e-6 or "pwm" in first.name
    if is_pulse and _PULSES[0] < low and high < _PULSES[1]:
        return np.maximum(values - 1000, 0.0) / 1000
    if high <= 1.0:
        return values
    raise InputError(
        f"{table.label}: {first.title} reaches {high:g}, and a command goes from 0 to 1; name "
        f"the columns as {first.name}[%], {first.name}[us], or with their full scale, as "
        f"{first.name}[65535]; or, if they are speeds, as {first.name}[rpm]"
    )


def _numbered(table: DataTable, stems: tuple[str, ...]) -> list[Column]:
    """Return the four columns that are named by a stem and a rotor's number, from 0 or 1."""
    first = 0 if table.has_header_name(*(f"{stem}0" for stem in stems)) else 1
    fifth = table.find(*(f"{stem}{first + 4}" for stem in stems))
    if fifth and len(set(table.text(fifth))) > 2:  # an unused output stays the same
        raise InputError(
            f"{table.label}: has a fifth rotor, {fifth.title}; only quadrotors can be fitted, "
            "so delete that column if it is something else"
        )
    return [table.require(*(f"{stem}{first + i}" for stem in stems)) for i in range(4)]


def _position(table: DataTable) -> Floats | None:
    """Return the positions. The height alone is enough to find the ground."""
    if not table.find("z"):
        return None
    zeros = np.zeros(len(table.lines))
    return np.column_stack(
        [table.numbers(c, "length", "m", gaps=True) if c else zeros for c in map(table.find, "xyz")]
    )


def _electrical(table: DataTable, pattern: re.Pattern[str]) -> Floats | None:
    """Return the column whose name and unit fit `pattern`, in volts or amperes."""
    for column in table.columns:
        if match := pattern.fullmatch(column.name + column.unit.lower()):
            return table.numbers(column, gaps=True) * (1e-3 if match["milli"] else 1.0)
    return None


def _usable_rows(table: DataTable, values: Floats) -> NDArray[np.intp]:
    """Return the indices of the rows that have no gap and are later than the row before."""
    rows = np.flatnonzero(np.isfinite(values).all(axis=1))
    steps = np.diff(values[rows, 0], prepend=-np.inf)
    if (steps < 0).any():
        row = int(rows[steps < 0][0])
        raise InputError(f"{table.where(row)}: the time goes back; give each flight its own file")
    rows = rows[steps > 0]
    if len(rows) < MIN_ROWS:
        raise InputError(
            f"{table.label}: has under {MIN_ROWS} whole rows at different times; "
            "give a longer flight, with every column filled in on each row"
        )
    table.warn_skipped(~np.isin(np.arange(len(values)), rows), "has a gap or repeats a time")
    return np.asarray(rows)
