"""Fits the rotor to thrust-stand and wind-tunnel runs."""

import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rotorloop.analysis.fit import tunnel
from rotorloop.analysis.fit.draft import RADIUS, THRUST, TORQUE, VehicleDraft
from rotorloop.analysis.fit.sizing import size_body, size_rotor
from rotorloop.analysis.fit.solver import Prior, rms, solve
from rotorloop.analysis.fit.stand import RotorRun, read_stand
from rotorloop.geometry.vector import Floats
from rotorloop.kernels.jit import compiled
from rotorloop.plant.build import build_blades
from rotorloop.plant.physics.rotor import rotor_loads
from rotorloop.scenario.errors import InputError, InputWarning
from rotorloop.scenario.tables.reader import read_table
from rotorloop.scenario.vehicle import SEA_LEVEL_DENSITY, RotorConfig

_MAX_ROWS = 1000  # of one run; it is decimated to this for the fit
_SAME_ROTOR_RATIO = 1.5  # two runs of one rotor differ in thrust by less than this factor


class RotorFit(NamedTuple):
    """A rotor fitted to runs, and the quadratic model k w^2 to compare it with."""

    rotor: RotorConfig
    # Of thrust and torque in the model k w^2, fitted to the rows with the lowest advance ratio.
    quadratic_coefficients: Floats

    def loads(self, run: RotorRun) -> Floats:
        """Return the thrust and torque that the plant's kernel predicts for each row: (n, 2)."""
        blades = build_blades(self.rotor, SEA_LEVEL_DENSITY)
        kernel = compiled(rotor_loads)
        flows = zip(run.speed.tolist(), run.airspeed.tolist(), strict=True)
        predicted = (kernel(blades, speed, 0.0, axial, 0.0) for speed, axial in flows)
        return np.array([(loads.thrust, loads.torque) for loads in predicted])

    def quadratic_loads(self, run: RotorRun) -> Floats:
        """Return the thrust and torque that the quadratic model predicts: (n, 2)."""
        return np.outer(run.speed**2, self.quadratic_coefficients)

    def residuals(self, run: RotorRun, quadratic: bool = False) -> Floats:
        """Return the residuals of thrust and of torque (or power), as fractions of static values.

        The shape is (n, 2). With `quadratic` they are those of the quadratic model.
        """
        loads = self.quadratic_loads(run) if quadratic else self.loads(run)
        return (loads - _measured(run)) / np.outer(
            _reference_speed_squared(run), self.quadratic_coefficients
        )


def read_runs(paths: Sequence[Path], draft: VehicleDraft, air_density: float) -> list[RotorRun]:
    """Read the runs, and put what the files say of the blade's size and shape into `draft`."""
    tables = [read_table(path) for path in paths]
    if dimensionless := [t for t in tables if tunnel.is_coefficients(t) or tunnel.is_geometry(t)]:
        tunnel.find_radius(draft, dimensionless)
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
    _check_compatible(runs)
    return runs


def _check_compatible(runs: Sequence[RotorRun]) -> None:
    """Refuse runs of different rotors, and warn if no run is in still air."""
    static = sorted((_fit_quadratic([r])[0], r.label) for r in runs if not r.airspeed.any())
    if static and static[-1][0] > _SAME_ROTOR_RATIO * static[0][0] > 0:
        raise InputError(
            f"{static[-1][1]}: has {static[-1][0] / static[0][0]:.3g} times the thrust of "
            f"{static[0][1]} at the same speed; fit one kind of rotor at a time"
        )
    if not any((run.airspeed == 0).any() for run in runs):
        message = (
            f"{runs[0].label}: has no still air, so the hover is extrapolated; add a static test"
        )
        warnings.warn(message, InputWarning, stacklevel=2)


