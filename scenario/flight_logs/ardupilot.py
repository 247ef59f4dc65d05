"""Reads an ArduPilot log (DataFlash): .bin, or the same as text, .log."""

import re
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from rotorloop.scenario.errors import InputError
from rotorloop.scenario.flight_logs.dataflash import DataflashFile
from rotorloop.scenario.flight_logs.frames import (
    BODY,
    WORLD,
    converted_attitude,
    directions,
    rotated,
    rotor_order,
)
from rotorloop.scenario.flight_logs.signals import (
    RPM,
    LoggedFlight,
    LoggedSeries,
    Signal,
    StatedVehicle,
    air_density,
    positive,
    present,
    series,
)

_FILTERS = {3: "XKF", 2: "NKF", 1: "EKF"}  # the messages' names, by AHRS_EKF_TYPE
_MESSAGES = (
    *("ANG", "ATT", "BARO", "BAT", "CURR", "ESC", "EV", "IMU", "RCOU"),
    *(f"ESC{number}" for number in range(1, 9)),
    *(f"{name}{part}" for name in _FILTERS.values() for part in "124"),
)
# By FRAME_TYPE: each motor's bearing in degrees, clockwise from the nose, and its spin.
_FRAMES = {
    0: ([90, -90, 0, 180], [1, 1, -1, -1]),  # plus
    1: ([45, -135, -45, 135], [1, 1, -1, -1]),  # X
    2: ([45, -135, -45, 135], [1, 1, -1, -1]),  # V
    3: ([45, -135, -45, 135], [-1, -1, 1, 1]),  # H
    6: ([90, -90, 0, 180], [-1, -1, 1, 1]),  # plus, reversed
    12: ([135, 45, -135, -45], [-1, 1, 1, -1]),  # Betaflight's X
    13: ([45, -45, -135, 135], [1, -1, 1, -1]),  # DJI's X
    14: ([45, 135, -135, -45], [1, -1, 1, -1]),  # clockwise X
    18: ([135, 45, -135, -45], [1, -1, -1, 1]),  # Betaflight's X, reversed
}
_OTHER_VEHICLE = re.compile(r"(Ardu|APM:)(Plane|Rover|Sub)|Blimp|AntennaTracker")
_FIRST_MOTOR = 33  # among the values of SERVOn_FUNCTION
_FIRST_DSHOT = 4  # among the values of MOT_PWM_TYPE
_ARMED, _DISARMED, _LANDED, _TOOK_OFF = 10, 11, 18, 28  # events
_HAS_VELOCITY = 2  # a bit of the filter's solution status
_IMU_ADVICE = "set bits 7 and 18 (IMU and Fast IMU) of LOG_BITMASK, and fly again"
_ADVICE: dict[Signal, str] = {
    "angular_velocity": _IMU_ADVICE,
    "specific_force": _IMU_ADVICE,
    "commands": "set bit 10 (RC output) of LOG_BITMASK, and fly again",
    "position": "fly with GNSS, optical flow or motion capture",
}


def read_dataflash(path: Path, with_motors: bool = True, is_text: bool = False) -> LoggedFlight:
    log = DataflashFile(path, _MESSAGES, is_text)
    parameters = log.parameters
    # The IMU is logged in the frame of its board, which the trim turns into that of the vehicle.
    trim = [parameters.get(f"AHRS_TRIM_{axis}", 0.0) for axis in "XYZ"]
    to_body = BODY @ Rotation.from_euler("xyz", trim).as_matrix()
    angles = ("Roll", "Pitch", "Yaw")
    attitudes = [found for name in ("ANG", "ATT") if (found := log.get(name, *angles))]
    signals: dict[Signal, LoggedSeries | None] = {
        "angular_velocity": rotated(to_body, log.get("IMU", "GyrX", "GyrY", "GyrZ")),
        "specific_force": rotated(to_body, log.get("IMU", "AccX", "AccY", "AccZ")),
        "attitude": converted_attitude(max(attitudes, key=lambda s: len(s.t), default=None)),
        "voltage": log.get("BAT", "Volt") or log.get("CURR", "Volt"),
        "current": log.get("BAT", "Curr") or log.get("CURR", "Curr"),
        "landed": _landed(log),
        **_navigation(log),
    }
    imu = BODY @ [parameters.get(f"INS_POS1_{axis}", 0.0) for axis in "XYZ"]
    capacity = positive(parameters.get("BATT_CAPACITY"))
    poles = positive(parameters.get("SERVO_BLH_POLES"))
    stated = StatedVehicle(
        imu_position=imu if imu.any() else None,  # zero is the default, so it states nothing
        capacity=capacity and capacity / 1000,
        poles=round(poles) if poles else None,
        gyro_cutoff=positive(parameters.get("INS_GYRO_FILTER")),
        accelerometer_cutoff=positive(parameters.get("INS_ACCEL_FILTER")),
        air_density=air_density(log.get("BARO", "Press")),
        idle=parameters.get("MOT_SPIN_MIN"),
        thrust_expo=parameters.get("MOT_THST_EXPO"),
    )
    if with_motors:
        bearings, spins = map(np.array, _frame(str(path), log))
        order = rotor_order(directions(bearings), spins)
        channels = [_channel(str(path), log, motor) for motor in order]
        signals |= {"commands": _commands(log, channels), "rotors": _speeds(log, channels)}
        stated = stated._replace(
            rotor_positions=directions(bearings[order]), rotor_spins=spins[order]
        )
    return LoggedFlight(str(path), "ArduPilot log", present(signals), stated, log.notes, _ADVICE)


