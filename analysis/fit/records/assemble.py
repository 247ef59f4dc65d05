"""Makes a `FlightRecord` from the signals of a log or a table."""

import numpy as np
from scipy.spatial.transform import Rotation

from rotorloop.analysis.fit.records.clean import NAMES, clean
from rotorloop.analysis.fit.records.contact import effort_of_commands, find_contact
from rotorloop.analysis.fit.records.record import (
    MIN_ROWS,
    OUT_OF_GROUND_EFFECT,
    UP,
    FlightRecord,
)
from rotorloop.analysis.fit.records.resample import resample, time_base
from rotorloop.analysis.fit.records.usable import MAX_MISMATCH, usable_rows, velocity_mismatch
from rotorloop.analysis.fit.sizing import GRAVITY
from rotorloop.geometry.masks import Mask
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.errors import InputError, warn
from rotorloop.scenario.flight_logs.signals import LoggedFlight, LoggedSeries, Signal

_GROUND_TOLERANCE = 0.1  # m; if it flies further below where it stood, the ground is not level
_WARN_MISMATCH = 1.0  # m/s^2; between the specific force and the change in velocity
_IDLE_COMMAND = 0.12  # a vehicle whose commands stay below this has not left the ground
_FRAME_CONVENTION = "the world's z is up, and the body's x forward, y left and z up"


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
    mismatch = _check_velocity(log, t, values, landed, notes)
    signals = {name: signals[name] for name in values}
    velocity, attitude, rotors = (values.get(name) for name in ("velocity", "attitude", "rotors"))
    voltage, current = (values[n][:, 0] if n in values else None for n in ("voltage", "current"))
    to_world = Rotation.identity(len(t))
    if attitude is not None:
        to_world = Rotation.from_quat(attitude, scalar_first=True)
    force = values.get("specific_force")
    if force is None:
        acceleration = np.gradient(values["velocity"], t, axis=0)
        force = to_world.apply(acceleration + GRAVITY * UP, inverse=True)

    is_exact = rotors is not None and ("commands" not in values or signals["rotors"].period < 0.05)
    if is_exact:
        effort = values["rotors"][:, np.isfinite(values["rotors"][0])]
    else:
        effort = effort_of_commands(values["commands"], voltage, step)
    if np.median(force[np.sum(effort, axis=1) >= np.mean(np.sum(effort, axis=1)), 2]) <= 0:
        raise InputError(f"{log.label}: the rotors push down; use frames where {_FRAME_CONVENTION}")
    if "commands" in values and 0 < values["commands"].mean(axis=1).max() < _IDLE_COMMAND:
        landed[:] = True
    contact = find_contact(step, force, effort, is_exact, velocity, landed)
    usable = usable_rows(t, step, contact, signals, glitches, mismatch, notes)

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
        samples={name: LoggedSeries(s.t - start, s.values) for name, s in signals.items()},
        notes=tuple(notes),
        stated=log.stated,
    )


def _require(
    log: LoggedFlight, signals: dict[Signal, LoggedSeries], notes: list[str], *any_of: Signal
) -> None:
    if signals.keys().isdisjoint(any_of):
        advice = log.advice.get(any_of[0], "check its columns and their units")
        raise InputError(
            f"{log.label}: this {log.source} has no usable {NAMES[any_of[0]]}; {advice}"
            + "".join(f". {note.removesuffix('.')}" for note in notes)
        )


def _drop_patchy(signals: dict[Signal, LoggedSeries], t: Floats, notes: list[str]) -> None:
    """Drop the signals that are missing at most of the times `t`."""
    for name in list(signals):
        if len(t) and name != "angular_velocity" and signals[name].covers(t).mean() < 0.5:
            notes.append(f"Left out the {NAMES[name]}: logged for under half of the flight.")
            del signals[name]
    if "attitude" not in signals and "velocity" in signals:
        del signals["velocity"]
        notes.append("Left out the velocity: without an attitude it gives no airspeed.")


def _check_velocity(
    log: LoggedFlight, t: Floats, values: dict[Signal, Floats], landed: Mask, notes: list[str]
) -> Floats:
    """Return how far the velocity and the accelerometer disagree in each row, in m/s^2.

    If they do throughout, a table has a wrong unit or frame, and a log has a useless estimate,
    which is taken out of `values`.
    """
    if "velocity" not in values or "specific_force" not in values or landed.all():
        return np.zeros(len(t))
    to_world = Rotation.from_quat(values["attitude"], scalar_first=True)
    acceleration = to_world.apply(values["specific_force"]) - GRAVITY * UP
    mismatch = velocity_mismatch(t, values["velocity"], acceleration)
    usual = np.median(mismatch[~landed])
    finding = f"the specific force and the change in velocity differ by {usual:.2g} m/s^2"
    if log.source != "table":
        if usual > MAX_MISMATCH / 2:
            notes.append(f"Left out the velocity: {finding}.")
            del values["velocity"]
            return np.zeros(len(t))
    elif usual > _WARN_MISMATCH:
        message = (
            f"{log.label}: {finding}; check the units, that the velocity is in the world frame, "
            f"and that {_FRAME_CONVENTION}"
        )
        if usual > MAX_MISMATCH:
            raise InputError(message)
        warn(message)
    return np.asarray(np.maximum(mismatch - usual, 0.0))


def _height(position: Floats | None, standing: Mask, usable: Mask) -> Floats | None:
    """Return the height above where the vehicle stood; None if it never stood on level ground."""
    if position is None or not (standing.any() and usable.any()):
        return None
    height = position[:, 2] - np.median(position[standing, 2])
    return height if height[standing | usable].min() > -_GROUND_TOLERANCE else None


def _interpretation(
    log: LoggedFlight, signals: dict[Signal, LoggedSeries], has_ground: bool
) -> str:
    source = "specific force" if "specific_force" in signals else "change in velocity"
    if log.source == "table":
        return f"forces from the {source}; no wind{'' if has_ground else ' or ground'} is assumed"
    shown: list[Signal] = ["angular_velocity", "commands", "rotors", "velocity", "voltage"]
    rates = [f"{NAMES[n]} {1 / signals[n].period:.4g} Hz" for n in shown if n in signals]
    return f"{log.source} with {', '.join(rates)}"
