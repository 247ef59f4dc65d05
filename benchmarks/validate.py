"""How close the plant comes to others' measurements: python benchmarks/validate.py DATA

DATA holds the folders that docs/validation.md describes.
Exits with 1 if a bound is broken.
"""

import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from bench_data import apc_file, throttle_curve
from flight_data import autopilot_logs, crazyflie_commands, crazyflie_speeds, glitches, written
from rivals import fit_lumped, fit_polynomials

import rotorloop
from rotorloop.analysis.fit.draft import MAX_SPEED, RADIUS, THRUST, VehicleDraft
from rotorloop.analysis.fit.flight.check import check_vehicle
from rotorloop.analysis.fit.flight.fit import FlightFit, fit_flights
from rotorloop.analysis.fit.records import FlightRecord, read_record
from rotorloop.analysis.fit.rotor import fit_rotor, read_runs, rms_errors
from rotorloop.analysis.fit.solver import rms
from rotorloop.scenario.load import VEHICLES, bundled
from rotorloop.scenario.vehicle import SEA_LEVEL_DENSITY

PROPELLER_BOUND = 0.06  # of the static value
FORCE_BOUND = 1.0  # N
WRITTEN_FORCE_BOUND = 0.73  # N; from the vehicle file, which holds the sensor's offset
HOVER_BOUND = 0.05  # m

BASE = "heavy"  # the default, and far in size from all of the data
PROPELLERS = ("apcsf_10x4.7", "apce_10x5", "gwsdd_5x3")
RACER = {"mass": 0.772, RADIUS: 0.0648}
HOVER = {
    "duration": 10,
    "initial": {"position": [0, 0, 2]},
    "mission": {"kind": "hover", "position": [0, 0, 2]},
}

T = TypeVar("T")


def leave_one_out(items: Sequence[T]) -> Iterator[tuple[T, list[T]]]:
    """Yield each item with all the others, for leave-one-out cross-validation."""
    for i, item in enumerate(items):
        yield item, [*items[:i], *items[i + 1 :]]


def find(folder: Path, pattern: str, min_count: int) -> list[Path]:
    paths = sorted(folder.glob(pattern))
    if len(paths) < min_count:
        raise rotorloop.InputError(f"{folder}: needs {min_count} or more files named {pattern}")
    return paths


def sweep_errors(paths: list[Path]) -> dict[str, dict[str, float]]:
    """Return each model's RMS errors on the sweeps, each predicted from the other runs."""
    runs = read_runs(paths, VehicleDraft(BASE, {}), SEA_LEVEL_DENSITY)
    residuals = defaultdict(list)
    for run, others in leave_one_out(runs):
        if not run.airspeed.any():
            continue
        for name, given in (("no drag polar", {"rotor.drag_rise": 0}), ("the fit", {})):
            draft = VehicleDraft(BASE, given)
            read_runs(paths, draft, SEA_LEVEL_DENSITY)  # for the blade's size and shape
            fit = fit_rotor(others, draft)
            residuals[name].append(fit.residuals(run))
        static_values = fit.quadratic_coefficients
        for name, degree in (("quadratic in J", 2), ("cubic in J", 3)):
            residuals[name].append(fit_polynomials(others, degree).residuals(run) / static_values)
    return {name: rms_errors(each) for name, each in residuals.items()}


def propellers(data: Path) -> Iterator[bool]:
    print("Wind tunnel: RMS error of thrust / power over the static value, each sweep left out")
    for name in PROPELLERS:
        errors = sweep_errors(find(data / "propellers", f"{name}_*.txt", 4))
        if name == PROPELLERS[0]:
            print(f"  {'':16}" + "".join(f"{model:>16}" for model in errors))
        cells = (f"{error['thrust']:.1%} / {error['power']:.1%}" for error in errors.values())
        print(f"  {name:16}" + "".join(f"{cell:>16}" for cell in cells))
        yield max(errors["the fit"].values()) <= PROPELLER_BOUND


def fit_blade_elements(
    records: Sequence[FlightRecord], given: Mapping[str, Any], fit_offset: bool
) -> FlightFit:
    draft = VehicleDraft(BASE, RACER | given)
    return fit_flights(records, draft, fit_offset=fit_offset, wind=np.zeros(2))  # flown indoors


