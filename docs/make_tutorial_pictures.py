"""Follows docs/tutorial.md, and draws its two pictures from the results."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np
from code_blocks import run_blocks

import rotorloop
from rotorloop.gcs.figures import new_figure, style, to_png
from rotorloop.gcs.palette import BLUE, GREY, VERMILION

DOCS = Path(__file__).absolute().parent
BOUND = 3.0  # cm; the tutorial's `expect.mission_rms`


def tuning() -> bytes:
    figure, (grid, history) = new_figure(1, 2, height=3.0)
    table = rotorloop.Table(Path("gains/flights.csv"), 12)
    for velocity in np.unique(table["controller.parameters.velocity_gain"]):
        rows = table["controller.parameters.velocity_gain"] == velocity
        gains, errors = (
            table["controller.parameters.position_gain"][rows],
            100 * table["mission_rms"][rows],
        )
        grid.loglog(gains, errors, "o-", label=f"velocity gain {velocity}")
    grid.axhline(BOUND, color=GREY, linestyle="--", label="the bound")
    grid.set(xlabel="position gain (1/s)", ylabel="mission_rms (cm)")
    grid.legend()

    best = {"controller.parameters.position_gain": 2, "controller.parameters.velocity_gain": 8}
    flights = {
        "first guess": (rotorloop.load("first.mcap"), VERMILION),
        "tuned": (rotorloop.simulate("circle.toml", best, controller="my_law.py"), BLUE),
    }
    for name, (flight, colour) in flights.items():
        error = 100 * np.linalg.norm(flight.position - flight.reference, axis=1)
        history.plot(flight.t, error, color=colour, label=name)
    on_circle = flight.t[flight["sensors.setpoint.mode"] == 2]
    history.axvspan(on_circle[0], on_circle[-1], color=GREY, alpha=0.15, label="on the circle")
    history.set(xlabel="time (s)", ylabel="position error (cm)")
    history.legend()
    return to_png(figure)


def robustness() -> bytes:
    figure, plots = new_figure(1, 2, height=3.0, sharey=True)
    table = rotorloop.Table(Path("robustness/flights.csv"), 40)
    inputs = {
        "wind speed (m/s)": np.linalg.norm(table["world.wind"], axis=1),
        "true mass / believed mass": table["plant.vehicle.mass*"],
    }
    passed, errors = table["passed"], 100 * table["mission_rms"]
    for plot, (name, values) in zip(plots, inputs.items(), strict=True):
        plot.plot(values[passed], errors[passed], "o", color=BLUE, label="passed")
        plot.plot(values[~passed], errors[~passed], "x", color=VERMILION, label="failed")
        plot.axhline(BOUND, color=GREY, linestyle="--", label="the bound")
        plot.set(xlabel=name)
    plots[0].set(ylabel="mission_rms (cm)")
    plots[0].legend()
    return to_png(figure)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), style():
        run_blocks(DOCS / "tutorial.md", timeout=900)
        (DOCS / "images/tutorial-tuning.png").write_bytes(tuning())
        (DOCS / "images/tutorial-robustness.png").write_bytes(robustness())
