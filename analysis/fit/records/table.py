"""Reads a flight from a user's table."""

import numpy as np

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
from rotorloop.scenario.tables.units import Quantity

_MIN_TOP_SPEED = 20.0  # rad/s; a column that stays below this holds commands, not rotor speeds
_SPEED_STEMS = ("rotor_", "rpm", "rotor_speed_", "motor_speed_", "motor_rpm_", "omega")
_COMMAND_STEMS = ("command_", "motor_", "motor_command_", "cmd_", "pwm_", "throttle_")
_VECTORS: dict[Signal, tuple[tuple[str, ...], str, Quantity | None, str]] = {
    "velocity": (("v", "vel", "velocity"), "xyz", "speed", "m/s"),
    "attitude": (("q", "quat"), "wxyz", None, ""),
    "angular_velocity": (("w", "gyro", "omega"), "xyz", "rotation", "rad/s"),
    "specific_force": (("f", "acc", "accel"), "xyz", "acceleration", "m/s^2"),
}
_ADVICE: dict[Signal, str] = {}


def read_flight_table(table: DataTable) -> LoggedFlight:
    t = table.seconds(table.require("t", "time", "timestamp"), gaps=True)
    # An accelerometer can stand in for the velocity and attitude, and they for it.
    named = {
        name
        for name, (stems, axes, _, _) in _VECTORS.items()
        if table.find(*(stem + axes[0] for stem in stems))
    }
    named.add("angular_velocity")
    if "velocity" in named or "specific_force" not in named:
        named |= {"velocity", "attitude"}
    columns = {name: _vectors(table, *_VECTORS[name]) for name in _VECTORS if name in named}
    columns |= _motors(table)
    rows = _usable_rows(table, np.column_stack([t, *columns.values()]))
    if "attitude" in columns:
        not_unit = rows[np.abs(np.linalg.norm(columns["attitude"][rows], axis=1) - 1) > 0.1]
        if len(not_unit) > len(rows) / 20:  # fewer are glitches
            raise InputError(f"{table.where(not_unit[0])}: qw, qx, qy, qz must have a length of 1")
    columns |= _optional_columns(table)
    signals = present({name: series(t[rows], values[rows]) for name, values in columns.items()})
    return LoggedFlight(table.label, "table", signals, StatedVehicle(), [], _ADVICE)


def _vectors(
    table: DataTable, stems: tuple[str, ...], axes: str, quantity: Quantity | None, unit: str
) -> Floats:
    """Read one vector per row, from columns that are named by a stem and an axis, such as `vx`."""
    columns = [table.require(*(stem + axis for stem in stems)) for axis in axes]
    return np.column_stack([table.numbers(c, quantity, unit, gaps=True) for c in columns])


def _motors(table: DataTable) -> dict[Signal, Floats]:
    """Read the rotor speeds, the motors' commands, or both."""
    found: dict[Signal, Floats] = {}
    has_speeds = table.find(*(f"{stem}1" for stem in _SPEED_STEMS))
    if table.find(*(f"{stem}1" for stem in _COMMAND_STEMS)):
        found["commands"] = _commands(table, _numbered(table, _COMMAND_STEMS))
    if has_speeds or not found:
        speeds = np.column_stack([_speed(table, c) for c in _numbered(table, _SPEED_STEMS)])
        top_speed = np.nanmax(speeds)
        if top_speed < _MIN_TOP_SPEED and not found:
            raise InputError(
                f"{table.label}: the rotors reach only {top_speed:.3g} rad/s; give their measured "
                "speeds, not the motors' commands, or name commands command_1 to command_4"
            )
        found["rotors"] = speeds
    return found


def _numbered(table: DataTable, stems: tuple[str, ...]) -> list[Column]:
    """Return the four columns that are named by a stem and a rotor's number, from 0 or 1."""
    first = 0 if table.has_header_name(*(f"{stem}0" for stem in stems)) else 1
    return [table.require(*(f"{stem}{first + i}" for stem in stems)) for i in range(4)]


def _speed(table: DataTable, column: Column) -> Floats:
    # Without a unit, only rotorloop's own column names (rotor_1 and so on) imply rad/s.
    unit = "rpm" if "rpm" in column.name else "rad/s" if column.name[:-1] == "rotor" else ""
    return np.abs(table.numbers(column, "rotation", unit, gaps=True))


def _commands(table: DataTable, columns: list[Column]) -> Floats:
    return np.column_stack([table.numbers(column, gaps=True) for column in columns])


def _optional_columns(table: DataTable) -> dict[Signal, Floats]:
    """Read the columns that a row may leave empty."""
    found: dict[Signal, Floats] = {}
    if table.find("z"):
        found["position"] = np.column_stack(
            [
                table.numbers(column, "length", "m", gaps=True)
                if (column := table.find(axis))
                else np.zeros(len(table.lines))
                for axis in "xyz"
            ]
        )
    return found


def _usable_rows(table: DataTable, values: Floats) -> np.typing.NDArray[np.intp]:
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
