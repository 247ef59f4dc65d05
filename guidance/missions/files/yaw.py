"""Reads headings from a column of yaw, or from quaternions."""

import math

import numpy as np

from rotorloop.geometry.vector import Floats
from rotorloop.guidance.missions.files.columns import quaternion_columns
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.tables.reader import Column, DataTable

_MOUNTED = 0.8  # how much of an axis points up on average, if the sensor was mounted that way


def read_yaw(table: DataTable, quaternion: list[Column] | None, z_down: bool) -> Floats:
    """Return each row's yaw, from a yaw column or a quaternion, or zero if there is neither."""
    if column := table.find("yaw", "psi"):
        yaw = table.numbers(column, "angle", assume="rad")
        if not column.unit and np.abs(yaw).max() > 2.01 * math.pi:
            row = int(np.abs(yaw).argmax())
            raise InputError(
                f"{table.where(row)}: {column.title} = {yaw[row]:g} may be in degrees; "
                f"name the column {column.title}[deg] or {column.title}[rad]"
            )
        yaw = np.where(np.abs(yaw) > 1e6, yaw % (2 * math.pi), yaw)
    elif quaternion := quaternion or quaternion_columns(table):
        parts = np.column_stack([table.numbers(part) for part in quaternion])
        not_unit = np.abs(np.hypot.reduce(parts, axis=1) - 1) > 0.1
        if not_unit.any():
            row = int(not_unit.argmax())
            raise InputError(
                f"{table.where(row)}: the quaternion's length is not 1; "
                "correct it, or delete the quaternion's columns"
            )
        yaw = headings(parts)
    else:
        return np.zeros(len(table.lines))
    return np.asarray(math.pi / 2 - yaw if z_down else yaw)


def headings(quaternions: Floats) -> Floats:
    """Return the heading of each attitude, which is given as w, x, y, z.

    The attitude may be that of a camera or an IMU with another axis up than z.
    """
    from scipy.spatial.transform import Rotation

    attitudes = Rotation.from_quat(quaternions, scalar_first=True)
    up = attitudes.apply([0.0, 0.0, 1.0], inverse=True).mean(axis=0)
    axis = int(np.abs(up).argmax())
    if abs(up[axis]) > _MOUNTED and (axis != 2 or up[axis] < 0):
        mounted_up = np.sign(up[axis]) * np.eye(3)[axis]
        forward = np.eye(3)[2 if axis == 0 else 0]
        attitudes *= Rotation.from_matrix(
            np.column_stack([forward, np.cross(mounted_up, forward), mounted_up])
        )
        quaternions = attitudes.as_quat(scalar_first=True)
    w, _, _, z = quaternions.T
    # As geometry's `heading`, but the same for either sign of the quaternion.
    return np.asarray(np.arctan2(2 * w * z, w * w - z * z))
