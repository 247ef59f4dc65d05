"""Reads the path that a vehicle flew from its log: rotorloop's, PX4's, ArduPilot's or a uSD log."""

from pathlib import Path

import numpy as np

from rotorloop.geometry.masks import Mask, runs
from rotorloop.geometry.vector import Floats
from rotorloop.guidance.missions.files.positions import Track
from rotorloop.guidance.missions.files.yaw import headings
from rotorloop.guidance.missions.limits.checks import check_range
from rotorloop.scenario.clearances import ground_clearance
from rotorloop.scenario.errors import InputError, warn
from rotorloop.scenario.flight_logs.formats import read_autopilot_log
from rotorloop.scenario.flight_logs.glitches import find_glitches, without_resets
from rotorloop.scenario.flight_logs.signals import (
    LoggedFlight,
    LoggedSeries,
    Signal,
    StatedVehicle,
    present,
    series,
)
from rotorloop.scenario.model import Scenario

_OWN_LOG = "rotorloop log"
_STEP = 0.02  # s; a faster log is thinned to this
_MIN_FLIGHT = 1.0  # s
_MAX_GAP = 1.0  # s; a longer gap in the positions ends a flight
_IDLE_FRACTION, _IDLE_TIME = 0.5, 1.0  # of the usual command, and s; then it is not flying
_MIN_CLEARANCE = 0.1  # m; lower than this, the take-off and the landing are guidance's own
_TOLERANCE = 0.1  # m RMS; how far smoothing may move the path to make it flyable
_MAX_HEADING_RATE = 20.0  # rad/s; a faster change is a reset of the estimate


def read_logged_track(scenario: Scenario, path: Path) -> Track:
    """Return one flight of the log at `path`."""
    log = _read(path)
    for note in log.notes:
        warn(f"{path}: {note[0].lower()}{note[1:].removesuffix('.')}")
    position = _clean(log, "position")
    if not position:
        advice = log.advice.get("position", "give a longer flight")
        raise InputError(f"{path}: this {log.source} has no positions to fly; {advice}")
    position = without_resets(position, _clean(log, "velocity"))
    first_time = log.signals.get("angular_velocity", position).t[0]  # as in a fit's report
    flying = _flying(log, position.t)
    rows = _choose_flight(scenario, log.label, position.t - first_time, flying)
    positions = position.values[rows]
    if log.source != _OWN_LOG:
        positions = positions - _origin(scenario, position, flying, rows)
    t = position.t[rows]
    if scenario.has_ground:
        clear, lift = _clear_of_ground(scenario, log.label, positions[:, 2])
        t, positions = t[clear], positions[clear] + [0.0, 0.0, lift]
    thinned = np.unique(np.round((t - t[0]) / _STEP), return_index=True)[1]
    t, positions = t[thinned], positions[thinned]

    def where(i: int) -> str:
        return f"{path}, at {t[i] - first_time:.1f} s"

    check_range(positions, where)
    return Track(t - t[0], np.column_stack([positions, _headings(log, t)]), where, _TOLERANCE)


def _read(path: Path) -> LoggedFlight:
    try:
        log = read_autopilot_log(path)
    except InputError:  # perhaps it is no quadrotor, which does not matter for its path
        log = read_autopilot_log(path, with_motors=False)
    return log or _read_own_log(path)


def _read_own_log(path: Path) -> LoggedFlight:
    from rotorloop.bus.log.reader import load

    flight = load(path)
    columns: dict[Signal, Floats] = {
        "position": flight.position,
        "velocity": flight.velocity,
        "attitude": flight.attitude,
        "landed": flight["truth.on_ground"],
    }
    signals = present({name: series(flight.t, values) for name, values in columns.items()})
    return LoggedFlight(str(path), _OWN_LOG, signals, StatedVehicle(), [], {})


def _clean(log: LoggedFlight, name: Signal) -> LoggedSeries | None:
    signal = log.signals.get(name)
    return signal.where(~find_glitches(name, signal)) if signal else None