FLIGHT_MODELS = {
    "lumped, with rotor drag": partial(fit_lumped, mass=RACER["mass"], body_drag=False),
    "lumped, with rotor and body drag": partial(fit_lumped, mass=RACER["mass"], body_drag=True),
    "blade elements, rotor and body drag": partial(
        fit_blade_elements, given={"rotor.interference": 0, "descent_area": 0}
    ),
    "the fit": partial(fit_blade_elements, given={}),
}


def flights(data: Path) -> Iterator[bool]:
    paths = find(data / "flights", "*.csv", 2)
    records = [read_record(path) for path in paths]
    print("Flights: RMS error of the body force in N, each flight left out")
    for fit_offset in (False, True):
        title = f"{'with' if fit_offset else 'without'} the sensor's offset"
        print(f"  {title:40}{'all':>6}  " + "  ".join(path.stem for path in paths))
        overall = {}
        for name, fit in FLIGHT_MODELS.items():
            residuals = [
                fit(others, fit_offset=fit_offset).residuals(record)
                for record, others in leave_one_out(records)
            ]
            cells = (
                f"{rms(residual):{len(path.stem)}.2f}"
                for residual, path in zip(residuals, paths, strict=True)
            )
            overall[name] = rms(np.concatenate(residuals))
            print(f"    {name:38}{overall[name]:6.2f}  " + "  ".join(cells))
        yield overall["the fit"] <= FORCE_BOUND


def racer(data: Path) -> Iterator[bool]:
    """Do as a user would: `fit flight` on all flights but one, and `fit check` on that one."""
    records = [read_record(path) for path in find(data / "flights", "*.csv", 2)]
    print("Racer: RMS error of the body force in N from the vehicle file, each flight left out")
    errors = []
    for record, others in leave_one_out(records):
        draft = VehicleDraft(BASE, RACER)
        fit_flights(others, draft)
        with written(draft) as vehicle:
            (check,) = check_vehicle(str(vehicle), [record])
        errors.append(check.scores["force"].model)
        print(f"  {Path(record.label).stem:24}{rms(errors[-1]):6.3f}")
        yield draft.entry("inertia").source == "assumed"  # the order of its rotors is not ours
    print(f"  {'all':24}{rms(np.concatenate(errors)):6.3f}")
    yield rms(np.concatenate(errors)) <= WRITTEN_FORCE_BOUND


def stands(data: Path) -> Iterator[bool]:
    print("Thrust stands: RMS error over the top thrust, and the vehicle's worst error in hover")
    for path in find(data / "thrust-stand", "*.csv", 1):
        print(f"  {path.name}")
        for base in bundled(VEHICLES):
            draft = VehicleDraft(base, {})
            (run,) = read_runs([path], draft, SEA_LEVEL_DENSITY)
            error = rms_errors([fit_rotor([run], draft).residuals(run)])["thrust"]
            with written(draft) as vehicle:
                summary = rotorloop.simulate(HOVER, {"vehicle.preset": vehicle}).summary
            assert summary
            print(
                f"    on {base:12} k {draft[THRUST]:.3g} N s^2  {error:.1%}"
                f"  {draft['mass']:6.3g} kg  {draft[MAX_SPEED]:5.0f} rad/s"
                f"  {summary['outcome']}  {1e3 * summary['position_max']:.0f} mm"
            )
            yield summary["outcome"] == "completed" and summary["position_max"] <= HOVER_BOUND


CHECKS = (
    propellers,
    apc_file,
    stands,
    throttle_curve,
    flights,
    racer,
    glitches,
    crazyflie_commands,
    crazyflie_speeds,
    autopilot_logs,
)


def main(data: Path) -> int:
    # The list makes each check run to its end, and print all its figures.
    broken = [check.__name__ for check in CHECKS if not all([*check(data)])]
    print(f"Bounds broken: {', '.join(broken)}" if broken else "Every bound holds.")
    return bool(broken)


if __name__ == "__main__":
    try:
        if len(sys.argv) != 2:
            raise rotorloop.InputError(__doc__)
        sys.exit(main(Path(sys.argv[1])))
    except rotorloop.InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
