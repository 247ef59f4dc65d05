"""The plot of a fit to a rotor's runs: the measurements beside the model's predictions."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rotorloop.analysis.fit.bench.runs import RotorRun
from rotorloop.analysis.fit.bench.throttle import predicted_speeds
from rotorloop.analysis.fit.rotor import RotorFit
from rotorloop.gcs.figures import new_figure, style, to_png
from rotorloop.gcs.palette import BLUE, GREY, ORANGE
from rotorloop.scenario.motor import MotorConfig
from rotorloop.scenario.vehicle import SEA_LEVEL_DENSITY

_CURVES = (("measured", GREY), ("fitted", BLUE), ("plain k w^2", ORANGE))


def draw_rotor(fit: RotorFit, runs: Sequence[RotorRun]) -> bytes:
    """Return a PNG of loads against speed in still air, and of CT and CP against J in a wind."""
    conditions = sorted({bool(run.airspeed.any()) for run in runs})  # still air first, then wind
    columns = 1 if math.isnan(fit.quadratic_coefficients[1]) else 2
    diameter = 2 * fit.rotor.radius
    line_styles = (".", "-", "--")
    with style():
        figure, axes = new_figure(len(conditions) + bool(fit.motor), columns, height=3.4)
        if fit.motor:
            _draw_throttle(fit.motor, runs, axes[-columns:])
        for run in runs:
            windy = bool(run.airspeed.any())
            x = run.speed
            scale = np.ones((len(run.speed), 2))
            labels = ("rotor speed, rad/s", "thrust, N", "torque, N m")
            if windy:
                revs_per_second = run.speed / (2 * math.pi)
                x = run.airspeed / (revs_per_second * diameter)
                labels = ("advance ratio J", "CT", "CP")
                force = SEA_LEVEL_DENSITY * revs_per_second**2 * diameter**4
                scale = np.outer(force, [1, diameter / (2 * math.pi)])
            order = np.argsort(x)
            curves = (
                np.column_stack([run.thrust, run.torque]),
                fit.loads(run),
                fit.quadratic_loads(run),
            )
            for i in range(columns):
                plot = axes[conditions.index(windy) * columns + i]
                for curve, (name, colour), line in zip(curves, _CURVES, line_styles, strict=True):
                    plot.plot(x[order], (curve / scale)[order, i], line, color=colour, label=name)
                plot.set(xlabel=labels[0], ylabel=labels[1 + i])
        axes[0].legend(handles=axes[0].lines[:3])
        return to_png(figure)


def _draw_throttle(motor: MotorConfig, runs: Sequence[RotorRun], row: Sequence[Any]) -> None:
    """Draw the speed against the command in the first plot of `row`, and hide the others."""
    for run in runs:
        if run.command is not None:
            row[0].plot(run.command, run.speed, ".", color=GREY)
            row[0].plot(run.command, predicted_speeds(motor, run), "+", color=BLUE)
    row[0].set(xlabel="command", ylabel="rotor speed, rad/s")
    for plot in row[1:]:
        plot.set_visible(False)
