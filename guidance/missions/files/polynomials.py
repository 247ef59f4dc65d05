"""Crazyswarm's polynomial files: a row for each piece, with its duration and coefficients."""

import re

import numpy as np

from rotorloop.guidance.missions.checks import check_range, warn
from rotorloop.guidance.missions.curve import Curve, lengths
from rotorloop.guidance.segment import TERMS
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.fields import MAX_DURATION, MAX_MAGNITUDE
from rotorloop.scenario.tables.reader import DataTable

_AXES = ("x", "y", "z", "yaw")
_BARE_TERMS = 8  # for each axis, in a file with no header
_COEFFICIENT = re.compile(r"(x|y|z|yaw)\^(\d{1,9})")
_GAP = 0.01  # m
_ROUNDING = 5e-7  # of a coefficient written with six decimals
_LARGEST_GAP = 0.1  # m; even if rounding explains it
_KINK = 0.2  # m/s


def holds_polynomials(table: DataTable) -> bool:
    if table.has_header:
        return any(_COEFFICIENT.fullmatch(column.name) for column in table.columns)
    return len(table.columns) == 1 + len(_AXES) * _BARE_TERMS


def read_polynomials(table: DataTable) -> Curve:
    coefficients = np.zeros((len(table.lines), TERMS, len(_AXES)))
    if table.has_header:
        durations = table.numbers(table.require("duration"), "time", assume="s")
        found = [m for column in table.columns if (m := _COEFFICIENT.fullmatch(column.name))]
        degree = max(int(match[2]) for match in found)
        if degree >= TERMS:
            raise InputError(
                f"{table.label}: has polynomials of degree {degree}; "
                f"fit them again with degree {TERMS - 1} or less"
            )
        for axis, name in enumerate(_AXES if any(m[1] == "yaw" for m in found) else _AXES[:3]):
            for power in range(degree + 1):
                column = table.require(f"{name}^{power}")
                coefficients[:, power, axis] = (
                    table.numbers(column, "angle", assume="rad")
                    if name == "yaw"
                    else table.numbers(column, "length", assume="m")
                )
    else:
        durations, *rest = map(table.numbers, table.columns)
        coefficients[:, :_BARE_TERMS] = np.reshape(rest, (len(_AXES), _BARE_TERMS, -1)).T
    for row in np.flatnonzero((durations <= 0) | (durations > MAX_DURATION)).tolist():
        raise InputError(
            f"{table.where(row)}: duration = {durations[row]:g} must be above 0 and at most "
            f"{MAX_DURATION:g} s; correct it or delete the row"
        )
    for row in np.flatnonzero(np.abs(coefficients).max(axis=(1, 2)) > MAX_MAGNITUDE).tolist():
        raise InputError(f"{table.where(row)}: a coefficient is over {MAX_MAGNITUDE:g}; correct it")
    curve = Curve(durations, coefficients)
    check_range(curve.sample()[..., :3], table.where)
    _check_joints(curve, table)
    return curve


def _check_joints(curve: Curve, table: DataTable) -> None:
    ends = np.ones(1)
    gaps, kinks = (
        lengths(curve.coefficients[1:, order, :3] - curve.sample(order, ends)[:-1, 0, :3])
        for order in (0, 1)
    )
    rounding = _ROUNDING * curve.durations[:-1] ** (_BARE_TERMS - 1)
    for row in np.flatnonzero(gaps > np.minimum(_GAP + 2 * rounding, _LARGEST_GAP)).tolist():
        raise InputError(
            f"{table.where(row + 1)}: starts {gaps[row]:.3g} m from where the row before it ends; "
            "restore any missing row, and write each in its own time, from 0, lowest power first"
        )
    for row in np.flatnonzero(kinks > _KINK)[:1].tolist():
        warn(
            f"{table.where(row + 1)}: the velocity jumps by {kinks[row]:.3g} m/s from the row "
            "before; no vehicle can follow that exactly"
        )
