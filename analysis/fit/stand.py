"""Reads what a thrust stand measured: any table of rotor speed and thrust."""

import re
from typing import NamedTuple

import numpy as np

from rotorloop.analysis.fit.solver import Mask
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.tables.reader import Column, DataTable
from rotorloop.scenario.tables.units import Quantity, size_of

_NOT_MEASURED = re.compile("command|cmd|target|setpoint|desired|limit|cutoff|^erpm|sampl")


class RotorRun(NamedTuple):
    """One rotor's steady loads, as they would be in sea-level air."""

    label: str
    speed: Floats  # rad/s
    airspeed: Floats  # m/s; along the axis, from ahead
    thrust: Floats  # N
    torque: Floats  # N m; nan where it was not measured
    reading: str  # how the file was understood
    from_coefficients: bool = False  # then each row is as exact as any other, however slow


def read_stand(table: DataTable, thinning: float) -> RotorRun:
    """`thinning` is the air's density over that at sea level."""
    speeds = _speed_columns(table)
    lifting = _load_column(table, "force", "thrust", "weight", "force") or table.require("thrust")
    twisting = _load_column(table, "torque", "torque")
    blowing = table.find("airspeed", "wind speed")

    speed = np.sqrt(np.mean([rotor_speed(table, column) ** 2 for column in speeds], axis=0))
    thrust = table.numbers(lifting, "force", gaps=True) / (len(speeds) * thinning)
    torque, airspeed = np.full_like(speed, np.nan), np.zeros_like(speed)
    if twisting and len(speeds) == 1:  # the torques of several rotors cancel
        torque = table.numbers(twisting, "torque", gaps=True) / thinning
    if blowing:
        airspeed = table.numbers(blowing, "speed", gaps=True)

    gaps = np.isnan(speed + thrust + airspeed)
    table.leave_out(gaps, "has a gap")
    keep = ~gaps & (speed > 0)
    if keep.sum() < 3 or not thrust[keep].any():
        raise InputError(
            f"{table.label}: needs at least 3 rows with both a rotor speed above 0 and a thrust; "
            "check that the stand measured them"
        )
    # A stand's signs depend on how the motor is mounted and which way it turns.
    calm = keep & (np.abs(airspeed) <= np.median(np.abs(airspeed[keep])))
    thrust *= np.sign(thrust[calm].sum())
    torque *= np.sign(np.nansum(torque[calm])) or np.nan
    if not blowing:
        keep &= ~_glitches(table, speed, thrust, keep)

    used = [*speeds, lifting, twisting if np.isfinite(torque).any() else None, blowing]
    reading = ", ".join(column.title for column in used if column)
    if len(speeds) > 1:
        reading += f"; the thrust is that of all {len(speeds)} rotors"
    return RotorRun(table.label, speed[keep], airspeed[keep], thrust[keep], torque[keep], reading)


def rotor_speed(table: DataTable, column: Column, assume: str = "") -> Floats:
    """In rad/s, whichever way it turns."""
    unit = "rpm" if "rpm" in column.name else assume
    return np.abs(table.numbers(column, "rotation", unit, gaps=True))


def _speed_columns(table: DataTable) -> list[Column]:
    """One column, or one for each rotor on the stand."""
    named = [
        column
        for column in table.columns
        if (size_of(column.unit, "rotation") if column.unit else "rpm" in column.name)
        and not _NOT_MEASURED.search(column.name)
    ] or [table.require("speed", "rpm", "rotor speed", "motor speed", "omega")]
    live = [column for column in named if (rotor_speed(table, column) > 0).any()] or named[:1]
    if len({re.sub(r"\d", "", column.name) for column in live}) == len({c.name for c in live}) == 1:
        return live[:1]  # perhaps one speed in several units
    if len({re.sub(r"\d", "", column.name) for column in live}) == 1:
        return live
    # An optical probe needs no count of the motor's poles, but it drops out more easily.
    first, *others = sorted(live, key=lambda c: -np.count_nonzero(rotor_speed(table, c) > 0))
    fastest = np.nanpercentile(rotor_speed(table, first), 90)
    for other in others:
        if abs(np.nanpercentile(rotor_speed(table, other), 90) / fastest - 1) > 0.05:
            raise InputError(
                f'{table.label}: "{first.title}" and "{other.title}" give different rotor speeds; '
                "delete the column that is wrong"
            )
    return [first]


def _load_column(table: DataTable, quantity: Quantity, *names: str) -> Column | None:
    """The one with such a name, or else with a name that holds one and a unit that suits."""
    if exact := table.find(*names):
        return exact
    for name in names:
        found = [c for c in table.columns if name in c.name and size_of(c.unit, quantity)]
        if len(found) > 1:
            raise InputError(
                f'{table.label}: "{found[0].title}" and "{found[1].title}" could each be the '
                f"{names[0]}; name the right one {names[0]}[{found[0].unit}]"
            )
        if found:
            return found[0]
    return None


def _glitches(table: DataTable, speed: Floats, thrust: Floats, keep: Mask) -> Mask:
    """Rows far from any rotor's curve, as when a tachometer miscounts."""
    loaded = keep & (thrust >= np.median(thrust[keep]))
    expected = np.median(thrust[loaded] / speed[loaded] ** 2) * speed**2
    allowed = 0.5 * np.minimum(expected, thrust) + 0.25 * np.percentile(thrust[keep], 90)
    wrong = keep & (np.abs(thrust - expected) > np.abs(allowed))
    if wrong.sum() > keep.sum() / 3:
        raise InputError(
            f"{table.label}: the thrust does not grow with the square of the rotor speed; "
            "check that the columns hold what their names say"
        )
    table.leave_out(wrong, "the thrust does not suit the rotor speed")
    return wrong
