"""Takes glitches and faulty sensors out of a log's signals, and says what it took out."""

from typing import NamedTuple

import numpy as np

from rotorloop.analysis.fit.records.tachometers import check_tachometers
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.flight_logs.glitches import find_glitches, without_resets
from rotorloop.scenario.flight_logs.signals import ROTOR_NAMES, LoggedFlight, LoggedSeries, Signal

NAMES: dict[Signal, str] = {
    "angular_velocity": "gyro",
    "specific_force": "accelerometer",
    "commands": "motor commands",
    "rotors": "rotor speeds",
    "voltage": "voltage",
    "current": "current",
    "position": "position",
    "velocity": "velocity",
    "attitude": "attitude",
    "wind": "wind estimate",
}


class CleanSignals(NamedTuple):
    """A log's signals without their glitches, and notes on what was taken out."""

    signals: dict[Signal, LoggedSeries]  # a faulty tachometer's column is NaN
    glitches: dict[Signal, Floats]  # s; the times of the samples that were taken out
    notes: list[str]


def clean(log: LoggedFlight) -> CleanSignals:
    result = CleanSignals({}, {}, [])
    for name in NAMES:
        if not (signal := log.signals.get(name)):
            continue
        wrong = find_glitches(name, signal)
        if name == "rotors":
            readings, faulty = check_tachometers(signal, result.signals.get("commands"))
            wrong = np.asarray(readings[:, ~faulty].any(axis=1) | faulty.all())
            signal = LoggedSeries(signal.t, np.where(faulty, np.nan, signal.values))
            for i in np.flatnonzero(faulty & ~faulty.all()):
                rotor = f"rotor {i + 1}" if log.source == "table" else f"the {ROTOR_NAMES[i]} rotor"
                result.notes.append(
                    f"The tachometer of {rotor} is faulty, and is left out: it drops "
                    "out, sticks or disagrees with the other three."
                )
        signal = signal.where(~wrong)
        if not signal or wrong.mean() > 0.5:
            result.notes.append(f"Left out the {NAMES[name]}: most of the values are impossible.")
            continue
        if name in ("voltage", "current") and np.ptp(signal.values) == 0:
            result.notes.append(
                f"Left out the {name}: it is always {signal.values[0, 0]:g}, so it is not measured."
            )
            continue
        result.signals[name], result.glitches[name] = signal, log.signals[name].t[wrong]
    if position := result.signals.get("position"):
        result.signals["position"] = without_resets(position, result.signals.get("velocity"))
    return result