def fit_rotor(runs: Sequence[RotorRun], draft: VehicleDraft) -> RotorFit:
    """Fit the rotor to the runs, and complete `draft` with the result."""
    quadratic_coefficients = _fit_quadratic(runs)
    thrust, torque = quadratic_coefficients.tolist()
    if not thrust > 0 or torque <= 0:
        raise InputError(f"{runs[0].label}: shows no thrust or no power at rest; add a static test")
    has_torque = not math.isnan(torque)
    size_rotor(draft, thrust, torque if has_torque else None)

    priors = {
        THRUST: Prior(thrust, thrust, thrust / 4),
        "rotor.lift_slope": lift_slope_prior(draft),
    }
    if has_torque:
        priors[TORQUE] = Prior(torque, torque, torque / 4)
        priors["rotor.drag_rise"] = Prior(draft["rotor.drag_rise"], 3.0, high=100.0)
        priors["rotor.best_lift"] = Prior(draft["rotor.best_lift"], 0.5, high=1.0)
    priors = draft.free_parameters(priors)
    decimated = [_decimate(run) for run in runs]

    def residuals(values: Mapping[str, float]) -> list[Floats]:
        trial = RotorFit(draft.vehicle(values).rotor, quadratic_coefficients)
        channels = np.concatenate([trial.residuals(run) for run in decimated]).T
        return [channel[np.isfinite(channel)] for channel in channels[: 1 + has_torque]]

    draft.store_estimates(priors, solve(priors, residuals))
    on_a_stand = not all(run.from_coefficients for run in runs)
    size_body(draft, max(float(run.speed.max()) for run in runs), is_limit=on_a_stand)
    return RotorFit(draft.vehicle({}).rotor, quadratic_coefficients)


def lift_slope_prior(draft: VehicleDraft) -> Prior:
    """Return the prior of the blades' lift slope.

    Its bounds reach from mostly stalled blades up to thin-airfoil theory, and always include the
    assumed value.
    """
    assumed = draft["rotor.lift_slope"]
    return Prior(assumed, 2.0, min(assumed, 1.0), max(assumed, 2 * math.pi))


def rms_errors(residuals: Sequence[Floats]) -> dict[str, float]:
    """Return the RMS residual of thrust and, if it was measured, of power."""
    channels = zip(("thrust", "power"), np.concatenate(residuals).T, strict=True)
    return {name: rms(x[np.isfinite(x)]) for name, x in channels if np.isfinite(x).any()}


def _measured(run: RotorRun) -> Floats:
    return np.column_stack([run.thrust, run.torque])


def _reference_speed_squared(run: RotorRun) -> Floats:
    """Return the squared rotor speed that normalizes each row's residual.

    A load cell's error is constant, so all rows of a thrust stand use the run's top speed.
    """
    return run.speed**2 if run.from_coefficients else np.full_like(run.speed, run.speed.max() ** 2)


def _fit_quadratic(runs: Sequence[RotorRun]) -> Floats:
    """Fit k w^2 to thrust and to torque, at the lowest advance ratios. NaN if not measured."""
    advance = np.abs(np.concatenate([run.airspeed / run.speed for run in runs]))
    squares = np.concatenate([run.speed**2 / _reference_speed_squared(run) for run in runs])[
        :, None
    ]
    loads = np.concatenate(
        [_measured(run) / _reference_speed_squared(run)[:, None] for run in runs]
    )
    near_static = advance <= advance.min() + 0.05 * np.ptp(advance)
    usable = np.isfinite(loads) & near_static[:, None]
    weight = np.where(usable.any(axis=0), (squares**2 * usable).sum(axis=0), np.nan)
    return np.asarray(np.where(usable, loads * squares, 0.0).sum(axis=0) / weight)


def _decimate(run: RotorRun) -> RotorRun:
    rows = slice(None, None, math.ceil(len(run.speed) / _MAX_ROWS))
    names = ("speed", "airspeed", "thrust", "torque")
    return run._replace(**{name: getattr(run, name)[rows] for name in names})
