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
from rotorloop.scenario.tables.reader import DataTable, read_table
from rotorloop.scenario.tables.units import Quantity

_LEAST_ROWS = 20
_FAR_UP = 1e6  # m; out of ground effect
_MOVING = 0.3  # m/s
_UNEVEN = 0.1  # m
_WINDOW = 0.2  # s; over which the specific force must explain the change in velocity
_UP = np.array([0.0, 0.0, 1.0])
_FRAMES = "the world's z is up, and the body's x forward, y left and z up"


class FlightRecord(NamedTuple):
    """A flight. Vectors are in the body frame, at the point that was measured."""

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
    reading: str  # how the file was understood
    facts: dict[str, float]  # the mass, radius and air density, if the file states them

    def rows(self, chosen: NDArray[Any]) -> "FlightRecord":
        return FlightRecord._make(it[chosen] if isinstance(it, np.ndarray) else it for it in self)


def read_record(path: Path) -> FlightRecord:
    record = _from_log(path) if is_log(path) else _from_table(read_table(path))
    if record.airborne.sum() < _LEAST_ROWS:
        raise InputError(
            f"{path}: has under {_LEAST_ROWS} rows in the air with the rotors turning; "
            "give a longer flight"
        )
    return record


def _from_log(path: Path) -> FlightRecord:
    flight = load(path)
    world, plant = flight.scenario["world"], flight.scenario["plant"]
    if plant["rotors"] == "ideal" or world.get("pivot") or len(flight.t) < _LEAST_ROWS:
        raise InputError(f"{path}: is no free flight on rotors; log one with the default plant")
    if {fault["kind"] for fault in flight.scenario["faults"]} & {"push", "payload"}:
        message = f"{path}: its push or payload is taken for a force of the air; log one without"
        warnings.warn(message, InputWarning, stacklevel=2)
    to_body = Rotation.from_quat(np.array(flight.attitude), scalar_first=True).inv()
    acceleration = np.gradient(flight.velocity, flight.t, axis=0) + world["gravity"] * _UP
    cushioned = world["ground"] and world["ground_effect"]
    return FlightRecord(
        label=str(path),
        t=flight.t,
        airspeed=to_body.apply(flight.velocity - flight["truth.wind"]),
        angular_velocity=flight.angular_velocity,
        angular_acceleration=np.gradient(flight.angular_velocity, flight.t, axis=0),
        up=to_body.apply(_UP),
        height=flight.position[:, 2] + (0.0 if cushioned else _FAR_UP),
        rotors=flight.rotors,
        specific_force=to_body.apply(acceleration),
        airborne=_away_from(flight["truth.on_ground"] | (flight.rotors.max(axis=1) == 0)),
        reading="the true state and wind",
        facts={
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
    if measured := any(table.find(f"{name}x") for name in ("f", "acc", "accel")):
        columns.append(_vectors(table, ("f", "acc", "accel"), "acceleration", "m/s^2"))
    rows = _usable_rows(table, np.hstack(columns))
    t, velocity, attitude, rate, rotors, *sensed = (column[rows] for column in columns)
    t = t[:, 0] - t[0, 0]
    for i in np.flatnonzero(np.abs(np.linalg.norm(attitude, axis=1) - 1) > 0.1).tolist():
        raise InputError(f"{table.where(rows[i])}: qw, qx, qy, qz must have a length of 1")
    if rotors.max() < 20:
        raise InputError(
            f"{table.label}: the rotors reach only {rotors.max():.3g} rad/s; "
            "give their measured speeds, not the motors' commands"
        )
    to_world = Rotation.from_quat(attitude, scalar_first=True)
    to_body = to_world.inv()
    if measured:
        force = sensed[0]
        _check_agreement(table.label, t, velocity, to_world.apply(force) - GRAVITY * _UP)
    else:
        force = to_body.apply(np.gradient(velocity, t, axis=0) + GRAVITY * _UP)
    if np.median(force[:, 2]) <= 0:
        raise InputError(f"{table.label}: the rotors push down; use frames where {_FRAMES}")
    standing = _standing(velocity, rotors, force)
    height = _height(table, rows, standing)
    return FlightRecord(
        label=table.label,
        t=t,
        airspeed=to_body.apply(velocity),
        angular_velocity=rate,
        angular_acceleration=np.gradient(rate, t, axis=0),
        up=to_body.apply(_UP),
        height=np.full_like(t, _FAR_UP) if height is None else height,
        rotors=rotors,
        specific_force=force,
        airborne=_away_from(standing),
        reading=f"forces from the {'specific force' if measured else 'change in velocity'}; "
        f"no wind{' or ground' * (height is None)} is assumed",
        facts={},
    )


def _vectors(
    table: DataTable,
    stems: tuple[str, ...],
    quantity: Quantity | None,
    unit: str,
    axes: str = "xyz",
) -> Floats:
    columns = [table.require(*(stem + axis for stem in stems)) for axis in axes]
    return np.column_stack([table.numbers(c, quantity, unit, gaps=True) for c in columns])


def _rotor_speeds(table: DataTable) -> Floats:
    stems = ("rotor_", "rpm", "rotor_speed_", "motor_speed_", "motor_rpm_", "omega")
    first = 0 if table.mentions(*(f"{stem}0" for stem in stems)) else 1
    columns = [table.require(*(f"{stem}{first + i}" for stem in stems)) for i in range(4)]
    # Only rotorloop's own name for them stands for rad/s.
    return np.column_stack(
        [rotor_speed(table, c, "rad/s" if c.name[:-1] == "rotor" else "") for c in columns]
    )


def _usable_rows(table: DataTable, values: Floats) -> list[int]:
    """Those that are whole and later than the one before."""
    rows = np.flatnonzero(np.isfinite(values).all(axis=1))
    steps = np.diff(values[rows, 0], prepend=-np.inf)
    for row in rows[steps < 0].tolist():
        raise InputError(f"{table.where(row)}: the time goes back; give each flight its own file")
    rows = rows[steps > 0]
    if len(rows) < _LEAST_ROWS:
        raise InputError(
            f"{table.label}: has under {_LEAST_ROWS} whole rows at different times; "
            "give a longer flight, with every column filled in on each row"
        )
    table.leave_out(~np.isin(np.arange(len(values)), rows), "has a gap or repeats a time")
    return list(rows)


def _check_agreement(label: str, t: Floats, velocity: Floats, acceleration: Floats) -> None:
    """A wrong frame or unit shows as a specific force that does not explain the velocity."""
    drift = cumulative_trapezoid(acceleration, t, axis=0, initial=0) - velocity
    marks = np.union1d(np.unique(t // _WINDOW, return_index=True)[1], [len(t) - 1])
    gaps = np.linalg.norm(np.diff(drift[marks], axis=0), axis=1) / np.diff(t[marks])
    gap = float(np.median(gaps))
    sentence = (
        f"{label}: the specific force and the change in velocity differ by {gap:.2g} m/s^2; check "
        f"the units, that the velocity is in the world frame, and that {_FRAMES}"
    )
    if gap > 4:
        raise InputError(sentence)
    if gap > 1:
        warnings.warn(sentence, InputWarning, stacklevel=2)


def _standing(velocity: Floats, rotors: Floats, force: Floats) -> Mask:
    """At rest, and held up by more than the rotors can give."""
    effort = np.sum(rotors**2, axis=1)
    moving = (np.linalg.norm(velocity, axis=1) > _MOVING) & (effort > 0)
    flying = moving if moving.sum() >= _LEAST_ROWS else effort >= 0.5 * effort.max()
    usual = np.median(force[flying, 2] / effort[flying])
    return np.asarray((effort == 0) | (~moving & (force[:, 2] > 1.25 * usual * effort)))


def _height(table: DataTable, rows: list[int], standing: Mask) -> Floats | None:
    """Above where the vehicle stood, if it did and the ground can be level."""
    if not (standing.any() and (column := table.find("z"))):
        return None
    z = table.numbers(column, "length", "m", gaps=True)[rows]
    height = z - np.median(z[standing])
    return height if height.min() > -_UNEVEN else None


def _away_from(contact: Mask) -> Mask:
    """A derivative next to a contact holds some of its force."""
    return np.asarray(np.convolve(contact, np.ones(5), "same") == 0)
