"""Checks of `rotorloop fit rotor` on a stand's commands and on an APC file, for validate.py."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rotorloop.analysis.fit.bench.throttle import predicted_speeds
from rotorloop.analysis.fit.draft import VehicleDraft
from rotorloop.analysis.fit.rotor import fit_rotor, read_runs
from rotorloop.analysis.fit.solver import rms
from rotorloop.analysis.fit.vehicle_file import vehicle_file
from rotorloop.scenario.load import load_scenario
from rotorloop.scenario.vehicle import SEA_LEVEL_DENSITY

SPEED_BOUND = 0.03  # RMS, of each row's own speed
APC_BOUNDS = {"thrust": 0.021, "power": 0.06}  # of the static value
FOLDS = 5


def throttle_curve(data: Path) -> Iterator[bool]:
    """Predict each fifth of a battery's discharge from a vehicle file fitted to the rest."""
    path = data / "battery" / "crazyflie_pwm_voltage_rpm.csv"
    (run,) = read_runs([path], VehicleDraft("heavy", {}), SEA_LEVEL_DENSITY)
    fold = np.arange(len(run.speed)) * FOLDS // len(run.speed)
    print("Throttle curve: error of the mean rotor speed on rows left out, RMS and largest")
    for name, rows in (("command alone", run._replace(voltage=None)), ("with the voltage", run)):
        errors = []
        for i in range(FOLDS):
            draft = VehicleDraft("heavy", {})
            fit_rotor([rows.rows(fold != i)], draft)
            with tempfile.TemporaryDirectory() as folder:
                vehicle = Path(folder) / "fitted.toml"
                vehicle.write_text(vehicle_file(draft, "fitted"))
                motor = load_scenario({"vehicle": {"preset": vehicle}}).vehicle.motor
            left_out = rows.rows(fold == i)
            errors.append(predicted_speeds(motor, left_out) / left_out.speed - 1)
        error = np.concatenate(errors)
        print(f"  {name:20}{rms(error):6.1%}{np.abs(error).max():7.1%}")
    yield rms(error) <= SPEED_BOUND


def apc_file(data: Path) -> Iterator[bool]:
    draft = VehicleDraft("heavy", {})
    runs = read_runs([data / "other-forms" / "PER3_10x45MR.dat"], draft, SEA_LEVEL_DENSITY)
    errors = fit_rotor(runs, draft).errors()
    print("APC 10x4.5MR: " + ", ".join(f"{name} {e:.2%}" for name, (e, _) in errors.items()))
    yield all(errors[name][0] <= bound for name, bound in APC_BOUNDS.items())
