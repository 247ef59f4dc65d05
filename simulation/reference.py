"""Turns a reference that is an array or a function of time into a mission of kind `track`."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from rotorloop.geometry.vector import Floats
from rotorloop.scenario.errors import InputError, InputWarning
from rotorloop.scenario.load import ScenarioSource, TomlTable, load_scenario, read_source
from rotorloop.scenario.mission import DEFAULT_DURATION, MAX_WAYPOINTS

Reference = ArrayLike | Callable[[float], ArrayLike]

_SAMPLE_STEP = 0.02  # s; of a function
_MAX_THINNED_STEP = 0.1  # s
_MIN_JUMP = 1e-3  # m or rad
_MAX_SUSPECTS = 20
_BISECTIONS = 20


def with_reference(
    source: ScenarioSource, overrides: Mapping[str, Any], reference: Reference
) -> tuple[TomlTable, dict[str, Any]]:
    """Return a scenario's tables and overrides, with `reference` in place of its mission."""
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        scenario = load_scenario(source, overrides)
    if {"mission.kind", "mission.rows"} & overrides.keys():
        raise InputError("reference: replaces the mission, so leave out mission.kind and its rows")
    changes = dict(overrides)
    if callable(reference):
        changes.pop("mission.duration", None)
        duration = scenario.mission.duration or scenario.duration or DEFAULT_DURATION
        rows = _sample(reference, duration)
    else:
        rows = _thin_out(_read_rows(reference))
    mission = {"kind": "track", "rows": rows.tolist(), "autostart": scenario.mission.autostart}
    return read_source(source) | {"mission": mission}, changes


def _sample(function: Callable[[float], ArrayLike], duration: float) -> Floats:
    count = min(max(math.ceil(duration / _SAMPLE_STEP), 10) + 1, MAX_WAYPOINTS)
    _check_step(duration / (count - 1))
    rows: list[list[float]] = []
    for t in np.linspace(0.0, duration, count).tolist():
        result = function(t)
        point = _to_floats(result)
        sizes = [len(rows[0]) - 1] if rows else [3, 4]
        if point.ndim != 1 or len(point) not in sizes or not np.isfinite(point).all():
            raise InputError(
                f"reference({t:g}) gave {result!r:.80}; it must always give the finite numbers "
                "[x, y, z], or always [x, y, z, yaw]"
            )
        rows.append([t, *point])
    table = np.array(rows)
    _check_continuous(function, table)
    return table


def _check_continuous(function: Callable[[float], ArrayLike], table: Floats) -> None:
    """Raise `InputError` for a jump, which the fitted path would turn into an early ramp."""
    times, points = table[:, 0], table[:, 1:].copy()
    points[:, 3:] = np.unwrap(points[:, 3:], axis=0)
    steps = np.diff(points, axis=0)
    # The median of three neighbouring steps has no jump in it.
    trends = np.median(sliding_window_view(np.pad(steps, ((1, 1), (0, 0)), "reflect"), 3, 0), 2)
    sizes = np.linalg.norm(steps - trends, axis=1)
    for i in np.argsort(-sizes)[: min(_MAX_SUSPECTS, np.count_nonzero(sizes > _MIN_JUMP))]:
        start, end, rate = times[i], times[i + 1], trends[i] / (times[i + 1] - times[i])
        for _ in range(_BISECTIONS):
            middle = (start + end) / 2
            before, after = (
                _jump(function, a, b, rate) for a, b in ((start, middle), (middle, end))
            )
            start, end = (start, middle) if before > after else (middle, end)
        if (size := max(before, after)) > _MIN_JUMP:
            raise InputError(
                f"reference: jumps by {size:.2g} at t = {end:.4g}, and a path must be continuous; "
                "for a step response, start away from a hover with initial.position"
            )


def _jump(function: Callable[[float], ArrayLike], start: float, end: float, rate: Floats) -> float:
    """Return by how much `function` departs from a steady `rate` between two times."""
    change = _to_floats(function(end)) - _to_floats(function(start)) - rate * (end - start)
    change[3:] = (change[3:] + math.pi) % math.tau - math.pi
    return float(np.linalg.norm(change))


def _read_rows(reference: ArrayLike) -> Floats:
    rows = _to_floats(reference)
    if rows.ndim != 2 or rows.shape[1] not in (4, 5) or len(rows) < 2:
        found = f"an array of shape {rows.shape}" if rows.ndim else f"{reference!r:.80}"
        raise InputError(
            "reference: must be two or more rows of t, x, y, z and optionally yaw, or a function "
            f"of t; this is {found}"
        )
    if not (finite := np.isfinite(rows).all(axis=1)).all():
        raise InputError(f"reference[{finite.argmin()}]: has a number that is not finite")
    if not (rising := np.diff(rows[:, 0]) > 0).all():
        raise InputError(f"reference[{rising.argmin() + 1}]: its time must be after the last row's")
    return rows


def _thin_out(rows: Floats) -> Floats:
    """Return as many rows as a scenario can hold. The fitted path has fewer knots than that."""
    if len(rows) <= MAX_WAYPOINTS:
        return rows
    _check_step((rows[-1, 0] - rows[0, 0]) / (MAX_WAYPOINTS - 1))
    return rows.take(np.linspace(0, len(rows) - 1, MAX_WAYPOINTS).round().astype(int), axis=0)


def _check_step(step: float) -> None:
    if step > _MAX_THINNED_STEP:
        raise InputError(
            f"reference: is longer than {_MAX_THINNED_STEP * MAX_WAYPOINTS:,.0f} s; write it to a "
            'CSV file, and fly that with mission.kind = "file"'
        )


def _to_floats(value: object) -> Floats:
    """Return `value` as an array, or a NaN with no axes if it is not numbers."""
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        return np.asarray(math.nan)
