"""Fits the throttle curve: the rotor speed that a command and a voltage give."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from rotorloop.analysis.fit import robust
from rotorloop.analysis.fit.bench.runs import RotorRun
from rotorloop.analysis.fit.draft import MAX_SPEED, RADIUS, THRUST, VehicleDraft
from rotorloop.analysis.fit.sizing import same_size
from rotorloop.analysis.fit.solver import Prior, Solution, file_index, rms, solve
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.errors import InputError, warn
from rotorloop.scenario.motor import MotorConfig, speed_at

VOLTAGE = "motor.voltage"

_MAX_ROWS = 400  # of one run; it is decimated to this for the fit
_MAX_ERROR = 0.08  # of the top speed; a curve with a larger RMS error is not used
_GLITCH_SIZE = 0.1  # of the top speed
_FULL_DRIVE = 0.85  # data that ends below this does not show the speed at full throttle


def predicted_speeds(motor: MotorConfig, run: RotorRun) -> Floats:
    """Return the speed, in rad/s, that the plant gives for each row's command and voltage."""
    drives = _drives(run, motor.voltage).tolist()
    speeds = [speed_at(drive, motor.dead_band, motor.curvature) for drive in drives]
    return np.asarray(motor.max_speed * np.array(speeds))


def fit_throttle(runs: Sequence[RotorRun], draft: VehicleDraft) -> tuple[float, float] | None:
    """Fit the curve to the runs that have commands, and put it into `draft`.

    Returns the RMS error over the top speed: of the fit, and of a speed in proportion to the
    command. Without a curve it returns None.
    """
    runs = _driven(runs)
    if not runs:
        return None
    voltage = draft[VOLTAGE] if draft.is_known(VOLTAGE) else _loaded_voltage(runs)
    priors = draft.free_parameters(_priors(runs, draft, voltage))
    if voltage and not draft.is_known(VOLTAGE) and draft.is_known(MAX_SPEED):
        # The given speed holds at some voltage, which need not be the stand's.
        guess = voltage * draft[MAX_SPEED] / _priors(runs, draft, voltage)[MAX_SPEED].mean
        priors[VOLTAGE] = Prior(guess, guess / 2, guess / 4, always=True)
    solution, motor = _solve(runs, draft, priors, voltage)
    speeds = np.concatenate([run.speed for run in runs])
    errors = np.concatenate([predicted_speeds(motor, run) for run in runs]) - speeds
    errors /= np.percentile(speeds, 95, method="lower")
    wrong = robust.glitches(errors, _GLITCH_SIZE)
    top_speed = speeds[~wrong].max()
    errors *= np.percentile(speeds, 95, method="lower") / top_speed
    if rms(errors[~wrong]) > _MAX_ERROR:
        _refuse_curve(runs, rms(errors[~wrong]))
        return None
    for i, run in enumerate(runs):
        rows = wrong[file_index([len(each.speed) for each in runs]) == i]
        run.warn_left_out(rows, "the rotor speed does not suit the command")

    if voltage and VOLTAGE not in priors:
        draft.measure(VOLTAGE, voltage, "the supply's, at the highest speeds")
    draft.store_estimates(priors, solution)
    reached = max(float(_drives(run, motor.voltage).max()) for run in runs)
    if MAX_SPEED in priors:
        draft.hold(MAX_SPEED)
        entry = draft.entry(MAX_SPEED)
        if not all(run.has_tachometer for run in runs) and draft.entry(THRUST).source == "assumed":
            entry = entry._replace(source="assumed", note="gives the measured thrust")
        if reached < _FULL_DRIVE:
            note = f"extrapolated from a command of {reached:.2f}; {entry.note}"
            entry = entry._replace(source="assumed", note=note)
        draft.store(MAX_SPEED, entry)
    commands = np.concatenate([_drives(run, None) for run in runs])[~wrong]
    plain = commands * (commands @ speeds[~wrong]) / (commands @ commands) - speeds[~wrong]
    return rms(errors[~wrong]), rms(plain) / float(top_speed)


def infer_speeds(runs: Sequence[RotorRun], draft: VehicleDraft) -> list[RotorRun]:
    """Give each run without a tachometer the speeds that its thrust needs.

    Such data shows only the thrust at each command, so the thrust coefficient is assumed.
    """
    unmeasured = [run for run in runs if not run.has_tachometer]
    for run in unmeasured:
        if run.airspeed.any() or not _driven([run]):
            raise InputError(
                f"{run.label}: has no rotor speed, and so needs a thrust in still air at 3 or more "
                "different commands"
            )
    if not unmeasured:
        return list(runs)

    def with_speeds(coefficient: float) -> list[RotorRun]:
        return [
            run if run.has_tachometer else run._replace(speed=np.sqrt(run.thrust / coefficient))
            for run in runs
        ]

    if draft.is_known(THRUST):
        return with_speeds(draft[THRUST])
    if measured := [run for run in runs if run.has_tachometer]:
        squares = np.concatenate([np.where(r.airspeed, np.nan, r.speed**2) for r in measured])
        coefficient = robust.robust_ratio(np.concatenate([r.thrust for r in measured]), squares)
        if not coefficient > 0:
            raise InputError(
                f"{unmeasured[0].label}: has no rotor speed; add a static test that has"
            )
        return with_speeds(coefficient)
    trial = _driven(with_speeds(draft[THRUST]))
    voltage = draft[VOLTAGE] if draft.is_known(VOLTAGE) else _loaded_voltage(trial)
    _, motor = _solve(trial, draft, _priors(trial, draft, voltage), voltage)
    _assume_thrust_coefficient(draft, draft[THRUST] * motor.max_speed**2, unmeasured[0].label)
    return with_speeds(draft[THRUST])


