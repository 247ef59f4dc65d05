"""Reads thrust-stand measurements: any table of thrust, with a rotor speed or a command."""

import itertools

import numpy as np

from rotorloop.analysis.fit.bench import electrical, tachometers
from rotorloop.analysis.fit.bench.runs import RotorRun
from rotorloop.geometry.masks import Mask
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.tables.reader import Column, DataTable
from rotorloop.scenario.tables.units import Quantity, si_factor

_MIN_HOLD = 8  # rows; a command that is held for so long was logged while the rotor settled
_NOISE_FLOOR = 0.03  # of the high thrusts; a smaller thrust does not show the rotor's speed


def read_stand(table: DataTable, density_ratio: float, poles: int | None = None) -> RotorRun:
    """Read a thrust stand's table. `density_ratio` is the air density over that at sea level.

    With `poles`, its speeds are the electrical ones of a motor with so many magnet poles.
    """
    run = _read_columns(table, density_ratio, poles)
    known = run.speed if run.has_tachometer or run.command is None else run.command
    gaps = np.isnan(known + run.thrust + run.airspeed)
    run.warn_left_out(gaps, "has a gap")
    turning = ~gaps & (known > 0)
    if turning.sum() < 3 or not run.thrust[turning].any():
        raise InputError(
            f"{table.label}: needs at least 3 rows with both a rotor speed above 0 and a thrust; "
            "check that the stand measured them"
        )
    run = _with_usual_signs(run, turning)
    high_thrust = np.percentile(np.abs(run.thrust[turning]), 90, method="lower")
    at_rest = ~gaps & ~turning & (np.abs(run.thrust) < _NOISE_FLOOR * high_thrust)
    if run.current is not None and np.isfinite(run.current[at_rest]).any():
        run = run._replace(current=run.current - np.nanmedian(run.current[at_rest]))
    settled = _settled(run)
    if run.has_tachometer:
        dropouts = ~gaps & ~turning & (run.thrust > 0.1 * high_thrust) & ~run.airspeed.astype(bool)
        run.warn_left_out(dropouts & settled, "has thrust but no rotor speed")
    else:
        turning &= run.thrust > _NOISE_FLOOR * high_thrust
    if (turning & settled).sum() >= 3 and not settled.all():
        turning &= settled
        run = run._replace(interpretation=f"{run.interpretation}; the second half of each step")
    run = run.rows(turning)
    return run.rows(~_miscounts(run)) if run.has_tachometer else run


def _read_columns(table: DataTable, density_ratio: float, poles: int | None) -> RotorRun:
    """Return all the table's rows, with the loads of one rotor."""
    columns = tachometers.speed_columns(table, poles)
    command = electrical.read_command(table)
    if not columns and not command:
        table.require("speed")
    thrust_column = _load_column(table, "force", "thrust", "weight", "force")
    thrust_column = thrust_column or table.require("thrust")
    thrust = table.numbers(thrust_column, "force", gaps=True)
    unmeasured = np.full_like(thrust, np.nan)
    speed, columns = tachometers.read_speed(table, columns, thrust) if columns else (unmeasured, [])
    has_tachometer = not command or bool((speed > 0).any())
    count = len(columns) if has_tachometer else 1
    # The torques of several rotors cancel.
    torque_column = _load_column(table, "torque", "torque") if count == 1 else None
    torque = table.numbers(torque_column, "torque", gaps=True) if torque_column else unmeasured
    air_column = table.find("airspeed", "wind speed")
    voltage, current = electrical.read_voltage(table), electrical.read_current(table)

    used = [*(columns if has_tachometer else ()), thrust_column, air_column]
    used.insert(-1, torque_column if np.nan_to_num(torque).any() else None)
    titles = [column.title for column in used if column]
    interpretation = ", ".join(titles + [each[1] for each in (command, voltage, current) if each])
    if count > 1:
        interpretation += f"; the thrust is that of all {count} rotors"
    if not has_tachometer:
        interpretation += "; no rotor speed; the thrust is taken as that of one rotor"
    return RotorRun(
        table.label,
        speed / (poles / 2 if poles else 1) if has_tachometer else unmeasured,
        table.numbers(air_column, "speed", gaps=True) if air_column else np.zeros_like(thrust),
        thrust / (count * density_ratio),
        torque / density_ratio,
        interpretation,
        lines=table.lines,
        command=command[0] if command else None,
        voltage=voltage[0] if voltage else None,
        current=current[0] if current else None,
        rotor_count=count,
        density_ratio=density_ratio,
        has_tachometer=has_tachometer,
    )


def _load_column(table: DataTable, quantity: Quantity, *names: str) -> Column | None:
    """Find a column by its exact name, or else by a part of its name and a suitable unit."""
    if exact := table.find(*names):
        return exact
    for name in names:
        found = [c for c in table.columns if name in c.name and si_factor(c.unit, quantity)]
        if len(found) > 1:
            raise InputError(
                f'{table.label}: "{found[0].title}" and "{found[1].title}" could each be the '
                f"{names[0]}; name the right one {names[0]}[{found[0].unit}]"
            )
        if found:
            return found[0]
    return None


def _with_usual_signs(run: RotorRun, turning: Mask) -> RotorRun:
    """Make the loads positive. Their signs depend on the motor's mounting and its direction."""
    rows = turning & (np.abs(run.airspeed) <= np.median(np.abs(run.airspeed[turning])))
    rows &= np.abs(run.thrust) >= np.median(np.abs(run.thrust[rows]))

    def sign(values: Floats) -> float:
        return float(np.sign(np.nansum(np.sign(values[rows]))))

    return run._replace(
        thrust=run.thrust * (sign(run.thrust) or 1.0),
        torque=run.torque * (sign(run.torque) or np.nan),
    )


def _settled(run: RotorRun) -> Mask:
    """Mark all rows but the first half of each long step of the command."""
    settled = np.ones(len(run.thrust), bool)
    if run.command is not None and not run.airspeed.any():
        edges = [0, *(np.flatnonzero(np.diff(run.command)) + 1).tolist(), len(settled)]
        for start, end in itertools.pairwise(edges):
            if end - start >= _MIN_HOLD:
                settled[start : (start + end) // 2] = False
    return settled


def _miscounts(run: RotorRun) -> Mask:
    """Mark and name the rows far from the curve k w^2, as when a tachometer miscounts."""
    speed, thrust = run.speed, run.thrust
    if run.airspeed.any():  # the curve does not hold, but the fit leaves out what is left
        wrong = speed > 4 * np.percentile(speed, 75)
    else:
        high_thrust = np.percentile(thrust, 90, method="lower")
        loaded = thrust >= min(0.1 * high_thrust, high_thrust)
        expected = np.median(thrust[loaded] / speed[loaded] ** 2) * speed**2
        tolerance = 0.5 * np.minimum(expected, np.abs(thrust)) + 0.1 * high_thrust
        wrong = np.abs(thrust - expected) > np.abs(tolerance)
    if wrong.sum() > len(wrong) / 3:
        raise InputError(
            f"{run.label}: the thrust does not grow with the square of the rotor speed; check that "
            "the columns hold what their names say, and delete that of a faulty tachometer"
        )
    run.warn_left_out(wrong, "the thrust does not suit the rotor speed")
    return np.asarray(wrong)
