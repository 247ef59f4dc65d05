"""Reads flights with rotor speeds, from tables and from rotorloop's logs."""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from rotorloop.analysis.fit.sizing import GRAVITY
from rotorloop.analysis.fit.solver import Mask
from rotorloop.analysis.fit.stand import rotor_speed
from rotorloop.bus.log.reader import load
from rotorloop.bus.log.writer import is_log
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.errors import InputError, InputWarning
from rotorloop.scenario.load import true_world
from rotorloop.scenario.tables.reader import DataTable, read_table
from rotorloop.scenario.tables.units import Quantity

_MIN_ROWS = 20
_OUT_OF_GROUND_EFFECT = 1e6  # m
_MOVING_SPEED = 0.3  # m/s; any faster, the vehicle is not standing on the ground
_GROUND_TOLERANCE = 0.1  # m; if it flies further below where it stood, the ground is not level
_CONSISTENCY_WINDOW = 0.2  # s; over which the specific force must match the change in velocity
_WARN_MISMATCH, _MAX_MISMATCH = 1.0, 4.0  # m/s^2; between those two
_MIN_TOP_SPEED = 20.0  # rad/s; a column that stays below this holds commands, not rotor speeds
_UP = np.array([0.0, 0.0, 1.0])
_FRAME_CONVENTION = "the world's z is up, and the body's x forward, y left and z up"


class FlightRecord(NamedTuple):
    """The measurements of one flight. Vectors are in the body frame, at the measured point."""

    label: str
    t: Floats  # (n,) s
    airspeed: Floats  # (n, 3) m/s
    angular_velocity: Floats  # (n, 3) rad/s
    angular_acceleration: Floats  # (n, 3) rad/s^2
    up: Floats  # (n, 3) the world's z
    height: Floats  # (n,) m
    rotors: Floats  # (n, 4) rad/s
    specific_force: Floats  # (n, 3) m/s^2
    airborne: Mask  # (n,)
    interpretation: str  # how the file was read, for the report
    metadata: dict[str, float]  # the mass, radius and air density, if the file states them

    def rows(self, selection: NDArray[Any]) -> "FlightRecord":
        """Return the record with only the rows that an index array or a mask selects."""
        return FlightRecord._make(
            field[selection] if isinstance(field, np.ndarray) else field for field in self
        )


def read_record(path: Path) -> FlightRecord:
    """Read a flight from a rotorloop log or from a table."""
    record = _from_log(path) if is_log(path) else _from_table(read_table(path))
    if record.airborne.sum() < _MIN_ROWS:
        raise InputError(
            f"{path}: has under {_MIN_ROWS} rows in the air with the rotors turning; "
            "give a longer flight"
        )
    return record


def _from_log(path: Path) -> FlightRecord:
    flight = load(path)
    plant = flight.scenario["plant"]
    world = true_world(flight.scenario)
    if plant["rotors"] == "ideal" or world.get("pivot") or len(flight.t) < _MIN_ROWS:
        raise InputError(f"{path}: is no free flight on rotors; log one with the default plant")
    if {fault["kind"] for fault in flight.scenario["faults"]} & {"push", "payload"}:
        message = f"{path}: its push or payload is taken for a force of the air; log one without"
        warnings.warn(message, InputWarning, stacklevel=2)
    to_body = Rotation.from_quat(np.array(flight.attitude), scalar_first=True).inv()
    acceleration = np.gradient(flight.velocity, flight.t, axis=0) + world["gravity"] * _UP
    has_ground_effect = world["ground"] and world["ground_effect"]
    return FlightRecord(
        label=str(path),
        t=flight.t,
        airspeed=to_body.apply(flight.velocity - flight["truth.wind"]),
        angular_velocity=flight.angular_velocity,
        angular_acceleration=np.gradient(flight.angular_velocity, flight.t, axis=0),
        up=to_body.apply(_UP),
        height=flight.position[:, 2] + (0.0 if has_ground_effect else _OUT_OF_GROUND_EFFECT),
        rotors=flight.rotors,
        specific_force=to_body.apply(acceleration),
        airborne=_away_from(flight["truth.on_ground"] | (flight.rotors.max(axis=1) == 0)),
        interpretation="the true state and wind",
        metadata={
            "mass": plant["vehicle"]["mass"],
            "rotor.radius": plant["vehicle"]["rotor"]["radius"],
            "air_density": world["air_density"],
        },
    )