def _navigation(log: DataflashFile) -> dict[Signal, LoggedSeries | None]:
    """Return the estimates of the filter that flew, while it knew its velocity."""
    chosen = _FILTERS.get(round(log.parameters.get("AHRS_EKF_TYPE", 3)), "XKF")
    for name in (chosen, *_FILTERS.values()):
        cores = [int(core) for core in log.column(f"{name}4", "PI") if core in range(8)]
        core = max(set(cores), key=cores.count, default=0)
        state = log.get(f"{name}1", "PN", "PE", "PD", "VN", "VE", "VD", instance=core)
        if state and (status := log.get(f"{name}4", "SS", instance=core)):
            state = state.where(status.held(state.t)[:, 0] // _HAS_VELOCITY % 2 == 1)
        if state:
            wind = log.get(f"{name}2", "VWN", "VWE", instance=core)
            return {
                "position": rotated(WORLD, LoggedSeries(state.t, state.values[:, :3])),
                "velocity": rotated(WORLD, LoggedSeries(state.t, state.values[:, 3:])),
                "wind": rotated(WORLD[:, :2], wind) if wind and wind.values.any() else None,
            }
    return {}


def _landed(log: DataflashFile) -> LoggedSeries | None:
    """Return when the vehicle was on the ground. A lost event must not hide a flight."""
    table = log.table("EV", "Id")
    kinds = (_ARMED, _DISARMED, _LANDED, _TOOK_OFF)
    events = [(0.0, _ARMED)]
    events += [(t, kind) for t, kind in ([] if table is None else table) if kind in kinds]
    landed = []
    for (_, kind), (_, following) in zip(events, [*events[1:], (0.0, _DISARMED)], strict=True):
        is_waiting = kind != _TOOK_OFF and following in (_ARMED, _TOOK_OFF)
        landed.append(is_waiting or (kind in (_DISARMED, _LANDED) and following != _LANDED))
    return series([t for t, _ in events], landed)


def _frame(label: str, log: DataflashFile) -> tuple[list[int], list[int]]:
    parameters = log.parameters
    frame_type = parameters.get("FRAME_TYPE", parameters.get("FRAME"))
    texts = map(str, log.column("MSG", "Message"))
    if other := next(filter(None, map(_OTHER_VEHICLE.match, texts)), None):
        reason = f"it comes from {other[0]}"
    elif parameters.get("FRAME_CLASS", 1) != 1:
        reason = f"it has FRAME_CLASS = {parameters['FRAME_CLASS']:g}"
    elif frame_type is None:
        raise InputError(
            f"{label}: has no parameter FRAME_TYPE, so it is cut short or not from ArduCopter; "
            "give the whole log of a quadrotor"
        )
    elif frame_type not in _FRAMES:
        reason = f"it has FRAME_TYPE = {frame_type:g}"
    else:
        return _FRAMES[int(frame_type)]
    raise InputError(
        f"{label}: is not the log of a plain quadrotor, for {reason}; "
        "only a plus, X, V or H frame with four rotors can be fitted"
    )


def _channel(label: str, log: DataflashFile, motor: int) -> int:
    """Return the output, from 1, of a motor that is counted from 0."""
    functions = {
        value: int(match[1])
        for name, value in log.parameters.items()
        if (match := re.fullmatch(r"SERVO(\d+)_FUNCTION", name))
    }
    if _FIRST_MOTOR + motor in functions:
        return functions[_FIRST_MOTOR + motor]
    if log.parameters.get(f"SERVO{motor + 1}_FUNCTION", 0) == 0:  # a free output takes its motor
        return motor + 1
    raise InputError(f"{label}: no SERVOn_FUNCTION is motor {motor + 1}; give the whole log")


def _commands(log: DataflashFile, channels: list[int]) -> LoggedSeries | None:
    parameters = log.parameters
    low, high = parameters.get("MOT_PWM_MIN", 0.0), parameters.get("MOT_PWM_MAX", 0.0)
    if not 0 < low < high:  # older versions then use the range of the throttle stick
        low, high = parameters.get("RC3_MIN", 0.0), parameters.get("RC3_MAX", 0.0)
    if not 0 < low < high or parameters.get("MOT_PWM_TYPE", 0) >= _FIRST_DSHOT:
        low, high = 1000.0, 2000.0
    for stem in ("C", "Ch", "Chan"):
        if found := log.get("RCOU", *(f"{stem}{channel}" for channel in channels)):
            return LoggedSeries(found.t, np.maximum(found.values - low, 0.0) / (high - low))
    return None


def _speeds(log: DataflashFile, channels: list[int]) -> LoggedSeries | None:
    """Return the rotor speeds, at the times of the first ESC's reports."""
    places = [channel - 1 for channel in channels]
    reporting = sorted({int(i) for i in log.column("ESC", "Instance") if i in range(32)})
    if len(reporting) == 4:  # on a CAN bus, they are counted from the first motor's output
        places = [reporting[sorted(places).index(place)] for place in places]
    reports = [log.get("ESC", "RPM", instance=i) or log.get(f"ESC{i + 1}", "RPM") for i in places]
    first = next((report for report in reports if report and report.values.any()), None)
    if not first:
        return None
    # An ESC that is silent reads zero, and is then found to be faulty.
    columns = [
        report.at(first.t)[:, 0] * report.covers(first.t) if report else np.zeros(len(first.t))
        for report in reports
    ]
    return LoggedSeries(first.t, np.abs(np.column_stack(columns)) * RPM)
