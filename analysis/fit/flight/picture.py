"""The plot of a fit to flights: the measurements beside the model's predictions."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rotorloop.analysis.fit.flight.excitation import AXIS_NAMES, shows_moments
from rotorloop.analysis.fit.flight.fit import FlightFit
from rotorloop.analysis.fit.flight.model import FlightModel, Readings, supply
from rotorloop.analysis.fit.flight.sampling import SampledFlight
from rotorloop.analysis.fit.flight.scores import QUICK
from rotorloop.analysis.fit.flight.stages.motors import SpeedComparison, has_both
from rotorloop.gcs.figures import new_figure, style, to_png
from rotorloop.gcs.palette import BLUE, GREY
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.motor import speed_at
from rotorloop.scenario.text import printable
from rotorloop.scenario.vehicle import SEA_LEVEL_DENSITY

_MAX_FLIGHTS = 6
_WINDOW = 3.0  # s; of the angular accelerations, which are too quick to see over a whole flight
_STEADY = 1.0  # Hz; slower than any motor's lag


def draw_flights(fit: FlightFit) -> bytes:
    """Return a PNG of each flight's forces and angular accelerations, and of the throttle curve."""
    flights = [SampledFlight(record) for record in fit.records[:_MAX_FLIGHTS]]
    turning = [f for f in flights if shows_moments(f) and not fit.excitation.contradiction]
    commanded = [flight for flight in flights if flight.record.commands is not None]
    with style():
        figure, axes = new_figure(len(flights) + len(turning) + bool(commanded), 3, height=2.3)
        rows = iter(zip(axes[::3], axes[1::3], axes[2::3], strict=True))
        for flight in flights:
            readings = fit.model.respond(flight)
            _draw_forces(next(rows), flight, readings)
            if flight in turning:
                _draw_turns(next(rows), flight, readings)
        if commanded:
            _draw_throttle(next(rows), commanded, fit.model)
        figure.legend(handles=axes[2].lines, loc="outside lower center", ncols=2)
        return to_png(figure)


def _draw_pair(plot: Any, t: Floats, measured: Floats, fitted: Floats | None, label: str) -> None:
    steps = np.diff(t)
    gaps = np.flatnonzero(steps > 3 * steps.min(initial=np.inf)) + 1
    for values, name, colour in ((measured, "measured", GREY), (fitted, "fitted", BLUE)):
        if values is not None:
            broken = [np.insert(each, gaps, np.nan) for each in (t, values)]
            plot.plot(*broken, color=colour, label=name, lw=0.7)
    plot.set(xlabel="time, s", ylabel=label)


def _draw_forces(row: Sequence[Any], flight: SampledFlight, readings: Readings) -> None:
    for i, plot in enumerate(row):
        fitted = readings.force[:, i] if flight.has_velocity or i == 2 else None
        label = f"body force along {'xyz'[i]}, N"
        _draw_pair(plot, flight.t, readings.measured_force[:, i], fitted, label)
    row[1].set_title(printable(Path(flight.record.label).name))


def _draw_turns(row: Sequence[Any], flight: SampledFlight, readings: Readings) -> None:
    """Draw the seconds with the most angular acceleration about each axis."""
    measured = flight.fast_part(readings.measured_angular_acceleration, QUICK)
    fitted = flight.fast_part(readings.angular_acceleration, QUICK)
    ends = np.searchsorted(flight.t, flight.t + _WINDOW)
    for i, plot in enumerate(row):
        activity = np.concatenate([[0.0], np.cumsum(np.abs(measured[:, i]))])
        first = int(np.argmax(activity[ends] - activity[:-1]))
        shown = slice(first, ends[first])
        label = f"{AXIS_NAMES[i]} over {QUICK:g} Hz, rad/s^2"
        _draw_pair(plot, flight.t[shown], measured[shown, i], fitted[shown, i], label)


def _draw_throttle(
    row: Sequence[Any], flights: Sequence[SampledFlight], model: FlightModel
) -> None:
    """Draw the static curves of thrust and speed, over the flights' slow changes."""
    vehicle, density = model.vehicle, model.scenario.world.air_density
    motor = vehicle.motor
    for flight in flights:
        record = flight.record
        assert record.commands is not None
        drives = record.commands * supply(record, vehicle, density)[:, None]
        drives = flight.at(flight.smooth(drives, _STEADY))
        lift = flight.at(flight.smooth(record.specific_force, _STEADY))[:, 2]
        row[0].plot(drives.mean(axis=1), vehicle.mass * lift, ".", color=GREY, ms=1)
        if has_both(flight):
            speeds = SpeedComparison(flight, _STEADY)
            row[1].plot(drives[:, speeds.working], speeds.measured(), ".", color=GREY, ms=1)
    drive = np.linspace(0.01, 1.0, 100)
    speed = motor.max_speed * np.array(
        [speed_at(d, motor.dead_band, motor.curvature) for d in drive]
    )
    thrust = 4 * vehicle.rotor.thrust_coefficient * density / SEA_LEVEL_DENSITY * speed**2
    label = f"command, at {vehicle.rated_voltage:.3g} V" if vehicle.battery else "command"
    for plot, curve, name in zip(
        row, (thrust, speed), ("thrust, N", "rotor speed, rad/s"), strict=False
    ):
        plot.plot(drive, curve, color=BLUE)
        plot.set(xlabel=label, ylabel=name)
    row[1].set_title("throttle curve, in still air")
    row[2].set_visible(False)
