"""Finds a thrust stand's rotor speed: from one tachometer, or from one for each rotor."""

import re
from typing import NamedTuple

import numpy as np

from rotorloop.analysis.fit.bench.runs import warn_left_out
from rotorloop.analysis.fit.robust import robust_ratio
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.errors import InputError, warn
from rotorloop.scenario.tables.reader import Column, DataTable
from rotorloop.scenario.tables.units import si_factor

_NOT_MEASURED = re.compile("command|cmd|target|setpoint|desired|limit|cutoff|sampl|pwm")
_MAX_SPREAD = 0.15  # rotors with one command are within this of their median speed
_MAX_BAD_FRACTION = 0.2  # of a tachometer's rows; with more, none of its rows is trusted


class StandSpeed(NamedTuple):
    """The measured speed of the rotors on a stand."""

    speed: Floats  # rad/s; the root mean square over the rotors
    columns: list[Column]  # one for each rotor


def rotor_speed(table: DataTable, column: Column) -> Floats:
    """Return a column of rotor speeds in rad/s, without their sign."""
    unit = "rpm" if "rpm" in column.name else ""
    return np.abs(table.numbers(column, "rotation", unit, gaps=True))


def speed_columns(table: DataTable, poles: int | None) -> list[Column]:
    """Return the columns that may hold a measured speed. Electrical ones need `poles`."""
    named = [
        column
        for column in table.columns
        if (si_factor(column.unit, "rotation") if column.unit else "rpm" in column.name)
        and not _NOT_MEASURED.search(column.name)
    ]
    electrical = [column for column in named if column.name.startswith("erpm")]
    if electrical and poles:
        return electrical
    if electrical and electrical == named:
        warn(f'{table.label}: "{named[0].title}" is electrical; to use it, give --poles')
    by_name = table.find("speed", "rpm", "rotor speed", "motor speed", "omega")
    return [column for column in named if column not in electrical] or (
        [by_name] if by_name else []
    )


def read_speed(table: DataTable, columns: list[Column], thrust: Floats) -> StandSpeed:
    """Read the speed from those of `columns` that work. `thrust` shows which are faulty."""
    speeds = {column: rotor_speed(table, column) for column in columns}
    turning = [column for column in columns if (speeds[column] > 0).any()] or columns[:1]
    if len({column.name for column in turning}) == 1:  # perhaps one speed in several units
        return StandSpeed(speeds[turning[0]], turning[:1])
    if len({_stem(column) for column in turning}) > 1:
        best = _best_sensor(table, {column: speeds[column] for column in turning})
        return StandSpeed(speeds[best], [best])
    numbered = [column for column in columns if _stem(column) == _stem(turning[0])]
    # One column of zeros among four is a dead tachometer. More of them are motors that were off.
    rotors = numbered if len(turning) >= 3 and len(numbered) == len(turning) + 1 == 4 else turning
    return StandSpeed(_combine(table, {c: speeds[c] for c in rotors}, thrust), rotors)


def _stem(column: Column) -> str:
    return re.sub(r"\d", "", column.name)


def _best_sensor(table: DataTable, speeds: dict[Column, Floats]) -> Column:
    """Of several sensors on one rotor, take the one with the most readings.

    An optical probe needs no count of the motor's poles, but it drops out more easily.
    """
    first, *others = sorted(speeds, key=lambda column: -np.count_nonzero(speeds[column] > 0))
    for other in others:
        ratio = robust_ratio(speeds[first], speeds[other])
        if abs(ratio - 1) > 0.05:
            raise InputError(
                f'{table.label}: "{first.title}" and "{other.title}" give different rotor speeds; '
                "delete the column that is wrong"
            )
    return first


def _combine(table: DataTable, columns: dict[Column, Floats], thrust: Floats) -> Floats:
    """Return the RMS speed of several rotors, without the readings that the others contradict."""
    speeds = np.array(list(columns.values()))
    plain = np.asarray(np.sqrt(np.mean(speeds**2, axis=0)))
    if len(columns) < 3 or np.isnan(plain).all():
        return plain
    median = np.median(speeds, axis=0)
    fast = median > 0.3 * np.nanpercentile(median, 90)  # slow rotors start at different times
    bad = np.abs(speeds - median) > _MAX_SPREAD * np.maximum(median, np.nanpercentile(median, 50))
    faulty = (bad & fast).sum(axis=1) > _MAX_BAD_FRACTION * fast.sum()
    bad[faulty] = True
    if not bad.any() or faulty.sum() > len(columns) / 2:
        return plain
    screened = np.asarray(np.sqrt(np.mean(np.where(bad, median, speeds) ** 2, axis=0)))
    # Rotors may really turn at different speeds. Then the thrust follows all the readings.
    if _misfit(thrust, plain) < 0.5 * _misfit(thrust, screened):
        return plain
    for column, rows, is_faulty in zip(columns, bad, faulty, strict=True):
        reason = f'"{column.title}" disagrees with the other rotors'
        if is_faulty:
            warn(f"{table.label}: {reason}, so its tachometer is taken as faulty and left out")
        else:
            warn_left_out(table.label, table.lines[rows], reason)
    return screened


def _misfit(thrust: Floats, speed: Floats) -> float:
    """Return the mean error of k w^2, with a floor for rounding."""
    error = np.abs(thrust - robust_ratio(thrust, speed**2) * speed**2)
    return float(np.mean(np.nan_to_num(error + 1e-3 * np.abs(thrust))))
