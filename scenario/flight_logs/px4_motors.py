"""Finds the frame, the motors' commands and the rotor speeds in a PX4 log.

From version 1.14, parameters give each motor's place and output. Before that, a mixer did, and the
first four outputs were the motors.
"""

import re
from collections.abc import Mapping

import numpy as np

from rotorloop.geometry.vector import Floats
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.flight_logs.frames import BODY, directions, rotor_order
from rotorloop.scenario.flight_logs.signals import (
    RPM,
    X_DIRECTIONS,
    X_SPINS,
    LoggedSeries,
    Signal,
    StatedVehicle,
)
from rotorloop.scenario.flight_logs.ulog import UlogFile, indexed, topic_series

_QUADROTOR = 2  # MAV_TYPE
_FIRST_MOTOR = 101  # among the functions of an output
_PLUS_AIRFRAME = 5001
_GENERIC_OFFSETS = (0.15, 0.7071, 1.0)  # in the generic airframes, of any size
_PWM_STOP, _PWM_RANGE = 1000.0, 1000.0  # us
_DSHOT_FULL, _CAN_FULL = 1999.0, 8191.0

Parameters = Mapping[str, float]


def read_motors(
    label: str, log: UlogFile, stated: StatedVehicle
) -> tuple[dict[Signal, LoggedSeries | None], StatedVehicle]:
    """Return the commands and rotor speeds, and `stated` with the frame added."""
    parameters = log.parameters
    has_geometry = "CA_ROTOR_COUNT" in parameters and parameters.get("SYS_CTRL_ALLOC") != 0
    _check_quadrotor(label, parameters, has_geometry)
    positions, axes, spins, in_metres = X_DIRECTIONS, None, X_SPINS, False
    if has_geometry:
        positions, axes = _vectors(parameters, "P", 0.0), _vectors(parameters, "A", -1.0)
        moments = [parameters.get(f"CA_ROTOR{i}_KM", 0.05) for i in range(4)]
        spins = np.where(np.array(moments) < 0, -1, 1)
        if not (np.ptp(positions, axis=0).any() and axes.any(axis=1).all()):
            raise InputError(f"{label}: its CA_ROTOR parameters describe no frame; correct them")
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        offsets = np.abs(positions[:, :2][positions[:, :2] != 0])
        in_metres = not any(np.allclose(offsets, size, atol=1e-3) for size in _GENERIC_OFFSETS)
        if not in_metres:
            positions /= np.linalg.norm(positions, axis=1).mean()
    elif parameters.get("SYS_AUTOSTART") == _PLUS_AIRFRAME:
        positions = directions([90, -90, 0, 180])
    order = rotor_order(positions, spins)
    outputs = _outputs(parameters) if has_geometry else []
    channels = [channel for _, channel in outputs] or [0, 1, 2, 3]
    expo = float(np.clip(parameters.get("THR_MDL_FAC", 0.0), 0.0, 1.0))
    ranges = np.array([_command_range(parameters, *output) for output in outputs] or [(0, 1)] * 4)
    commands = _from_thrusts(log, ranges, expo) or _from_outputs(log, channels)
    signals: dict[Signal, LoggedSeries | None] = {
        "commands": commands,
        "rotors": _speeds(log, channels),
    }
    stated = stated._replace(
        rotor_positions=positions[order],
        in_metres=in_metres,
        rotor_axes=None if axes is None else axes[order],
        rotor_spins=spins[order],
        idle=float(ranges[:, 0].mean()) if outputs else None,
        thrust_expo=expo or None,  # zero is the default, so it states nothing
    )
    return {
        name: s and LoggedSeries(s.t, s.values[:, order]) for name, s in signals.items()
    }, stated


def _check_quadrotor(label: str, parameters: Parameters, has_geometry: bool) -> None:
    expected = {"CA_ROTOR_COUNT": 4, "CA_AIRFRAME": 0} if has_geometry else {"MAV_TYPE": _QUADROTOR}
    for name, value in expected.items():
        if parameters.get(name, value) != value:
            raise InputError(
                f"{label}: is not the log of a quadrotor, for it has {name} = "
                f"{parameters[name]:g}; only multirotors with four fixed rotors can be fitted"
            )


def _vectors(parameters: Parameters, letter: str, default_z: float) -> Floats:
    """Return each rotor's position (`letter` is P) or axis (A)."""
    defaults = {"X": 0.0, "Y": 0.0, "Z": default_z}
    rows = [
        [parameters.get(f"CA_ROTOR{i}_{letter}{axis}", defaults[axis]) for axis in "XYZ"]
        for i in range(4)
    ]
    return np.asarray((np.array(rows, float) @ BODY).round(6) + 0.0)


