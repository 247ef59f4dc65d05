"""Reads the log that a Crazyflie writes to its micro SD card deck (a uSD log).

The file is little-endian. It has a header that names each type of event and its variables, then
the events, then a CRC-32. The Crazyflie's frames are rotorloop's.
"""

import re
import struct
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from rotorloop.scenario.errors import InputError
from rotorloop.scenario.flight_logs.signals import (
    RPM,
    STANDARD_GRAVITY,
    X_DIRECTIONS,
    X_SPINS,
    LoggedFlight,
    LoggedSeries,
    Signal,
    StatedVehicle,
    air_density,
    present,
    series,
)

_MOTORS = "1342"  # in rotorloop's order; the Crazyflie counts clockwise from the front right
_DEGREE = np.pi / 180
_FULL_COMMAND = 65535
_GYRO_CUTOFF, _ACCELEROMETER_CUTOFF = 80.0, 30.0  # Hz; second order, fixed in the firmware
_VARIABLE = re.compile(r"(.+)\(([bBhHiIqQefd])\)")
_TIME = {1: ("<u4", 1e-3), 2: ("<u8", 1e-6)}  # by the file's version: the type, and its unit in s


def _each(pattern: str, parts: Sequence[str]) -> list[str]:
    return [pattern.format(part) for part in parts]


# For each signal, the variables that can give it and their size in SI units, the best first.
_SOURCES: dict[Signal, list[tuple[list[str], Any]]] = {
    "angular_velocity": [
        (_each("gyro.{}", "xyz"), _DEGREE),
        (_each("stateEstimateZ.rate{}", ["Roll", "Pitch", "Yaw"]), [1e-3, -1e-3, 1e-3]),
    ],
    "specific_force": [(_each("acc.{}", "xyz"), STANDARD_GRAVITY)],
    "commands": [
        (_each("pwm.m{}_pwm", _MOTORS), 1 / _FULL_COMMAND),
        (_each("motor.m{}", _MOTORS), 1 / _FULL_COMMAND),
    ],
    "rotors": [(_each("rpm.m{}", _MOTORS), RPM), (_each("motor.m{}_rpm", _MOTORS), RPM)],
    "voltage": [(["pm.vbat"], 1.0), (["pm.vbatMV"], 1e-3)],
    "position": [
        (_each("stateEstimate.{}", "xyz"), 1.0),
        (_each("stateEstimateZ.{}", "xyz"), 1e-3),
        (_each("kalman.state{}", "XYZ"), 1.0),
        (_each("locSrv.{}", "xyz"), 1.0),
        (_each("lighthouse.{}", "xyz"), 1.0),
    ],
    "velocity": [
        (_each("stateEstimate.v{}", "xyz"), 1.0),
        (_each("stateEstimateZ.v{}", "xyz"), 1e-3),
    ],
    "attitude": [
        (_each("stateEstimate.q{}", "wxyz"), 1.0),
        (_each("kalman.q{}", "0123"), 1.0),
        (["stateEstimateZ.quat"], 1.0),
        # The pitch of these angles is positive with the nose up, against the right-hand rule.
        (_each("stateEstimate.{}", ["roll", "pitch", "yaw"]), [_DEGREE, -_DEGREE, _DEGREE]),
        (_each("stabilizer.{}", ["roll", "pitch", "yaw"]), [_DEGREE, -_DEGREE, _DEGREE]),
        (_each("locSrv.q{}", "wxyz"), 1.0),
    ],
}


def read_usd(path: Path) -> LoggedFlight:
    data = path.read_bytes()
    try:
        version, layouts, start = _read_header(data)
    except (struct.error, ValueError):
        raise InputError(
            f"{path}: starts as a Crazyflie uSD log, but its header is cut short or damaged; "
            "copy it from the card again"
        ) from None
    is_whole = zlib.crc32(data[:-4]) == int.from_bytes(data[-4:], "little")
    events, end = _read_events(data[:-4] if is_whole else data, start, layouts)
    notes = []
    if not is_whole:
        notes.append(
            "The log is cut short or damaged, for its checksum is wrong; the whole events in its "
            f"first {end:,} of {len(data):,} bytes are used."
        )
    signals = present(
        {name: _find(events, sources, _TIME[version][1]) for name, sources in _SOURCES.items()}
    )
    if attitude := signals.get("attitude"):
        signals["attitude"] = LoggedSeries(attitude.t, _quaternions(attitude.values))
    advice = {name: _advice(name) for name in _SOURCES}
    stated = StatedVehicle(
        rotor_positions=X_DIRECTIONS,
        rotor_spins=X_SPINS,
        gyro_cutoff=_GYRO_CUTOFF,
        accelerometer_cutoff=_ACCELEROMETER_CUTOFF,
        air_density=air_density(_find(events, [(["baro.pressure"], 100.0)], 1.0)),
    )
    return LoggedFlight(str(path), "Crazyflie uSD log", signals, stated, notes, advice)


