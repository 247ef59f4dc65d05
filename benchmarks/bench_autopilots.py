"""Flies real builds of PX4 and ArduCopter, for the figures of docs/autopilots.md.

ROTORLOOP_PX4 and ROTORLOOP_ARDUPILOT give their paths, and ROTORLOOP_PLAN a ground station's plan.
They listen on every interface, so this runs only in a network namespace with loopback alone.
"""

import argparse
import math
import os
import socket
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from common import report_result, scratch_folder, summary_of
from matplotlib.figure import Figure

import rotorloop
from rotorloop.analysis.sweep.design import to_toml
from rotorloop.bus.log.flight import Flight
from rotorloop.bus.messages import Mode
from rotorloop.scenario.load import load_scenario

X500 = {"vehicle.preset": "x500"}
# ArduPilot's own GNSS and barometer do not drift, so those of the others must not either.
LIKE_FOR_LIKE = X500 | {
    "sensors.suite": "gnss",
    "sensors.gnss.position.bias": 0,
    "sensors.barometer.altitude.bias": 0,
}
LAGS = "lag_up", "lag_down"
RATE_GAINS = {"px4": ("MC_ROLLRATE_P", 1.05), "ardupilot": ("ATC_RAT_RLL_P", 2.05)}  # and its top
CONDITIONS: dict[str, dict[str, Any]] = {
    "a 6 m/s wind": {"world.wind": [6, 0, 0], "world.turbulence": 0.6},
    "a motor at 80%": {"faults": [{"kind": "motor", "motor": 1, "thrust": 0.8, "at": 40}]},
    "GNSS lost for 3 s": {
        "faults": [{"kind": "sensor-silent", "sensor": "gnss", "at": 45, "duration": 3}]
    },
    "GNSS lost for good": {"faults": [{"kind": "sensor-silent", "sensor": "gnss", "at": 45}]},
}

Controllers = dict[str, str]  # the value of `--controller`, by name


def options(overrides: dict[str, Any]) -> list[str]:
    return [word for key, v in overrides.items() for word in ("--set", f"{key}={to_toml(v)}")]


def plans(autopilots: Controllers, plan: str) -> None:
    """Fly the plan from one command, with ten seeds and then in each hard condition."""
    mission = X500 | {"mission.kind": "file", "mission.path": plan}
    for name, controller in autopilots.items():
        command = "sim", "--controller", controller
        started = time.perf_counter()
        flights = [summary_of(*command, *options(mission | {"seed": i})) for i in range(1, 11)]
        speed = sum(flight["duration"] for flight in flights) / (time.perf_counter() - started)
        landed = sum(flight["reason"] == "landed" and not flight["broken"] for flight in flights)
        errors = [flight["mission_rms"] or math.nan for flight in flights]
        detail = f"{flights[0]['autopilot']['version']}; {min(errors):.2f} to {max(errors):.2f} m"
        report_result(f"{name}: plans flown, of 10", landed, at_least=10, detail=detail)
        report_result(f"{name}: flight time over the command's wall time", speed, at_least=1)
        for condition, changes in CONDITIONS.items():
            if name == "px4" or "GNSS" not in condition:
                flight = summary_of(*command, *options(mission | changes))
                print(f"  {condition}: {flight['mission_rms']:.2f} m RMS, {flight['reason']}")


def figure_of_eight(autopilots: Controllers, picture: Path | None) -> None:
    """Compare the tracking, the roll loop and the speed with those of the built-in controller."""
    flights = {}
    for name, controller in {"built-in": "python", **autopilots}.items():
        flights[name] = rotorloop.simulate("demo", LIKE_FOR_LIKE, controller=controller)
        arguments = "--controller", controller, *options(LIKE_FOR_LIKE)
        runs = [summary_of("sim", *arguments) for _ in range(5)]
        speed = max(run["steps_per_second"] * run["duration"] / run["steps"] for run in runs)
        errors = [100 * run["mission_rms"] for run in runs]
        roll = summary_of("margins", "--no-search", *arguments)["roll"]
        print(
            f"{name}: {min(errors):.1f} to {max(errors):.1f} cm RMS; roll has "
            f"{roll['phase_margin_deg']:.0f} degrees at {roll['crossover_hz']:.1f} Hz and "
            f"{roll['gain_margin_db']:.1f} dB; {speed:,.0f} times real time; "
            f"{len({run['digest'] for run in runs})} different flights in {len(runs)}"
        )
    if picture:
        draw(flights).savefig(picture, dpi=100)


