"""Fits the rotor to thrust-stand and wind-tunnel runs."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rotorloop.analysis.fit.bench import apc, supply, throttle, tunnel
from rotorloop.analysis.fit.bench.runs import RotorRun
from rotorloop.analysis.fit.bench.stand import read_stand
from rotorloop.analysis.fit.draft import RADIUS, THRUST, TORQUE, VehicleDraft
from rotorloop.analysis.fit.robust import glitches, robust_ratio
from rotorloop.analysis.fit.sizing import check_tip_speed, size_body, size_rotor
from rotorloop.analysis.fit.solver import Prior, file_index, rms, solve
from rotorloop.geometry.vector import Floats
from rotorloop.kernels.jit import compiled
from rotorloop.plant.build import build_blades
from rotorloop.plant.physics.rotor import rotor_loads
from rotorloop.scenario.errors import InputError, warn
from rotorloop.scenario.motor import MotorConfig
from rotorloop.scenario.tables.reader import DataTable, read_data_text
from rotorloop.scenario.vehicle import SEA_LEVEL_DENSITY, RotorConfig

_MAX_ROWS = 1000  # of one run; it is decimated to this for the fit
_SAME_ROTOR_RATIO = 1.5  # two runs of one rotor differ in thrust by less than this factor
# Fractions of the static load: the least error of a glitch, and RMS errors of a fit.
_GLITCH_SIZE, _GOOD_ERROR, _MAX_ERROR = 0.15, 0.08, 0.2


class RotorFit(NamedTuple):
    """A rotor fitted to runs, and the quadratic model k w^2 to compare it with."""

    rotor: RotorConfig
    # Of thrust and torque in the model k w^2, fitted to the rows with the lowest advance ratio.
    quadratic_coefficients: Floats
    runs: Sequence[RotorRun] = ()  # without the rows that were left out
    # Over the top speed: of the throttle curve, and of a speed in proportion to the command.
    speed_errors: tuple[float, float] | None = None
    notes: Sequence[str] = ()
    motor: MotorConfig | None = None  # if its throttle curve was fitted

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

    def errors(self) -> dict[str, tuple[float, float]]:
        """Return the RMS errors on the fit's own rows: its own, and those of the plain model."""
        fitted = rms_errors([self.residuals(run) for run in self.runs])
        plain = rms_errors([self.residuals(run, quadratic=True) for run in self.runs])
        errors = {name: (fitted[name], plain[name]) for name in fitted}
        if not any(run.has_tachometer for run in self.runs):
            del errors["thrust"]  # the speed was worked out from it
        return errors | ({"speed": self.speed_errors} if self.speed_errors else {})


def read_runs(
    paths: Sequence[Path], draft: VehicleDraft, air_density: float, poles: int | None = None
) -> list[RotorRun]:
    """Read the runs, and put what the files say of the blade's size and shape into `draft`.

    With `poles`, the speeds on a stand are the electrical ones of a motor with so many poles.
    """
    texts = {str(path): read_data_text(path) for path in paths}
    tables = {
        k: DataTable(text, k) for k, text in texts.items() if not apc.is_performance_file(text)
    }
    names = [apc.propeller_name(text, k) for k, text in texts.items() if k not in tables]
    names += [k for k, t in tables.items() if tunnel.is_coefficients(t) or tunnel.is_geometry(t)]
    if names:
        tunnel.find_radius(draft, names)
    runs = []
    for label, text in texts.items():
        table = tables.get(label)
        if not table:
            runs.append(apc.read_performance(text, label, draft))
        elif tunnel.is_geometry(table):
            tunnel.read_geometry(table, draft)
        elif tunnel.is_coefficients(table):
            runs.append(tunnel.read_coefficients(table, draft[RADIUS]))
        else:
            runs.append(read_stand(table, air_density / SEA_LEVEL_DENSITY, poles))
    if not runs:
        raise InputError(f"{paths[0]}: holds only a blade's shape; add its files of CT and CP")
    runs = throttle.infer_speeds(runs, draft)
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
        warn(f"{runs[0].label}: has no still air, so the hover is extrapolated; add a static test")


def fit_rotor(runs: Sequence[RotorRun], draft: VehicleDraft) -> RotorFit:
    """Fit the rotor and its motor to the runs, and complete `draft` with the result."""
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
    decimated = [run.decimated(_MAX_ROWS) for run in runs]

    def residuals(values: Mapping[str, float]) -> list[Floats]:
        trial = RotorFit(draft.vehicle(values).rotor, quadratic_coefficients)
        channels = np.concatenate([trial.residuals(run) for run in decimated]).T
        return list(channels[: 1 + has_torque])

    files = [file_index([len(run.speed) for run in decimated])] * (1 + has_torque)
    draft.store_estimates(priors, solve(priors, residuals, files))
    fit = RotorFit(draft.vehicle({}).rotor, quadratic_coefficients)
    runs = [_without_glitches(fit, run) for run in runs]
    _check_errors(fit, runs, draft)

    stands = [run for run in runs if not run.from_coefficients]
    if stands:
        check_tip_speed(draft, max(float(run.speed.max()) for run in stands))
    speed_errors = throttle.fit_throttle(stands, draft)
    notes = []
    if stands:
        stands = [supply.without_wrong_currents(run) for run in stands]
        supply.fit_efficiency(stands, draft)
        notes = supply.fit_supply(stands, draft)
    size_body(draft, max(float(run.speed.max()) for run in runs), is_limit=bool(stands))
    vehicle = draft.vehicle({})
    motor = vehicle.motor if speed_errors else None
    return RotorFit(vehicle.rotor, quadratic_coefficients, runs, speed_errors, notes, motor)


def _without_glitches(fit: RotorFit, run: RotorRun) -> RotorRun:
    """Name and leave out the rows whose thrust or torque is far from the fit."""
    thrust, torque = (glitches(x, _GLITCH_SIZE) for x in fit.residuals(run).T)
    run.warn_left_out(thrust, "the thrust does not suit the rotor speed")
    run.warn_left_out(torque & ~thrust, "the torque does not suit the rotor speed")
    return run.rows(~(thrust | torque))


def _check_errors(fit: RotorFit, runs: Sequence[RotorRun], draft: VehicleDraft) -> None:
    """Refuse a fit that is bad, or that is neither good nor better than the base."""
    base = fit._replace(rotor=draft.base.rotor)
    errors, base_errors = (rms_errors([each.residuals(r) for r in runs]) for each in (fit, base))
    for name, error in errors.items():
        if error > _MAX_ERROR:
            problem = "so the model does not describe this data"
        elif error > _GOOD_ERROR and all(errors[k] >= 0.95 * base_errors[k] for k in errors):
            problem = f"no better than the base's {base_errors[name]:.0%}"
        else:
            continue
        raise InputError(
            f"{runs[0].label}: the fit's error of {name} is {error:.0%}, {problem}; check the "
            "columns, their units and the values that you gave"
        )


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
    squares = np.concatenate([run.speed**2 / _reference_speed_squared(run) for run in runs])
    loads = np.concatenate(
        [_measured(run) / _reference_speed_squared(run)[:, None] for run in runs]
    )
    near_static = advance <= advance.min() + 0.05 * np.ptp(advance)
    coefficients = []
    for load in loads.T:
        load = np.where(near_static, load, np.nan)
        rough = robust_ratio(load, squares)
        rows = np.isfinite(load) & ~glitches((load - rough * squares) / (abs(rough) or 1.0))
        x = squares[rows]
        coefficients.append(load[rows] @ x / (x @ x) if rows.any() else np.nan)
    return np.array(coefficients)
