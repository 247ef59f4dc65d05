"""Reads Crazyswarm's polynomial files: a row for each piece, with its duration and coefficients."""

import re

import numpy as np

from rotorloop.guidance.missions.curve import Curve, lengths
from rotorloop.guidance.missions.limits.checks import check_range
from rotorloop.guidance.segment import TERMS
from rotorloop.scenario.errors import InputError, warn
from rotorloop.scenario.fields import MAX_DURATION, MAX_MAGNITUDE
from rotorloop.scenario.tables.reader import DataTable

_AXES = ("x", "y", "z", "yaw")
_HEADERLESS_TERMS = 8  # for each axis, in a file with no header
_COEFFICIENT = re.compile(r"(x|y|z|yaw)\^(\d{1,9})")
_GAP_TOLERANCE = 0.01  # m; allowed between two pieces, besides what rounding explains
_ROUNDING = 5e-7  # of a coefficient written with six decimals
_MAX_GAP = 0.1  # m; even if rounding explains it
_MAX_VELOCITY_JUMP = 0.2  # m/s; a larger jump between two pieces gets a warning


def holds_polynomials(table: DataTable) -> bool:
    """True if the table's header, or its number of columns, is that of a polynomial file."""
    if table.has_header:
        return any(_COEFFICIENT.fullmatch(column.name) for column in table.columns)
    return len(table.columns) == 1 + len(_AXES) * _HEADERLESS_TERMS


def read_polynomials(table: DataTable) -> Curve:
    """Return the curve in a polynomial file. Raises `InputError` if it is not valid."""
    coefficients = np.zeros((len(table.lines), TERMS, len(_AXES)))
    if table.has_header:
        durations = table.numbers(table.require("duration"), "time", assume="s")
        matches = (_COEFFICIENT.fullmatch(column.name) for column in table.columns)
        found = [match for match in matches if match]
        degree = max(int(match[2]) for match in found)
        if degree >= TERMS:
            raise InputError(
                f"{table.label}: has polynomials of degree {degree}; "
                f"fit them again with degree {TERMS - 1} or less"
            )
        has_yaw = any(match[1] == "yaw" for match in found)
        for axis, name in enumerate(_AXES if has_yaw else _AXES[:3]):
            for power in range(degree + 1):
                column = table.require(f"{name}^{power}")
                coefficients[:, power, axis] = (
                    table.numbers(column, "angle", assume="rad")
                    if name == "yaw"
                    else table.numbers(column, "length", assume="m")
                )
    else:
        durations, *rest = map(table.numbers, table.columns)
        coefficients[:, :_HEADERLESS_TERMS] = np.reshape(
            rest, (len(_AXES), _HEADERLESS_TERMS, -1)
        ).T
    bad_duration = (durations <= 0) | (durations > MAX_DURATION)
    if bad_duration.any():
        row = int(bad_duration.argmax())
        raise InputError(
            f"{table.where(row)}: duration = {durations[row]:g} must be above 0 and at most "
            f"{MAX_DURATION:g} s; correct it or delete the row"
        )
    too_large = np.abs(coefficients).max(axis=(1, 2)) > MAX_MAGNITUDE
    if too_large.any():
        row = int(too_large.argmax())
        raise InputError(f"{table.where(row)}: a coefficient is over {MAX_MAGNITUDE:g}; correct it")
    curve = Curve(durations, coefficients)
    check_range(curve.sample()[..., :3], table.where)
    _check_continuity(curve, table)
    return curve


def _check_continuity(curve: Curve, table: DataTable) -> None:
    """Refuse a jump in position between two pieces, and warn of a jump in velocity."""
    ends = np.ones(1)
    gaps, jumps = (
        lengths(curve.coefficients[1:, order, :3] - curve.sample(order, ends)[:-1, 0, :3])
        for order in (0, 1)
    )
    rounding = _ROUNDING * curve.durations[:-1] ** (_HEADERLESS_TERMS - 1)
    too_wide = gaps > np.minimum(_GAP_TOLERANCE + 2 * rounding, _MAX_GAP)
    if too_wide.any():
        row = int(too_wide.argmax())
        raise InputError(
            f"{table.where(row + 1)}: starts {gaps[row]:.3g} m from where the row before it ends; "
            "restore any missing row, and write each in its own time, from 0, lowest power first"
        )
    too_abrupt = jumps > _MAX_VELOCITY_JUMP
    if too_abrupt.any():
        row = int(too_abrupt.argmax())
        warn(
            f"{table.where(row + 1)}: the velocity jumps by {jumps[row]:.3g} m/s from the row "
            "before; no vehicle can follow that exactly"
        )