def _assume_thrust_coefficient(draft: VehicleDraft, full_thrust: float, label: str) -> None:
    base = draft.base
    if draft.is_known(MAX_SPEED):
        coefficient, origin = full_thrust / draft[MAX_SPEED] ** 2, "from --max-speed"
    else:
        if not draft.is_known(RADIUS):
            scale = math.sqrt(full_thrust / base.rotor_thrust())
            if not same_size(scale):
                draft.assume(RADIUS, base.rotor.radius * scale, "for the base's thrust per area")
            warn(f"{label}: has no rotor speed to show the rotor's size; give --radius")
        coefficient = base.rotor.thrust_coefficient * (draft[RADIUS] / base.rotor.radius) ** 4
        origin = "the base's CT"
    note = f"no rotor speed was measured; {origin}"
    draft.store(THRUST, draft.entry(THRUST)._replace(value=coefficient, note=note))
    draft.hold(THRUST)


def _driven(runs: Sequence[RotorRun]) -> list[RotorRun]:
    """Return the rows in still air with a command, if they have 3 or more different ones."""
    driven = [
        run.rows((_drives(run, 1.0) > 0) & (run.airspeed == 0))
        for run in runs
        if run.command is not None
    ]
    driven = [run for run in driven if len(run.speed)]
    commands = {command for run in driven for command in _drives(run, None).tolist()}
    return driven if len(commands) >= 3 else []


def _drives(run: RotorRun, rated_voltage: float | None) -> Floats:
    """Return the commands, times the voltage over `rated_voltage` if both are known."""
    assert run.command is not None
    if run.voltage is None or not rated_voltage:
        return run.command
    return run.command * run.voltage / rated_voltage


def _loaded_voltage(runs: Sequence[RotorRun]) -> float | None:
    """Return the usual voltage in the fastest fifth of the rows, or None if none was measured."""
    rows = [np.column_stack([run.speed, run.voltage]) for run in runs if run.voltage is not None]
    if not rows:
        return None
    speed, voltage = np.concatenate(rows).T
    return float(f"{np.median(voltage[speed >= np.percentile(speed, 80)]):.3g}")


def _priors(runs: Sequence[RotorRun], draft: VehicleDraft, volts: float | None) -> dict[str, Prior]:
    speeds = np.concatenate([run.speed for run in runs])
    top = robust.robust_ratio(speeds, np.concatenate([_drives(run, volts) for run in runs]))
    return {
        MAX_SPEED: Prior(top, top / 2, top / 4, tolerance=0.05 * top, always=True),
        "motor.curvature": Prior(draft["motor.curvature"], 0.7, 0.0, 1.0),
        "motor.dead_band": Prior(draft["motor.dead_band"], 0.3, -0.9, 0.9),
    }


def _solve(
    runs: Sequence[RotorRun], draft: VehicleDraft, priors: dict[str, Prior], voltage: float | None
) -> tuple[Solution, MotorConfig]:
    runs = [run.decimated(_MAX_ROWS) for run in runs]
    speeds = np.concatenate([run.speed for run in runs])
    top_speed = np.percentile(speeds, 95, method="lower")
    start = draft.vehicle({}).motor.model_copy(update={"voltage": voltage})

    def motor(values: Mapping[str, float]) -> MotorConfig:
        return start.model_copy(update={k.removeprefix("motor."): v for k, v in values.items()})

    def residuals(values: Mapping[str, float]) -> list[Floats]:
        trial = motor(values)
        return [
            (np.concatenate([predicted_speeds(trial, run) for run in runs]) - speeds) / top_speed
        ]

    solution = solve(priors, residuals, [file_index([len(run.speed) for run in runs])])
    return solution, motor(solution.values)


def _refuse_curve(runs: Sequence[RotorRun], error: float) -> None:
    problem = f"{runs[0].label}: no throttle curve fits within {_MAX_ERROR:.0%} ({error:.0%})"
    advice = "check the command's scale, --max-speed, and that the rotor had time to settle"
    if not all(run.has_tachometer for run in runs):
        raise InputError(f"{problem}; {advice}")
    warn(f"{problem}, so the commands are not used; {advice}")
