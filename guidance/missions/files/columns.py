"""Finds the columns of time, position and attitude in a table of positions."""

import re

import numpy as np

from rotorloop.scenario.errors import InputError
from rotorloop.scenario.tables.reader import Column, DataTable

# The names that each column may have. `{}` stands for an axis or a component.
_TIME = ("t", "time", "timestamp", "stamp", "elapsed", "elapsed time", "seconds", "sec", "secs")
_AXIS = ("{}", "p{}", "t{}", "pos {}", "position {}", "{} pos", "{} position", "pose position {}")
_QUATERNION = ("q{}", "quat {}", "orientation {}", "pose orientation {}")
_COMPASS = {"x": ("east",), "y": ("north",), "z": ("up", "down")}
# Longer titles, such as EuRoC's p_RS_R_x or ROS's field.pose.pose.position.x.
_LONG_AXIS = r"^p[ _]|(^|[\W_])pos(ition)?[\W_]|translation[\W_]"
_LONG_QUATERNION = r"^q[ _]|(^|[\W_])quat(ernion)?[\W_]|(orientation|rotation)[\W_]"


def find_columns(table: DataTable) -> tuple[Column | None, list[Column], list[Column] | None]:
    """Return the columns of the time and of x, y and z; and in a TUM file, of w, x, y and z."""
    if table.has_header:
        time = table.require(*_TIME) if table.has_header_name(*_TIME) else None
        names = [[*(name.format(a) for name in _AXIS), *_COMPASS[a]] for a in "xyz"]
        axes = None if table.find(*names[0]) else _by_ending(table, _LONG_AXIS, "xyz")
        return time, axes or [table.require(*axis) for axis in names], None
    if len(table.columns) == 3:
        return None, table.columns, None
    if len(table.columns) == 8:
        time, x, y, z, qx, qy, qz, qw = table.columns
        lengths = np.hypot.reduce([table.numbers(part) for part in (qw, qx, qy, qz)])
        if np.median(np.abs(lengths - 1)) < 0.01:
            return time, [x, y, z], [qw, qx, qy, qz]
    raise InputError(
        f"{table.where(0)}: has {len(table.columns)} values and no header "
        "to say what they are; add a first line that names the columns, such as t,x,y,z"
    )


def quaternion_columns(table: DataTable) -> list[Column] | None:
    names = [[name.format(part) for name in _QUATERNION] for part in "wxyz"]
    if any(table.find(*part) for part in names):
        return [table.require(*part) for part in names]
    return _by_ending(table, _LONG_QUATERNION, "wxyz")


def _by_ending(table: DataTable, pattern: str, parts: str) -> list[Column] | None:
    """Return the columns whose titles are one stem that fits `pattern`, and then each part."""
    stems = [
        column.name[:-1]
        for column in table.columns
        if column.name.endswith("x") and re.search(pattern, column.title, re.IGNORECASE)
    ]
    if len(stems) > 1:
        raise InputError(
            f"{table.label}: has both {stems[0]}x and {stems[1]}x; "
            "delete the columns that are not to be flown"
        )
    return [table.require(stems[0] + part) for part in parts] if stems else None
