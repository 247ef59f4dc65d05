"""Reads one vehicle's positions, with their times and headings, from a table."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rotorloop.geometry.vector import ZERO, Floats
from rotorloop.guidance.missions.files.columns import find_columns
from rotorloop.guidance.missions.files.yaw import read_yaw
from rotorloop.guidance.missions.limits.checks import (
    GROUND_LEVEL,
    Where,
    advice_to_raise,
    check_range,
)
from rotorloop.scenario.errors import InputError, warn
from rotorloop.scenario.fields import MAX_DURATION
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.tables.reader import Column, DataTable

_VEHICLE = ("id", "vehicle", "vehicle id", "drone", "drone id", "robot", "agent", "uav", "cf")
MIN_TIME_STEP = 1e-5  # s
_MAX_LISTED = 10  # vehicles named in a message


class Track(NamedTuple):
    """The positions read from a table."""

    times: Floats | None  # s, from 0; None if the table has no time column
    points: Floats  # (n, 4): x, y, z and yaw
    where: Where
    tolerance: float = 0.0  # m RMS; smoothing may move a rough track this far, whatever its noise


def read_positions(table: DataTable, vehicle: int | str | None, z_down: bool = False) -> Track:
    """Return the track in `table`. `vehicle` is `mission.id`, for a table of several vehicles."""
    time_column, axes, quaternion = find_columns(table)
    rows = _rows_of(table, vehicle)

    def where(i: int) -> str:
        return table.where(rows[i])

    points = np.zeros((len(rows), 4))
    points[:, :3] = np.transpose([table.numbers(a, "length", assume="m")[rows] for a in axes])
    points[:, :3] = _turned_up(points[:, :3], axes, z_down)
    check_range(points[:, :3], where)
    if len({bool(axis.unit) for axis in axes}) > 1 and {a.unit for a in axes} != {"", "m"}:
        titles = ", ".join(axis.title for axis in axes)
        raise InputError(f"{table.label}: only some of {titles} have a unit; give each its own")
    if time_column is None:
        others = [c.title for c in table.columns if c not in (*axes, table.find(*_VEHICLE))]
        if others:
            warn(
                f"{table.label}: has no column named t, so its rows are flown as waypoints, "
                f"without {', '.join(others)}"
            )
        return Track(None, points, where)
    times = _relative_times(table.seconds(time_column)[rows], time_column, where)
    points[:, 3] = np.unwrap(read_yaw(table, quaternion, z_down or axes[2].name == "down")[rows])
    # Loggers write some rows twice.
    differs = (np.diff(times) != 0) | np.diff(points, axis=0).any(1)
    unique = np.flatnonzero(np.append(True, differs))
    times = times[unique]
    points = points[unique]
    rows = rows[unique]
    not_rising = np.diff(times) < MIN_TIME_STEP
    if not_rising.any():
        i = int(not_rising.argmax())
        step = times[i + 1] - times[i]
        what = f"goes back by {-step:g} s" if step < 0 else "stands still"
        raise InputError(
            f"{where(i + 1)}: time {what}; sort the rows by time and keep one for each time, "
            "or add an id column if they belong to several vehicles"
        )
    return Track(times, points, where)


def _turned_up(points: Floats, axes: list[Column], z_down: bool) -> Floats:
    """Return positions as east, north and up."""
    x, y, z = points.T
    if z_down and axes[0].name != "east":
        x, y = y, x
    is_down = axes[2].name == "down" or (z_down and axes[2].name != "up")
    return np.column_stack([x, y, 0.0 - z if is_down else z])


def check_z_points_up(scenario: Scenario, track: Track) -> None:
    """Refuse a track that lies mostly under the ground, since its z may point the other way."""
    z = track.points[:, 2] + (scenario.mission.offset or ZERO)[2]
    if scenario.has_ground and z.min() < -GROUND_LEVEL and z.max() < -z.min() / 4:
        flip = (
            "leave mission.z_down out if z points up in the file"
            if scenario.mission.z_down
            else "z may point down in the file, and then mission.z_down = true flips it"
        )
        raise InputError(
            f"{track.where(int(z.argmin()))}: the path goes under the ground "
            f"(z = {z.min():.3g} m); {flip}; or else {advice_to_raise(scenario, z.min())}"
        )


def _rows_of(table: DataTable, vehicle: int | str | None) -> NDArray[np.intp]:
    """Return the indices of the rows that belong to `vehicle`, or to the only vehicle."""
    column = table.find(*_VEHICLE)
    if column is None:
        if vehicle is not None:
            raise InputError(f"{table.label}: has no column named id; leave mission.id out")
        return np.arange(len(table.lines))
    ids = [_normalize_id(cell) for cell in table.text(column)]
    if "" in ids:
        raise InputError(f"{table.where(ids.index(''))}: {column.title} is empty; fill it in")
    known = list(dict.fromkeys(ids))
    listed = ", ".join(known[:_MAX_LISTED])
    if len(known) > _MAX_LISTED:
        listed += ", ..."
    if vehicle is not None:
        rows = np.flatnonzero(np.array(ids) == _normalize_id(str(vehicle)))
        if not len(rows):
            raise InputError(
                f"{table.label}: has no row for mission.id = {vehicle}; choose from {listed}"
            )
        return rows
    is_row_number = column.name == "id" and len(known) == len(ids)
    if len(known) > 1 and not is_row_number:
        example = known[0] if known[0].isdigit() else f'"{known[0]}"'
        raise InputError(
            f"{table.where(ids.index(known[1]))}: a second vehicle starts here ({column.title} is "
            f"one of {listed}); choose one, as in mission.id = {example}"
        )
    return np.arange(len(ids))


def _normalize_id(cell: str) -> str:
    """Return an id in a form that is the same for 1, 01 and 1.0, and in any letter case."""
    try:
        return f"{float(cell.replace(',', '.')):.17g}"
    except ValueError:
        return cell.lower()


def _relative_times(stamps: Floats, time_column: Column, where: Where) -> Floats:
    """Return the times since the first row, after checking that they look like seconds."""
    # Whole microseconds: a stamp that counts from 1970 has no more precision than that.
    times: Floats = (stamps.clip(-1e30, 1e30) - stamps[0].clip(-1e30, 1e30)).round(6)
    step = np.median(np.diff(times)) if len(times) > 1 else 0.0
    too_large = abs(stamps[0]) > 1e11 or step > 600 or (step >= 10 and len(times) > 50)
    if too_large and not time_column.unit:
        raise InputError(
            f"{where(0)}: {time_column.title} starts at {stamps[0]:g} and rises by {step:g} a row, "
            "which does not look like seconds; "
            f"name the column {time_column.title}[s], [ms], [us] or [ns]"
        )
    too_late = times > MAX_DURATION
    if too_late.any():
        i = int(too_late.argmax())
        raise InputError(
            f"{where(i)}: comes over {MAX_DURATION:g} s after the first row; correct it, or give "
            f"the right unit in the header, such as {time_column.name}[ms]"
        )
    return times
