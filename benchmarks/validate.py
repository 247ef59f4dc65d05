"""How close the plant comes to others' measurements: python benchmarks/validate.py DATA

DATA holds the folders propellers, flights and thrust-stand that docs/validation.md describes.
Exits with 1 if a bound is broken.
"""

import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import rotorloop
from rotorloop.analysis.fit.draft import MAX_SPEED, RADIUS, THRUST, Draft
from rotorloop.analysis.fit.flight import fit_flights
from rotorloop.analysis.fit.records import FlightRecord, read_record
from rotorloop.analysis.fit.rotor import errors, fit_rotor, read_runs
from rotorloop.analysis.fit.solver import rms
from rotorloop.analysis.fit.vehicle_file import vehicle_file
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.load import VEHICLES, bundled
from rotorloop.scenario.vehicle import SEA_LEVEL_DENSITY

PROPELLER_BOUND = 0.06  # of the static value
FORCE_BOUND = 1.0  # N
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


def left_out(items: Sequence[T]) -> Iterator[tuple[T, list[T]]]:
    for i, item in enumerate(items):
        yield item, [*items[:i], *items[i + 1 :]]


def find(folder: Path, pattern: str, least: int) -> list[Path]:
    paths = sorted(folder.glob(pattern))
    if len(paths) < least:
        raise rotorloop.InputError(f"{folder}: needs {least} or more files named {pattern}")
    return paths


def sweep_errors(paths: list[Path], held: Mapping[str, Any], plain: bool) -> dict[str, float]:
    runs = read_runs(paths, Draft(BASE, held), SEA_LEVEL_DENSITY)
    misses = []
    for run, others in left_out(runs):
        if run.airspeed.any():
            draft = Draft(BASE, held)
            read_runs(paths, draft, SEA_LEVEL_DENSITY)  # for the blade's size and shape
            fit = fit_rotor(others, draft)
            misses.append(fit.misses(run, plain))
    return errors(misses)


def propellers(data: Path) -> Iterator[bool]:
    print("Wind tunnel: RMS error of thrust / power over the static value, each sweep left out")
    print(f"  {'':16}{'plain k w^2':>16}{'no drag polar':>16}{'fitted':>16}")
    for name in PROPELLERS:
        paths = find(data / "propellers", f"{name}_*.txt", 4)
        plain = sweep_errors(paths, {}, plain=True)
        level = sweep_errors(paths, {"rotor.drag_rise": 0}, plain=False)
        fitted = sweep_errors(paths, {}, plain=False)
        cells = (f"{it['thrust']:.1%} / {it['power']:.1%}" for it in (plain, level, fitted))
        print(f"  {name:16}" + "".join(f"{cell:>16}" for cell in cells))
        yield max(fitted.values()) <= PROPELLER_BOUND


def flight_misses(
    records: list[FlightRecord], held: Mapping[str, Any], offset: bool, plain: bool = False
) -> list[Floats]:
    """On every row of each flight, even those that a fit would leave out."""
    return [
        fit_flights(others, Draft(BASE, RACER | held), offset=offset).misses(record, plain)
        for record, others in left_out(records)
    ]


def flights(data: Path) -> Iterator[bool]:
    paths = find(data / "flights", "*.csv", 2)
    records = [read_record(path) for path in paths]
    print("Flights: RMS error of the body force in N, each flight left out")
    print(f"  {'':40}{'all':>6}  " + "  ".join(path.stem for path in paths))
    bare = {"rotor.interference": 0, "descent_area": 0}
    for name, held, offset, plain in (
        ("plain k w^2", bare, False, True),
        ("blade elements, rotor and body drag", bare, False, False),
        ("the fit without the sensor's offset", {}, False, False),
        ("the fit without descent_area", {"descent_area": 0}, True, False),
        ("the fit without interference", {"rotor.interference": 0}, True, False),
        ("the fit", {}, True, False),
    ):
        misses = flight_misses(records, held, offset, plain)
        each = (f"{rms(it):{len(path.stem)}.2f}" for it, path in zip(misses, paths, strict=True))
        overall = rms(np.concatenate(misses))
        print(f"  {name:40}{overall:6.2f}  " + "  ".join(each))
    yield overall <= FORCE_BOUND


def stands(data: Path) -> Iterator[bool]:
    print("Thrust stands: RMS error over the top thrust, and the vehicle's worst error in hover")
    for path in find(data / "thrust-stand", "*.csv", 1):
        print(f"  {path.name}")
        for base in bundled(VEHICLES):
            draft = Draft(base, {})
            (run,) = read_runs([path], draft, SEA_LEVEL_DENSITY)
            error = errors([fit_rotor([run], draft).misses(run)])["thrust"]
            with tempfile.TemporaryDirectory() as folder:
                vehicle = Path(folder) / "fitted.toml"
                vehicle.write_text(vehicle_file(draft, "fitted"))
                summary = rotorloop.simulate(HOVER, {"vehicle.preset": vehicle}).summary
            assert summary
            print(
                f"    on {base:12} k {draft[THRUST]:.3g} N s^2  {error:.1%}"
                f"  {draft['mass']:6.3g} kg  {draft[MAX_SPEED]:5.0f} rad/s"
                f"  {summary['outcome']}  {1e3 * summary['position_max']:.0f} mm"
            )
            yield summary["outcome"] == "completed" and summary["position_max"] <= HOVER_BOUND


def main(data: Path) -> int:
    broken = [check.__name__ for check in (propellers, flights, stands) if not all([*check(data)])]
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
