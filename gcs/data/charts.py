"""What is plotted, in the window and in the report alike."""

from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple

import numpy as np

from rotorloop.bus.topics import LOGGED
from rotorloop.gcs import palette
from rotorloop.gcs.data.rotations import euler_degrees, turn_degrees
from rotorloop.geometry.vector import Floats
from rotorloop.kernels.structs import Struct

Style = Literal["solid", "dashed", "dotted", "band"]  # a band reaches from -value to +value


class Signal(NamedTuple):
    """`convert` of one or two logged fields, tick by tick."""

    label: str
    fields: tuple[str, ...]
    convert: Callable[..., Any] = np.asarray
    style: Style = "solid"


class Chart(NamedTuple):
    title: str
    unit: str
    parts: tuple[str, ...]  # the names of each signal's components
    signals: tuple[Signal, ...]
    least: float  # the smallest range that the axis shows; of a log axis, its floor
    log: bool = False

    @property
    def colours(self) -> tuple[str, ...]:
        if self.parts == _WXYZ:
            return (palette.GREY, *palette.AXES)
        return palette.AXES if self.parts in (_XYZ, _RPY) else palette.OTHERS


_XYZ, _RPY, _WXYZ = ("x", "y", "z"), ("roll", "pitch", "yaw"), ("w", "x", "y", "z")
_ROTORS, _ONE = ("1", "2", "3", "4"), ("",)


def _chart(title: str, unit: str, parts: tuple[str, ...], least: float, *lines: Signal) -> Chart:
    return Chart(title, unit, parts, lines, least)


def _plain(field: str, label: str = "", style: Style = "solid", scale: float = 1.0) -> Signal:
    return Signal(label, (field,), lambda values: scale * values, style)


def _tracked(name: str, reference: str | None, convert: Any = np.asarray) -> Iterator[Signal]:
    yield Signal("truth", (f"truth.{name}",), convert)
    yield Signal("estimate", (f"control.estimate.{name}",), convert, "dotted")
    if reference:
        yield Signal("reference", (reference,), convert, "dashed")


def _estimated(name: str, unit: str, difference: Any, scale: float) -> Chart:
    error = Signal("error", (f"control.estimate.{name}", f"truth.{name}"), difference)
    band = _plain(f"control.estimate.{name}_sigma", "3 sigma", "band", 3 * scale)
    return _chart(f"Estimated less true {name}", unit, _XYZ, 1e-3, error, band)


def _error(actual: str, wanted: str, difference: Any = np.subtract) -> Signal:
    return Signal("", (actual, wanted), difference)


def _pair(*fields: str, scale: float = 1.0) -> Signal:
    return Signal("", fields, lambda a, b: scale * np.column_stack([a, b]))


def _readings(quantity: str, *sensors: str, scale: float = 1.0) -> Iterator[Signal]:
    return (_plain(f"sensors.{sensor}.{quantity}", sensor, scale=scale) for sensor in sensors)


def _turn_in_body(actual: Floats, wanted: Floats) -> Floats:
    inverse = np.array([1, -1, -1, -1])
    return turn_degrees(wanted * inverse, actual * inverse)


_DESIRED, _SET_VELOCITY = "control.desired_attitude", "sensors.setpoint.velocity"
_LYAPUNOV = _pair("control.position_lyapunov", "control.attitude_lyapunov")

# fmt: off
PAGES: dict[str, tuple[Chart, ...]] = {
    "Tracking": (
        _chart("Position", "m", _XYZ, 0.2, *_tracked("position", "truth.reference")),
        _chart("Velocity", "m/s", _XYZ, 0.2, *_tracked("velocity", _SET_VELOCITY)),
        _chart("Attitude", "deg", _RPY, 2, *_tracked("attitude", _DESIRED, euler_degrees)),
        _chart("Body rate", "rad/s", _XYZ, 0.1, *_tracked("angular_velocity", None)),
    ),
    "Errors": (
        _chart("Position error", "m", _XYZ, 1e-3, _error("truth.position", "truth.reference")),
        _chart("Velocity error", "m/s", _XYZ, 0.01, _error("truth.velocity", _SET_VELOCITY)),
        _chart("Attitude error", "deg", _RPY, 0.1,
               _error("truth.attitude", _DESIRED, _turn_in_body)),
        Chart("Lyapunov functions", "log scale", ("position", "attitude"), (_LYAPUNOV,),
              1e-10, log=True),
    ),
    "Motors": (
        _chart("Motor commands", "of full speed", _ROTORS, 0.05, _plain("truth.command.motors")),
        _chart("Rotor speeds", "rad/s", _ROTORS, 10, _plain("truth.rotors")),
        _chart("Thrust demand", "N", _ONE, 0.01, _plain("truth.command.thrust")),
        _chart("Moment demand", "N m", _XYZ, 1e-5, _plain("truth.command.moment")),
    ),
    "Sensors": (
        _chart("Gyro", "rad/s", _XYZ, 0.01,
               *_readings("gyro", "imu"), *_readings("angular_velocity", "state")),
        _chart("Accelerometer", "m/s²", _XYZ, 0.1, *_readings("accelerometer", "imu")),
        _chart("Position", "m", _XYZ, 0.01, *_readings("position", "state", "mocap", "gnss")),
        _chart("Velocity", "m/s", _XYZ, 0.01, *_readings("velocity", "state", "gnss")),
        _chart("Attitude", "deg", _RPY, 0.1,
               *(Signal(name, (f"sensors.{name}.attitude",), euler_degrees)
                 for name in ("state", "mocap"))),
        _chart("Altitude", "m", _ONE, 0.1, *_readings("altitude", "barometer")),
        _chart("Field", "µT", _XYZ, 1, *_readings("field", "magnetometer", scale=1e6)),
    ),
    "Estimator": (
        _estimated("position", "m", np.subtract, 1.0),
        _estimated("velocity", "m/s", np.subtract, 1.0),
        _estimated("attitude", "deg", turn_degrees, 180 / np.pi),
    ),
    "Timing": (
        _chart("Control loop", "µs", ("latency", "plant's lateness"), 100,
               _pair("timing.latency", "timing.lateness", scale=1e6)),
        _chart("Missed deadlines", "0 or 1", _ONE, 1, _plain("timing.missed")),
    ),
}
# fmt: on

_NO_INSIDE = "This controller cannot be looked into, so the flight has no estimate."
WHY_EMPTY = {
    "Estimator": _NO_INSIDE,
    "Timing": "A flight made with sim has no wall clock. Use rotorloop fly to time the loop.",
}

_UNITS = {"m", "s", "T", "N", "N m", "rad", "1/s", "rad/s", "rad/s^2"}
_UNITS |= {"m/s", "m/s^2", "m/s^3", "m/s^4"}


def logged_charts(topic: str) -> Iterator[tuple[Chart, str]]:
    """A chart of each field of `topic` as it is logged, with the field's description."""
    return _leaves(topic, LOGGED[topic].message)


def _leaves(prefix: str, kind: type[Struct]) -> Iterator[tuple[Chart, str]]:
    for name, field in kind.fields.items():
        path = f"{prefix}.{name}"
        if issubclass(field.kind, Struct):
            yield from _leaves(path, field.kind)
        elif name not in ("t", "tick", "present"):
            unit = field.description.partition(";")[0]
            parts = _ROTORS if field.shape else getattr(field.kind, "_fields", _ONE)
            chart = _chart(path, unit if unit in _UNITS else "no unit", parts, 0, _plain(path))
            yield chart, field.description