def draw(flights: dict[str, Flight]) -> Figure:
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    above, error = figure.subplots(1, 2)
    names = {"px4": "PX4", "ardupilot": "ArduPilot"}
    for name, flight in flights.items():
        on_mission = flight["sensors.setpoint.mode"] == Mode.MISSION
        t, position = flight.t[on_mission], flight.position[on_mission]
        reference = flight["truth.reference"][on_mission]
        above.plot(*position[:, :2].T, label=names.get(name, name), linewidth=1.2)
        error.plot(t - t[0], 100 * np.linalg.norm(position - reference, axis=1), linewidth=1.2)
    above.plot(*reference[:, :2].T, "k:", label="reference", linewidth=1)
    above.set(xlabel="east (m)", ylabel="north (m)", aspect="equal")
    error.set(xlabel="time on the mission (s)", ylabel="distance from the reference (cm)")
    error.set_ylim(0)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure


def gain_sweep(autopilots: Controllers) -> None:
    """Find the proportional gain of the roll rate at which a hover begins to fail."""
    hover = X500 | {"mission.kind": "hover", "mission.position": [0, 0, 5]}
    for name, controller in autopilots.items():
        gain, top = RATE_GAINS[name]
        gains = np.linspace(0.1, top, 20).round(3)
        vary = {f"controller.parameters.{gain}": gains.tolist()}
        table = rotorloop.sweep("demo", vary, hover, controller=controller)
        first = int(np.argmin(table["passed"]))
        print(
            f"{name}: {gain} passes up to {gains[first - 1]:g}, and fails from {gains[first]:g} "
            f"({table['reason'][first]}); {int(table['passed'][first:].sum())} higher ones pass"
        )


def shake(t: float) -> tuple[float, float, float]:
    """A hover with three sines on each axis, each of 1.8 m/s^2 at most."""
    frequencies = 2 * np.pi * np.array([[0.31, 1.9, 4.7], [0.37, 2.1, 5.3], [0.43, 2.9, 6.1]])
    waves = np.sum(1.8 * np.sin(frequencies * t) / frequencies**2, axis=1)
    x, y, z = math.sin(math.pi * t / 40) ** 2 * waves
    return x, y, 5 + z


def fit_own_log(controller: str) -> None:
    """Fit a vehicle to the log that PX4 wrote, with only the mass given."""
    truth = load_scenario("demo", X500).vehicle
    for seed in (1, 2, 3):
        overrides = X500 | {"mission.duration": 40, "mission.smoothing": 0, "seed": seed}
        flight = rotorloop.simulate(
            "demo", overrides, controller=controller, log=f"{seed}.mcap", reference=shake
        )
        log, out = flight.summary["autopilot"]["logs"][0], f"{seed}.toml"
        summary_of("fit", "flight", log, "--mass", truth.mass, "--out", out)
        fitted = load_scenario("demo", {"vehicle.preset": out}).vehicle
        up, down = (getattr(fitted.motor, k) / getattr(truth.motor, k) for k in LAGS)
        inertias = np.diag(fitted.inertia) / np.diag(truth.inertia)
        ratios = {
            "full thrust": fitted.rotor_thrust() / truth.rotor_thrust(),
            "the mean lag": math.sqrt(up * down),
            "lag_up": up,
            "lag_down": down,
            **{f"inertia {axis}": ratio for axis, ratio in zip("xyz", inertias, strict=True)},
        }
        for name, ratio in ratios.items():
            report_result(f"seed {seed}: error of {name}, %", 100 * abs(ratio - 1), at_most=15)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    every_part = ["plans", "eight", "sweep", "fit"]
    parser.add_argument("--only", nargs="+", choices=every_part, default=every_part)
    parser.add_argument("--picture", type=lambda name: Path(name).absolute())
    arguments = parser.parse_args()
    paths = {name: os.environ.get(f"ROTORLOOP_{name.upper()}") for name in RATE_GAINS}
    builds = {name: f"{name}:{Path(path).absolute()}" for name, path in paths.items() if path}
    if not builds:
        print("skipped: set ROTORLOOP_PX4 or ROTORLOOP_ARDUPILOT to the path of a build")
        sys.exit()
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        sys.exit("run this in a network namespace with loopback alone; see docs/autopilots.md")
    plan_file = os.environ.get("ROTORLOOP_PLAN")
    plan_file = plan_file and str(Path(plan_file).absolute())
    warnings.simplefilter("ignore", rotorloop.InputWarning)
    with scratch_folder():
        if "plans" in arguments.only and plan_file:
            plans(builds, plan_file)
        if "eight" in arguments.only:
            figure_of_eight(builds, arguments.picture)
        if "sweep" in arguments.only:
            gain_sweep(builds)
        if "fit" in arguments.only and "px4" in builds:
            fit_own_log(builds["px4"])