def _from_table(table: DataTable) -> FlightRecord:
    time = table.numbers(table.require("t", "time", "timestamp"), "time", "s", gaps=True)
    columns = [
        time[:, None],
        _vectors(table, ("v", "vel", "velocity"), "speed", "m/s"),
        _vectors(table, ("q", "quat"), None, "", "wxyz"),
        _vectors(table, ("w", "gyro", "omega"), "rotation", "rad/s"),
        _rotor_speeds(table),
    ]
    has_accelerometer = any(table.find(f"{name}x") for name in ("f", "acc", "accel"))
    if has_accelerometer:
        columns.append(_vectors(table, ("f", "acc", "accel"), "acceleration", "m/s^2"))
    rows = _usable_rows(table, np.hstack(columns))
    t, velocity, attitude, rate, rotors, *sensed = (column[rows] for column in columns)
    t = t[:, 0] - t[0, 0]
    not_unit = np.flatnonzero(np.abs(np.linalg.norm(attitude, axis=1) - 1) > 0.1)
    if len(not_unit):
        raise InputError(
            f"{table.where(rows[not_unit[0]])}: qw, qx, qy, qz must have a length of 1"
        )
    if rotors.max() < _MIN_TOP_SPEED:
        raise InputError(
            f"{table.label}: the rotors reach only {rotors.max():.3g} rad/s; "
            "give their measured speeds, not the motors' commands"
        )
    to_world = Rotation.from_quat(attitude, scalar_first=True)
    to_body = to_world.inv()
    if has_accelerometer:
        force = sensed[0]
        _check_consistency(table.label, t, velocity, to_world.apply(force) - GRAVITY * _UP)
    else:
        force = to_body.apply(np.gradient(velocity, t, axis=0) + GRAVITY * _UP)
    if np.median(force[:, 2]) <= 0:
        raise InputError(
            f"{table.label}: the rotors push down; use frames where {_FRAME_CONVENTION}"
        )
    standing = _standing(velocity, rotors, force)
    height = _height(table, rows, standing)
    force_source = "specific force" if has_accelerometer else "change in velocity"
    neglected = "wind or ground" if height is None else "wind"
    return FlightRecord(
        label=table.label,
        t=t,
        airspeed=to_body.apply(velocity),
        angular_velocity=rate,
        angular_acceleration=np.gradient(rate, t, axis=0),
        up=to_body.apply(_UP),
        height=np.full_like(t, _OUT_OF_GROUND_EFFECT) if height is None else height,
        rotors=rotors,
        specific_force=force,
        airborne=_away_from(standing),
        interpretation=f"forces from the {force_source}; no {neglected} is assumed",
        metadata={},
    )


def _vectors(
    table: DataTable,
    stems: tuple[str, ...],
    quantity: Quantity | None,
    unit: str,
    axes: str = "xyz",
) -> Floats:
    """Read one vector per row, from columns that are named by a stem and an axis, such as `vx`."""
    columns = [table.require(*(stem + axis for stem in stems)) for axis in axes]
    return np.column_stack([table.numbers(c, quantity, unit, gaps=True) for c in columns])


def _rotor_speeds(table: DataTable) -> Floats:
    stems = ("rotor_", "rpm", "rotor_speed_", "motor_speed_", "motor_rpm_", "omega")
    first = 0 if table.has_header_name(*(f"{stem}0" for stem in stems)) else 1
    columns = [table.require(*(f"{stem}{first + i}" for stem in stems)) for i in range(4)]
    # Without a unit, only rotorloop's own column names (rotor_1 and so on) imply rad/s.
    return np.column_stack(
        [rotor_speed(table, c, "rad/s" if c.name[:-1] == "rotor" else "") for c in columns]
    )


def _usable_rows(table: DataTable, values: Floats) -> list[int]:
    """Return the indices of the rows that have no gap and are later than the row before."""
    rows = np.flatnonzero(np.isfinite(values).all(axis=1))
    steps = np.diff(values[rows, 0], prepend=-np.inf)
    if (steps < 0).any():
        row = int(rows[steps < 0][0])
        raise InputError(f"{table.where(row)}: the time goes back; give each flight its own file")
    rows = rows[steps > 0]
    if len(rows) < _MIN_ROWS:
        raise InputError(
            f"{table.label}: has under {_MIN_ROWS} whole rows at different times; "
            "give a longer flight, with every column filled in on each row"
        )
    table.warn_skipped(~np.isin(np.arange(len(values)), rows), "has a gap or repeats a time")
    return list(rows)


def _check_consistency(label: str, t: Floats, velocity: Floats, acceleration: Floats) -> None:
    """Check the specific force against the change in velocity, to catch a wrong frame or unit."""
    drift = cumulative_trapezoid(acceleration, t, axis=0, initial=0) - velocity
    window_edges = np.union1d(
        np.unique(t // _CONSISTENCY_WINDOW, return_index=True)[1], [len(t) - 1]
    )
    mismatches = np.linalg.norm(np.diff(drift[window_edges], axis=0), axis=1) / np.diff(
        t[window_edges]
    )
    mismatch = float(np.median(mismatches))
    message = (
        f"{label}: the specific force and the change in velocity differ by {mismatch:.2g} m/s^2; "
        f"check the units, that the velocity is in the world frame, and that {_FRAME_CONVENTION}"
    )
    if mismatch > _MAX_MISMATCH:
        raise InputError(message)
    if mismatch > _WARN_MISMATCH:
        warnings.warn(message, InputWarning, stacklevel=2)


def _standing(velocity: Floats, rotors: Floats, force: Floats) -> Mask:
    """Mark the rows on the ground: at rest, with more upward force than the rotors can give."""
    squared_speeds = np.sum(rotors**2, axis=1)
    moving = (np.linalg.norm(velocity, axis=1) > _MOVING_SPEED) & (squared_speeds > 0)
    flying = moving if moving.sum() >= _MIN_ROWS else squared_speeds >= 0.5 * squared_speeds.max()
    force_per_squared_speed = np.median(force[flying, 2] / squared_speeds[flying])
    return np.asarray(
        (squared_speeds == 0)
        | (~moving & (force[:, 2] > 1.25 * force_per_squared_speed * squared_speeds))
    )


def _height(table: DataTable, rows: list[int], standing: Mask) -> Floats | None:
    """Return the height above where the vehicle stood; None if it never stood on level ground."""
    if not (standing.any() and (column := table.find("z"))):
        return None
    z = table.numbers(column, "length", "m", gaps=True)[rows]
    height = z - np.median(z[standing])
    return height if height.min() > -_GROUND_TOLERANCE else None


def _away_from(contact: Mask) -> Mask:
    """Mark the rows more than two from any contact, whose force would leak into a derivative."""
    return np.asarray(np.convolve(contact, np.ones(5), "same") == 0)
