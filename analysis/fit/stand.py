"""Reads thrust-stand measurements: any table of rotor speed and thrust."""

import re
from typing import NamedTuple

import numpy as np

from rotorloop.analysis.fit.solver import Mask
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.tables.reader import Column, DataTable
from rotorloop.scenario.tables.units import Quantity, si_factor

_NOT_MEASURED = re.compile("command|cmd|target|setpoint|desired|limit|cutoff|^erpm|sampl")


class RotorRun(NamedTuple):
    """One rotor's steady loads, as they would be in sea-level air."""

    label: str
    speed: Floats  # rad/s
    airspeed: Floats  # m/s; along the axis, from ahead
    thrust: Floats  # N
    torque: Floats  # N m; nan where it was not measured
    interpretation: str  # how the file was read, for the report
    from_coefficients: bool = False  # then the relative error is the same at every speed


def read_stand(table: DataTable, density_ratio: float) -> RotorRun:
    """Read a thrust stand's table. `density_ratio` is the air density over that at sea level."""
    speed_columns = _speed_columns(table)
    thrust_column = _load_column(table, "force", "thrust", "weight", "force") or table.require(
        "thrust"
    )
    torque_column = _load_column(table, "torque", "torque")
    airspeed_column = table.find("airspeed", "wind speed")

    speed = np.sqrt(np.mean([rotor_speed(table, column) ** 2 for column in speed_columns], axis=0))
    thrust = table.numbers(thrust_column, "force", gaps=True) / (len(speed_columns) * density_ratio)
    torque = np.full_like(speed, np.nan)
    airspeed = np.zeros_like(speed)
    if torque_column and len(speed_columns) == 1:  # the torques of several rotors cancel
        torque = table.numbers(torque_column, "torque", gaps=True) / density_ratio
    if airspeed_column:
        airspeed = table.numbers(airspeed_column, "speed", gaps=True)

    gaps = np.isnan(speed + thrust + airspeed)
    table.warn_skipped(gaps, "has a gap")
    keep = ~gaps & (speed > 0)
    if keep.sum() < 3 or not thrust[keep].any():
        raise InputError(
            f"{table.label}: needs at least 3 rows with both a rotor speed above 0 and a thrust; "
            "check that the stand measured them"
        )
    # A stand's signs depend on how the motor is mounted and which way it turns.
    low_airspeed = keep & (np.abs(airspeed) <= np.median(np.abs(airspeed[keep])))
    thrust *= np.sign(thrust[low_airspeed].sum())
    torque *= np.sign(np.nansum(torque[low_airspeed])) or np.nan
    if not airspeed_column:
        keep &= ~_outliers(table, speed, thrust, keep)

    used = [
        *speed_columns,
        thrust_column,
        torque_column if np.isfinite(torque).any() else None,
        airspeed_column,
    ]
    interpretation = ", ".join(column.title for column in used if column)
    if len(speed_columns) > 1:
        interpretation += f"; the thrust is that of all {len(speed_columns)} rotors"
    return RotorRun(
        table.label, speed[keep], airspeed[keep], thrust[keep], torque[keep], interpretation
    )


def rotor_speed(table: DataTable, column: Column, default_unit: str = "") -> Floats:
    """Return a column of rotor speeds in rad/s, without their sign."""
    unit = "rpm" if "rpm" in column.name else default_unit
    return np.abs(table.numbers(column, "rotation", unit, gaps=True))


def _speed_columns(table: DataTable) -> list[Column]:
    """Find the measured rotor speed: one column, or one for each rotor on the stand."""
    named = [
        column
        for column in table.columns
        if (si_factor(column.unit, "rotation") if column.unit else "rpm" in column.name)
        and not _NOT_MEASURED.search(column.name)
    ] or [table.require("speed", "rpm", "rotor speed", "motor speed", "omega")]
    nonzero = [column for column in named if (rotor_speed(table, column) > 0).any()] or named[:1]
    stems = {re.sub(r"\d", "", column.name) for column in nonzero}
    if len({column.name for column in nonzero}) == 1:
        return nonzero[:1]  # perhaps one speed in several units
    if len(stems) == 1:  # numbered, one for each rotor
        return nonzero
    # Several sensors measured one rotor; take the one with the most readings.
    # An optical probe needs no count of the motor's poles, but it drops out more easily.
    first, *others = sorted(nonzero, key=lambda c: -np.count_nonzero(rotor_speed(table, c) > 0))
    fastest = np.nanpercentile(rotor_speed(table, first), 90)
    for other in others:
        if abs(np.nanpercentile(rotor_speed(table, other), 90) / fastest - 1) > 0.05:
            raise InputError(
                f'{table.label}: "{first.title}" and "{other.title}" give different rotor speeds; '
                "delete the column that is wrong"
            )
    return [first]


def _load_column(table: DataTable, quantity: Quantity, *names: str) -> Column | None:
    """Find a column by its exact name, or else by a part of its name and a suitable unit."""
    if exact := table.find(*names):
        return exact
    for name in names:
        found = [c for c in table.columns if name in c.name and si_factor(c.unit, quantity)]
        if len(found) > 1:
            raise InputError(
                f'{table.label}: "{found[0].title}" and "{found[1].title}" could each be the '
                f"{names[0]}; name the right one {names[0]}[{found[0].unit}]"
            )
        if found:
            return found[0]
    return None


def _outliers(table: DataTable, speed: Floats, thrust: Floats, keep: Mask) -> Mask:
    """Mark and report the rows far from the curve k w^2, as when a tachometer miscounts."""
    loaded = keep & (thrust >= np.median(thrust[keep]))
    expected = np.median(thrust[loaded] / speed[loaded] ** 2) * speed**2
    tolerance = 0.5 * np.minimum(expected, thrust) + 0.25 * np.percentile(thrust[keep], 90)
    outliers = keep & (np.abs(thrust - expected) > np.abs(tolerance))
    if outliers.sum() > keep.sum() / 3:
        raise InputError(
            f"{table.label}: the thrust does not grow with the square of the rotor speed; "
            "check that the columns hold what their names say"
        )
    table.warn_skipped(outliers, "the thrust does not suit the rotor speed")
    return outliers