def _advice(signal: Signal) -> str:
    """Say how to log a signal. For the commands, it names the `motor` variables."""
    variables, _ = _SOURCES[signal][1 if signal == "commands" else 0]
    return f"add {', '.join(sorted(variables))} to the card's config.txt"


def _read_header(data: bytes) -> tuple[int, dict[int, np.dtype[Any]], int]:
    """Return the version, the layout of each type of event by its id, and where events start."""
    version, count = struct.unpack_from("<HH", data, 1)
    offset, layouts = 5, {}
    for _ in range(count):
        (identifier,) = struct.unpack_from("<H", data, offset)
        offset = data.index(0, offset + 2) + 1  # past the event's name
        (variables,) = struct.unpack_from("<H", data, offset)
        offset += 2
        fields = {"event id": "<u2", "event time": _TIME[version][0]}
        for _ in range(variables):
            end = data.index(0, offset)
            if not (match := _VARIABLE.fullmatch(data[offset:end].decode())):
                raise ValueError("not a variable")
            name = f"{match[1]} {offset}" if match[1] in fields else match[1]  # if listed twice
            fields[name], offset = f"<{match[2]}", end + 1
        layouts[identifier] = np.dtype(list(fields.items()))
    return version, layouts, offset


def _read_events(
    data: bytes, offset: int, layouts: dict[int, np.dtype[Any]]
) -> tuple[list[NDArray[Any]], int]:
    """Return a table for each type of event, and where the last whole event ends."""
    events = {identifier: bytearray() for identifier in layouts}
    while (identifier := int.from_bytes(data[offset : offset + 2], "little")) in layouts:
        end = offset + layouts[identifier].itemsize
        if end > len(data):
            break
        events[identifier] += data[offset:end]
        offset = end
    return [np.frombuffer(events[key], layout) for key, layout in layouts.items()], offset


def _find(
    events: list[NDArray[Any]], sources: list[tuple[list[str], Any]], time_unit: float
) -> LoggedSeries | None:
    """Return the first of `sources` that was logged, from the type of event that has it most."""
    for names, unit in sources:
        for table in sorted(events, key=len, reverse=True):
            if set(names) <= set(table.dtype.names or ()):
                columns = np.column_stack([table[name] for name in names])
                found = series(table["event time"] * time_unit, columns)
                # A variable of an absent deck stays at zero, but the gyro is on the board.
                if found and (found.values.any() or "gyro.x" in names):
                    return LoggedSeries(found.t, found.values * unit)
    return None


def _quaternions(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Convert compressed quaternions (one column) or Euler angles (three) to w, x, y, z."""
    if values.shape[1] == 4:
        return values
    if values.shape[1] == 3:
        return Rotation.from_euler("xyz", values).as_quat(scalar_first=True)
    # The top two bits say which of x, y, z, w is the largest. The other three follow in that
    # order, each as a sign bit and nine bits of size, up to the square root of a half.
    packed = values.astype(np.int64) & 0xFFFFFFFF
    fields = packed >> np.array([20, 10, 0])
    small = np.where(fields & 512, -1, 1) * (fields & 511) / 511 * np.sqrt(0.5)
    is_largest = np.arange(4) == packed >> 30
    quaternions = np.empty(is_largest.shape)
    quaternions[~is_largest] = small.ravel()
    quaternions[is_largest] = np.sqrt(np.maximum(1 - np.sum(small**2, axis=1), 0))
    return np.roll(quaternions, 1, axis=1)
