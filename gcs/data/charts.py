"""Definitions of the charts that the window and the report both show."""

from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple

import numpy as np

from rotorloop.bus.topics import LOGGED, unit_of
from rotorloop.gcs import palette
from rotorloop.gcs.data.rotations import euler_degrees, rotation_vector_degrees
from rotorloop.geometry.vector import Floats
from rotorloop.kernels.structs import Struct

Style = Literal["solid", "dashed", "dotted", "band"]  # a band is filled from -value to +value


class Signal(NamedTuple):
    """A plotted quantity: `convert` applied to one or two logged fields, tick by tick."""

    label: str
    fields: tuple[str, ...]
    convert: Callable[..., Any] = np.asarray
    style: Style = "solid"
    has_gaps: bool = False  # whether it, or any one of its components, may be missing at a tick


class Chart(NamedTuple):
    """The definition of one plot: signals that share a unit and a y axis."""

    title: str
    unit: str
    parts: tuple[str, ...]  # the names of each signal's components
    signals: tuple[Signal, ...]
    min_range: float  # the smallest range that the y axis shows; on a log axis, the lowest value
    log: bool = False

    @property
    def colours(self) -> tuple[str, ...]:
        if self.parts == _WXYZ:
            return (palette.GREY, *palette.AXES)
        return palette.AXES if len(self.parts) == 3 else palette.OTHERS


_XYZ, _RPY, _WXYZ = ("x", "y", "z"), ("roll", "pitch", "yaw"), ("w", "x", "y", "z")
_ROTORS, _SCALAR = ("1", "2", "3", "4"), ("",)


def _chart(
    title: str, unit: str, parts: tuple[str, ...], min_range: float, *signals: Signal
) -> Chart:
    return Chart(title, unit, parts, signals, min_range)


def _field(field: str, label: str = "", style: Style = "solid", scale: float = 1.0) -> Signal:
    return Signal(label, (field,), lambda values: scale * values, style)


def _tracked(name: str, reference: str | None, convert: Any = np.asarray) -> Iterator[Signal]:
    """Yield the true, the estimated and, if there is one, the reference signal of a state."""
    yield Signal("truth", (f"truth.{name}",), convert)
    yield Signal("estimate", (f"control.estimate.{name}",), convert, "dotted")
    if reference:
        yield Signal("reference", (reference,), convert, "dashed")


def _estimation_error(name: str, unit: str, difference: Any, scale: float) -> Chart:
    """Return the chart of a state's estimation error, with its 3 sigma band."""
    error = Signal("error", (f"control.estimate.{name}", f"truth.{name}"), difference)
    band = _field(f"control.estimate.{name}_sigma", "3 sigma", "band", 3 * scale)
    return _chart(f"Estimated less true {name}", unit, _XYZ, 1e-3, error, band)


def _error(actual: str, desired: str, difference: Any = np.subtract) -> Signal:
    return Signal("", (actual, desired), difference)


def _pair(*fields: str, scale: float = 1.0) -> Signal:
    """Return a signal whose two components are two scalar fields."""
    return Signal("", fields, lambda a, b: scale * np.column_stack([a, b]))


def _readings(quantity: str, *sensors: str, scale: float = 1.0) -> Iterator[Signal]:
    return (_field(f"sensors.{sensor}.{quantity}", sensor, scale=scale) for sensor in sensors)


def _true_and_read(quantity: str) -> Iterator[Signal]:
    yield _field(f"truth.battery.{quantity}", "truth")
    yield _field(f"sensors.battery.{quantity}", "reading", "dotted")


def _attitude_error_in_body(actual: Floats, desired: Floats) -> Floats:
    """Return the rotation vector from `desired` to `actual`, in degrees about the body's axes."""
    conjugate = np.array([1, -1, -1, -1])
    return rotation_vector_degrees(desired * conjugate, actual * conjugate)


_DESIRED, _SET_VELOCITY = "control.desired_attitude", "sensors.setpoint.velocity"
_LYAPUNOV = _pair("control.position_lyapunov", "control.attitude_lyapunov")
BATTERY_PAGE = "Battery"  # it is shown only for a flight that has one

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
               _error("truth.attitude", _DESIRED, _attitude_error_in_body)),
        Chart("Lyapunov functions", "log scale", ("position", "attitude"), (_LYAPUNOV,),
              1e-10, log=True),
    ),
    "Motors": (
        _chart("Motor commands", "0 to 1", _ROTORS, 0.05, _field("truth.command.motors")),
        _chart("Rotor speeds", "rad/s", _ROTORS, 10, _field("truth.rotors")),
        _chart("Thrust demand", "N", _SCALAR, 0.01, _field("truth.command.thrust")),
        _chart("Moment demand", "N m", _XYZ, 1e-5, _field("truth.command.moment")),
    ),
    BATTERY_PAGE: (
        _chart("Voltage", "V", _SCALAR, 0.1, *_true_and_read("voltage")),
        _chart("Current", "A", _SCALAR, 0.1, *_true_and_read("current")),
        _chart("Charge", "%", _SCALAR, 1, _field("truth.battery.charge", scale=100)),
        _chart("Energy delivered", "W h", _SCALAR, 1e-3, _field("truth.battery.energy")),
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
        _chart("Altitude", "m", _SCALAR, 0.1, *_readings("altitude", "barometer")),
        _chart("Field", "µT", _XYZ, 1, *_readings("field", "magnetometer", scale=1e6)),
    ),
    "Estimator": (
        _estimation_error("position", "m", np.subtract, 1.0),
        _estimation_error("velocity", "m/s", np.subtract, 1.0),
        _estimation_error("attitude", "deg", rotation_vector_degrees, 180 / np.pi),
    ),
    "Timing": (
        _chart("Control loop", "µs", ("latency", "plant's lateness"), 100,
               _pair("timing.latency", "timing.lateness", scale=1e6)),
        _chart("Missed deadlines", "0 or 1", _SCALAR, 1, _field("timing.missed")),
    ),
}
# fmt: on

_EMPTY_MESSAGES = {
    "Estimator": "This controller cannot be looked into, so the flight has no estimate.",
    "Timing": "A flight made with sim has no wall clock. Use rotorloop fly to time the loop.",
}


def empty_message(page: str) -> str:
    """Return what a page says when the flight has data for none of its charts."""
    return _EMPTY_MESSAGES.get(page, "The flight has no such data.")


def logged_charts(topic: str) -> Iterator[tuple[Chart, str]]:
    """Yield a chart of each logged field of `topic`, with the field's description."""
    return _field_charts(topic, LOGGED[topic].message)


def _field_charts(prefix: str, kind: type[Struct]) -> Iterator[tuple[Chart, str]]:
    for name, field in kind.fields.items():
        path = f"{prefix}.{name}"
        if issubclass(field.kind, Struct):
            yield from _field_charts(path, field.kind)
        elif name not in ("t", "tick", "present"):
            parts = _ROTORS if field.shape else getattr(field.kind, "_fields", _SCALAR)
            chart = _chart(path, unit_of(field.description) or "no unit", parts, 0, _field(path))
            yield chart, field.description