def _flying(log: LoggedFlight, t: Floats) -> Mask:
    """Mark the times at which the vehicle has not landed, and its motors do not idle."""
    flying = np.ones(len(t), bool)
    if landed := log.signals.get("landed"):
        flying = landed.held(t)[:, 0] == 0
    if (motors := _clean(log, "commands") or log.signals.get("rotors")) and flying.any():
        level = motors.at(t).mean(axis=1)
        usual = np.median(level[flying & (level >= np.percentile(level[flying], 95) / 2)])
        for run in runs(level <= _IDLE_FRACTION * usual):
            is_at_an_end = run.start == 0 or run.stop == len(t) or not flying[run].all()
            if is_at_an_end or t[run.stop - 1] - t[run.start] > _IDLE_TIME:
                flying[run] = False
    return flying


def _choose_flight(scenario: Scenario, label: str, t: Floats, flying: Mask) -> slice:
    """Return the rows of the flight that `mission.id` names, or else of the longest."""
    flights = [
        slice(run.start, run.stop + 1)
        for run in runs(flying[:-1] & flying[1:] & (np.diff(t) <= _MAX_GAP))
        if t[run.stop] - t[run.start] >= _MIN_FLIGHT
    ]
    if not flights:
        raise InputError(f"{label}: has no flight of {_MIN_FLIGHT:g} s with positions")
    spans = [(t[flight.start], t[flight.stop - 1]) for flight in flights]
    listed = ", ".join(f"{i} ({a:.0f} to {b:.0f} s)" for i, (a, b) in enumerate(spans[:10], 1))
    number = scenario.mission.id
    if number is None:
        number = 1 + int(np.argmax(np.diff(spans)))
        if len(flights) > 1:
            warn(f"{label}: has the flights {listed}; flying {number}, unless mission.id is given")
    if str(number) not in map(str, range(1, len(flights) + 1)):
        raise InputError(f"{label}: has no flight for mission.id = {number}; choose from {listed}")
    return flights[int(number) - 1]


def _origin(scenario: Scenario, position: LoggedSeries, flying: Mask, rows: slice) -> Floats:
    """Return the shift that starts the flight above the vehicle, with its ground at z = 0."""
    heights, ground = position.values[:, 2], 0.0
    if rows.start > 0 and not flying[rows.start - 1]:
        ground = heights[rows.start - 1]
    elif rows.stop < len(flying) and not flying[rows.stop]:
        # It may have fallen, so the ground is where it lies at last.
        rest = rows.stop + runs(~flying[rows.stop :])[0].stop - 1
        ground = heights[rest]
    return np.append(position.values[rows.start, :2] - scenario.initial.position[:2], ground)


def _clear_of_ground(scenario: Scenario, label: str, z: Floats) -> tuple[slice, float]:
    """Return the rows between the take-off and the landing, and by how much to raise them."""
    clearance = max(ground_clearance(scenario), _MIN_CLEARANCE)
    above = np.flatnonzero(z > min(2 * clearance, (z.min() + z.max()) / 2))
    rows = slice(above[0], above[-1] + 1) if len(above) > len(z) / 2 else slice(None)
    lowest = z[rows].min()
    if lowest >= clearance or scenario.mission.offset:
        return rows, 0.0
    warn(
        f"{label}: the path comes down to z = {lowest:.2f} m, so it is raised by "
        f"{clearance - lowest:.2f} m; give mission.offset to place it yourself"
    )
    return rows, clearance - lowest


def _headings(log: LoggedFlight, t: Floats) -> Floats:
    """Return the heading at each time, or zero if the log has no attitude."""
    attitude = _clean(log, "attitude")
    if not attitude:
        return np.zeros(len(t))
    heading = np.unwrap(headings(attitude.values))
    turns = np.diff(heading)
    turns[np.abs(turns) > np.maximum(_MAX_HEADING_RATE * np.diff(attitude.t), 0.2)] = 0.0
    return np.asarray(np.interp(t, attitude.t, np.cumsum(np.append(heading[0], turns))))
