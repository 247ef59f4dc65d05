"""Fits the rotor to thrust-stand and wind-tunnel runs."""

import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rotorloop.analysis.fit import tunnel
from rotorloop.analysis.fit.draft import RADIUS, THRUST, TORQUE, Draft
from rotorloop.analysis.fit.sizing import size_body, size_rotor
from rotorloop.analysis.fit.solver import Unknown, rms, solve
from rotorloop.analysis.fit.stand import RotorRun, read_stand
from rotorloop.geometry.vector import Floats
from rotorloop.kernels.jit import compiled
from rotorloop.plant.build import build_blades
from rotorloop.plant.physics.rotor import rotor_loads
from rotorloop.scenario.errors import InputError, InputWarning
from rotorloop.scenario.tables.reader import read_table
from rotorloop.scenario.vehicle import SEA_LEVEL_DENSITY, RotorConfig

_MOST_ROWS = 1000  # of a run, while fitting
_ALIKE = 1.5  # two runs of one rotor differ in thrust by less than this factor


class RotorFit(NamedTuple):
    rotor: RotorConfig
    plain: Floats  # the thrust and torque coefficients of k w^2, fitted to the stillest rows

    def loads(self, run: RotorRun) -> Floats:
        """(n, 2): thrust and torque, by the plant's kernel."""
        blades, kernel = build_blades(self.rotor, SEA_LEVEL_DENSITY), compiled(rotor_loads)
        flows = zip(run.speed.tolist(), run.airspeed.tolist(), strict=True)
        found = (kernel(blades, speed, 0.0, axial, 0.0) for speed, axial in flows)
        return np.array([(loads.thrust, loads.torque) for loads in found])

    def plain_loads(self, run: RotorRun) -> Floats:
        return np.outer(run.speed**2, self.plain)

    def misses(self, run: RotorRun, plain: bool = False) -> Floats:
        """(n, 2): of thrust, and of torque or power, as shares of their values in still air."""
        loads = self.plain_loads(run) if plain else self.loads(run)
        return (loads - _measured(run)) / np.outer(_yardstick(run), self.plain)


def read_runs(paths: Sequence[Path], draft: Draft, air_density: float) -> list[RotorRun]:
    """What the files say of the blade's size and shape goes into `draft`."""
    tables = [read_table(path) for path in paths]
    if unsized := [t for t in tables if tunnel.is_coefficients(t) or tunnel.is_geometry(t)]:
        tunnel.find_radius(draft, unsized)
    runs = []
    for table in tables:
        if tunnel.is_geometry(table):
            tunnel.read_geometry(table, draft)
        elif tunnel.is_coefficients(table):
            runs.append(tunnel.read_coefficients(table, draft[RADIUS]))
        else:
            runs.append(read_stand(table, air_density / SEA_LEVEL_DENSITY))
    if not runs:
        raise InputError(f"{paths[0]}: holds only a blade's shape; add its files of CT and CP")
    _check_together(runs)
    return runs


def _check_together(runs: Sequence[RotorRun]) -> None:
    static = sorted((_plain_coefficients([r])[0], r.label) for r in runs if not r.airspeed.any())
    if static and static[-1][0] > _ALIKE * static[0][0] > 0:
        raise InputError(
            f"{static[-1][1]}: has {static[-1][0] / static[0][0]:.3g} times the thrust of "
            f"{static[0][1]} at the same speed; fit one kind of rotor at a time"
        )
    if not any((run.airspeed == 0).any() for run in runs):
        message = (
            f"{runs[0].label}: has no still air, so the hover is extrapolated; add a static test"
        )
        warnings.warn(message, InputWarning, stacklevel=2)


def fit_rotor(runs: Sequence[RotorRun], draft: Draft) -> RotorFit:
    """Completes `draft`."""
    plain = _plain_coefficients(runs)
    thrust, torque = plain.tolist()
    if not thrust > 0 or torque <= 0:
        raise InputError(f"{runs[0].label}: shows no thrust or no power at rest; add a static test")
    has_torque = not math.isnan(torque)
    size_rotor(draft, thrust, torque if has_torque else None)

    unknowns = {THRUST: Unknown(thrust, thrust, thrust / 4), "rotor.lift_slope": lift_slope(draft)}
    if has_torque:
        unknowns[TORQUE] = Unknown(torque, torque, torque / 4)
        unknowns["rotor.drag_rise"] = Unknown(draft["rotor.drag_rise"], 3.0, high=100.0)
        unknowns["rotor.best_lift"] = Unknown(draft["rotor.best_lift"], 0.5, high=1.0)
    unknowns = draft.open_of(unknowns)
    thinned = [_thin(run) for run in runs]

    def misses(values: Mapping[str, float]) -> list[Floats]:
        trial = RotorFit(draft.vehicle(values).rotor, plain)
        both = np.concatenate([trial.misses(run) for run in thinned]).T
        return [channel[np.isfinite(channel)] for channel in both[: 1 + has_torque]]

    draft.adopt(unknowns, solve(unknowns, misses))
    on_a_stand = not all(run.from_coefficients for run in runs)
    size_body(draft, max(float(run.speed.max()) for run in runs), is_limit=on_a_stand)
    return RotorFit(draft.vehicle({}).rotor, plain)


def lift_slope(draft: Draft) -> Unknown:
    """From blades that are mostly stalled up to thin-airfoil theory, or to what was assumed."""
    guess = draft["rotor.lift_slope"]
    return Unknown(guess, 2.0, min(guess, 1.0), max(guess, 2 * math.pi))


def errors(misses: Sequence[Floats]) -> dict[str, float]:
    """The RMS of thrust and, if it was measured, of power."""
    channels = zip(("thrust", "power"), np.concatenate(misses).T, strict=True)
    return {name: rms(x[np.isfinite(x)]) for name, x in channels if np.isfinite(x).any()}


def _measured(run: RotorRun) -> Floats:
    return np.column_stack([run.thrust, run.torque])


def _yardstick(run: RotorRun) -> Floats:
    """The squared speed at which each row's loads are judged: a load cell's error is constant."""
    return run.speed**2 if run.from_coefficients else np.full_like(run.speed, run.speed.max() ** 2)


def _plain_coefficients(runs: Sequence[RotorRun]) -> Floats:
    advance = np.abs(np.concatenate([run.airspeed / run.speed for run in runs]))
    squares = np.concatenate([run.speed**2 / _yardstick(run) for run in runs])[:, None]
    loads = np.concatenate([_measured(run) / _yardstick(run)[:, None] for run in runs])
    still = advance <= advance.min() + 0.05 * np.ptp(advance)
    known = np.isfinite(loads) & still[:, None]
    weight = np.where(known.any(axis=0), (squares**2 * known).sum(axis=0), np.nan)
    return np.asarray(np.where(known, loads * squares, 0.0).sum(axis=0) / weight)


def _thin(run: RotorRun) -> RotorRun:
    rows = slice(None, None, math.ceil(len(run.speed) / _MOST_ROWS))
    names = ("speed", "airspeed", "thrust", "torque")
    return run._replace(**{name: getattr(run, name)[rows] for name in names})
