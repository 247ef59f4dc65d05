"""Makes a `FlightRecord` from the signals of a log or a table."""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from rotorloop.analysis.fit.records.clean import NAMES, clean
from rotorloop.analysis.fit.records.contact import Contact, effort_of_commands, find_contact
from rotorloop.analysis.fit.records.record import (
    MIN_ROWS,
    OUT_OF_GROUND_EFFECT,
    UP,
    FlightRecord,
    near,
)
from rotorloop.analysis.fit.records.resample import resample, time_base
from rotorloop.analysis.fit.sizing import GRAVITY
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.errors import InputError, InputWarning
from rotorloop.scenario.flight_logs.signals import LoggedFlight, Mask, Series, Signal, runs

_GROUND_TOLERANCE = 0.1  # m; if it flies further below where it stood, the ground is not level
_CONSISTENCY_WINDOW = 0.2  # s; over which the specific force must match the change in velocity
_WARN_MISMATCH, _MAX_MISMATCH = 1.0, 4.0  # m/s^2; between those two
_IMPACT_MARGIN = 0.15  # s; a spike of the IMU may be an impact, which builds up and rings
_FRAME_CONVENTION = "the world's z is up, and the body's x forward, y left and z up"
_IMU: tuple[Signal, ...] = ("angular_velocity", "specific_force")
# A row is not usable while one of these has a gap or a glitch. The others are interpolated.
_ESSENTIAL: tuple[Signal, ...] = (*_IMU, "commands", "rotors", "velocity", "attitude")


def assemble(log: LoggedFlight) -> FlightRecord:
    signals, glitches, notes = clean(log)
    notes = log.notes + notes
    _require(log, signals, notes, "angular_velocity")
    t, step = time_base(signals["angular_velocity"])
    if len(t) < MIN_ROWS:
        raise InputError(f"{log.label}: has under {MIN_ROWS} rows; give a longer flight")
    landed = np.zeros(len(t), bool)
    if flag := log.signals.get("landed"):
        landed = flag.held(t)[:, 0] > 0
    _drop_patchy(signals, t[~landed], notes)
    _require(log, signals, notes, "commands", "rotors")
    _require(log, signals, notes, "specific_force", "velocity")

    values = {name: resample(name, signal, t, step) for name, signal in signals.items()}
    velocity, attitude, rotors = (values.get(name) for name in ("velocity", "attitude", "rotors"))
    voltage, current = (values[n][:, 0] if n in values else None for n in ("voltage", "current"))
    to_world = Rotation.identity(len(t))
    if attitude is not None:
        to_world = Rotation.from_quat(attitude, scalar_first=True)
    force = values.get("specific_force")
    if force is None:
        acceleration = np.gradient(values["velocity"], t, axis=0)
        force = to_world.apply(acceleration + GRAVITY * UP, inverse=True)
    elif velocity is not None:
        _check_consistency(log.label, t, velocity, to_world.apply(force) - GRAVITY * UP)

    is_exact = rotors is not None and ("commands" not in values or signals["rotors"].period < 0.05)
    if is_exact:
        effort = values["rotors"][:, np.isfinite(values["rotors"][0])]
    else:
        effort = effort_of_commands(values["commands"], voltage, step)
    if np.median(force[np.sum(effort, axis=1) >= np.mean(np.sum(effort, axis=1)), 2]) <= 0:
        raise InputError(f"{log.label}: the rotors push down; use frames where {_FRAME_CONVENTION}")
    contact = find_contact(step, force, effort, is_exact, velocity, landed)
    usable = _usable(t, step, contact, signals, glitches, notes)

    height = _height(values.get("position"), contact.standing, usable)
    start = t[0]
    return FlightRecord(
        label=log.label,
        t=t - start,
        airspeed=np.zeros_like(force) if velocity is None else to_world.inv().apply(velocity),
        angular_velocity=values["angular_velocity"],
        angular_acceleration=np.gradient(values["angular_velocity"], t, axis=0),
        up=to_world.inv().apply(UP),
        height=np.full_like(t, OUT_OF_GROUND_EFFECT) if height is None else height,
        rotors=rotors,
        specific_force=force,
        airborne=usable,
        interpretation=_interpretation(log, signals, height is not None),
        metadata={},
        commands=values.get("commands"),
        voltage=voltage,
        current=current,
        position=values.get("position"),
        velocity=velocity,
        attitude=attitude,
        wind=values.get("wind"),
        samples={name: Series(s.t - start, s.values) for name, s in signals.items()},
        notes=tuple(notes),
        stated=log.stated,
    )