def _outputs(parameters: Parameters) -> list[tuple[str, int]]:
    """Return each motor's driver, such as PWM_MAIN, and its channel from 0; or else nothing."""
    found = {
        value: (match[1], int(match[2]) - 1)
        for name, value in sorted(parameters.items(), reverse=True)
        if (match := re.fullmatch(r"(\w+)_FUNC([1-9]\d?)", name))
    }
    outputs = [found[motor] for motor in range(_FIRST_MOTOR, _FIRST_MOTOR + 4) if motor in found]
    return outputs if len(outputs) == 4 else []


def _command_range(parameters: Parameters, driver: str, channel: int) -> tuple[float, float]:
    """Return the commands that a motor gets for no thrust and for full thrust."""
    low, high = (parameters.get(f"{driver}_{end}{channel + 1}", 0.0) for end in ("MIN", "MAX"))
    if any(value < -1 for name, value in parameters.items() if name.startswith(f"{driver}_TIM")):
        low, high = parameters.get("DSHOT_MIN", 0.055), 1.0
    elif driver.startswith("PWM"):
        low, high = (low - _PWM_STOP) / _PWM_RANGE, (high - _PWM_STOP) / _PWM_RANGE
    elif high > 0:
        full = _CAN_FULL if "CAN" in driver else high
        low, high = low / full, high / full
    return (max(low, 0.0), min(high, 1.0)) if low < high and high > 0 and low < 1 else (0.0, 1.0)


def _from_thrusts(log: UlogFile, ranges: Floats, expo: float) -> LoggedSeries | None:
    """Work out the commands as the output driver does, from the thrusts that it was asked for."""
    fields = indexed("control[{}]", 4)
    for topic in log.instances("actuator_motors"):
        # NaN stops a motor.
        filled = {name: np.nan_to_num(topic[name], nan=-1.0) for name in topic.keys() & fields}
        if found := topic_series(topic | filled, *fields):
            thrust = share = np.maximum(found.values, 0.0)
            if expo:  # thrust = (1 - expo) share + expo share^2
                share = (np.sqrt((1 - expo) ** 2 + 4 * expo * thrust) - (1 - expo)) / (2 * expo)
            low, high = ranges.T
            return LoggedSeries(
                found.t, np.where(found.values < 0, 0.0, low + share * (high - low))
            )
    return None


def _from_outputs(log: UlogFile, channels: list[int]) -> LoggedSeries | None:
    """Return the commands from the group of outputs whose quietest channel varies most."""
    fields = [f"output[{channel}]" for channel in channels]
    groups = [
        s for topic in log.instances("actuator_outputs") if (s := topic_series(topic, *fields))
    ]
    if not groups:
        return None
    t, values = max(groups, key=lambda group: group.values.std(axis=0).min())
    running = values[values > 0]
    if not len(running):
        return None
    low, high = np.percentile(running, [0.1, 99.9])
    if high <= 1:
        return LoggedSeries(t, np.maximum(values, 0.0))
    if high > 2.2 * _PWM_RANGE:
        return LoggedSeries(t, values / _CAN_FULL)
    if low < 0.8 * _PWM_STOP or log.parameters.get("DSHOT_CONFIG", 0) > 0:
        return LoggedSeries(t, values / _DSHOT_FULL)
    return LoggedSeries(t, np.maximum(values - _PWM_STOP, 0.0) / _PWM_RANGE)


def _speeds(log: UlogFile, channels: list[int]) -> LoggedSeries | None:
    for topic in log.instances("esc_status"):
        functions = {
            int(topic[field][-1]): i
            for i, field in enumerate(indexed("esc[{}].actuator_function", 16))
            if field in topic
        }
        # Without functions, the reports are in the order of the outputs.
        places = [
            functions.get(_FIRST_MOTOR + motor, sorted(channels).index(channel))
            for motor, channel in enumerate(channels)
        ]
        found = topic_series(topic, *(f"esc[{i}].esc_rpm" for i in places))
        if found and found.values.any() and not _is_synthetic(topic):
            return LoggedSeries(found.t, np.abs(found.values) * RPM)
    return None


def _is_synthetic(topic: Mapping[str, Floats]) -> bool:
    """True if PX4's simulator link made the reports: 6,000 RPM and 1 + 15 A times a command."""
    rpm, current = topic.get("esc[0].esc_rpm"), topic.get("esc[0].esc_current")
    if rpm is None or current is None or not rpm.any():
        return False
    return bool(np.allclose(current[rpm > 0], 1 + rpm[rpm > 0] / 400, atol=0.01))