def _require(
    log: LoggedFlight, signals: dict[Signal, Series], notes: list[str], *any_of: Signal
) -> None:
    if signals.keys().isdisjoint(any_of):
        advice = log.advice.get(any_of[0], "check its columns and their units")
        raise InputError(
            f"{log.label}: this {log.source} has no usable {NAMES[any_of[0]]}; {advice}"
            + "".join(f". {note.removesuffix('.')}" for note in notes)
        )


def _drop_patchy(signals: dict[Signal, Series], t: Floats, notes: list[str]) -> None:
    """Drop the signals that are missing at most of the times `t`."""
    for name in list(signals):
        if len(t) and name != "angular_velocity" and signals[name].covers(t).mean() < 0.5:
            notes.append(f"Left out the {NAMES[name]}: logged for under half of the flight.")
            del signals[name]
    if "attitude" not in signals and "velocity" in signals:
        del signals["velocity"]
        notes.append("Left out the velocity: without an attitude it gives no airspeed.")


def _usable(
    t: Floats,
    step: float,
    contact: Contact,
    signals: dict[Signal, Series],
    glitches: dict[Signal, Floats],
    notes: list[str],
) -> Mask:
    """Mark the rows that a fit can use, and add a note on each reason to leave rows out."""
    usable = ~contact.grounded
    if contact.grounded.any():
        flights = len(runs(usable))
        around = f", around {flights} flights" if flights > 1 else ""
        notes.append(f"Left out {contact.grounded.sum() * step:.1f} s on the ground{around}.")

    def leave_out(rows: Mask, reason: str) -> None:
        rows = rows & usable
        usable[rows] = False
        if rows.any():
            starts = [t[run.start] - t[0] for run in runs(rows)]
            notes.append(f"Left out {rows.sum() * step:.2f} s {reason}, at {_times(starts)}.")

    for name in glitches:
        if name in _ESSENTIAL and name in signals:
            rows = np.zeros(len(t), bool)
            inside = glitches[name][(t[0] <= glitches[name]) & (glitches[name] <= t[-1] + step)]
            rows[np.minimum(np.searchsorted(t, inside - step / 2), len(t) - 1)] = True
            margin = max(signals[name].period, _IMPACT_MARGIN if name in _IMU else 0.0)
            cause = "impacts or glitches" if name in _IMU else "glitches"
            leave_out(near(rows, max(1, round(margin / step))), f"of {cause} in the {NAMES[name]}")
    leave_out(contact.held, "in which the force is not the rotors', as if held or tethered")
    leave_out(near(np.diff(t, append=t[-1]) > 1.5 * step, 2), "beside gaps in the log")
    for name in _ESSENTIAL[1:]:
        if name in signals:
            leave_out(near(~signals[name].covers(t), 1), f"without the {NAMES[name]}")
    return usable


def _times(times: Sequence[float]) -> str:
    more = f" and {len(times) - 4:,} more places" if len(times) > 4 else ""
    return f"{', '.join(f'{t:.2f}' for t in times[:4])} s{more}"


def _check_consistency(label: str, t: Floats, velocity: Floats, acceleration: Floats) -> None:
    """Check the specific force against the change in velocity, to catch a wrong frame or unit."""
    drift = cumulative_trapezoid(acceleration, t, axis=0, initial=0) - velocity
    window_edges = np.union1d(
        np.unique((t - t[0]) // _CONSISTENCY_WINDOW, return_index=True)[1], [len(t) - 1]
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


def _height(position: Floats | None, standing: Mask, usable: Mask) -> Floats | None:
    """Return the height above where the vehicle stood; None if it never stood on level ground."""
    if position is None or not (standing.any() and usable.any()):
        return None
    height = position[:, 2] - np.median(position[standing, 2])
    return height if height[standing | usable].min() > -_GROUND_TOLERANCE else None


def _interpretation(log: LoggedFlight, signals: dict[Signal, Series], has_ground: bool) -> str:
    source = "specific force" if "specific_force" in signals else "change in velocity"
    if log.source == "table":
        return f"forces from the {source}; no wind{'' if has_ground else ' or ground'} is assumed"
    shown: list[Signal] = ["angular_velocity", "commands", "rotors", "velocity", "voltage"]
    rates = [f"{NAMES[n]} {1 / signals[n].period:.4g} Hz" for n in shown if n in signals]
    return f"{log.source} with {', '.join(rates)}"
