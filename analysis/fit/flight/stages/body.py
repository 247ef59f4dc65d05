"""Fits the forces and the angular accelerations that the IMU measured."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rotorloop.analysis.fit.draft import (
    IMU_POSITION,
    RADIUS,
    THRUST,
    TORQUE,
    VehicleDraft,
)
from rotorloop.analysis.fit.flight.excitation import Excitation
from rotorloop.analysis.fit.flight.model import FlightModel, Readings, delay_name, filter_delay
from rotorloop.analysis.fit.flight.sampling import SampledFlight
from rotorloop.analysis.fit.flight.stages.channels import Channels, as_keys, is_significant, pooled
from rotorloop.analysis.fit.flight.stages.moments import FLATNESS, HEIGHT, MomentParameters
from rotorloop.analysis.fit.flight.stages.motors import (
    LAG,
    LAG_RATIO,
    MotorParameters,
    solve_with_lags,
)
from rotorloop.analysis.fit.rotor import lift_slope_prior
from rotorloop.analysis.fit.sizing import GRAVITY
from rotorloop.analysis.fit.solver import Prior, Solution
from rotorloop.geometry.masks import Mask
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.vehicle import SEA_LEVEL_DENSITY

LIFT_SLOPE, INTERFERENCE = "rotor.lift_slope", "rotor.interference"
_ROTOR_DRAG = "rotor.drag"
_OFFSET = ("offset.0", "offset.1", "offset.2")
_MIN_AIRSPEED = 0.5  # m/s; below it, noise in the velocity would look like a lack of drag
_MIN_WIND = 1.0  # m/s; an accelerometer's bias looks like a wind up to this
_OFFSET_BANDWIDTH = 4.0  # Hz; a slower log does not show the sensor's lever arm
# Of the lag itself. A lag that the forces show as well as this stays with their curve.
_MAX_LAG_DEVIATION = 0.1
# The rotors' aerodynamics take up the model's other errors, which differ from flight to flight. So
# they count as fitted only with a standard deviation below these.
_MAX_INTERFERENCE_DEVIATION, _MAX_RELATIVE_DEVIATION = 0.1, 0.2
_FORCE_SIZE = 2.0  # weights; the typical size of a force, against which a glitch is judged
_DRIFT = 0.5  # Hz; slower errors of thrust from commands are the battery's, or a climb's
_UNKNOWN_DRAG = 2.0  # Hz; without a velocity, slower forces across the thrust cannot be explained


class BodyOptions(NamedTuple):
    """What the fit to the IMU may change."""

    force_motor_priors: Mapping[str, Prior]
    moment_motor_priors: Mapping[str, Prior]
    fits_thrust: bool  # if not, the motors' speed sets the thrust
    fits_offset: bool
    start: Mapping[str, float]


def has_airspeed(flights: Sequence[SampledFlight]) -> bool:
    """True if the flights are fast enough through the air to show anything of its forces."""
    speeds = np.linalg.norm(pooled(flights, lambda flight: flight.airspeed), axis=1)
    return bool(np.percentile(speeds, 98) > _MIN_AIRSPEED)


class BodyFit:
    """The fit to the IMU: first the forces alone, and then the moments as well.

    Only the forces have a known scale, the mass. So they alone decide the throttle curve and the
    rotors' aerodynamics, which the moments could trade against the inertia.
    """

    def __init__(
        self,
        flights: Sequence[SampledFlight],
        draft: VehicleDraft,
        motors: MotorParameters | None,
        options: BodyOptions,
        model_with: Callable[[Mapping[str, float]], FlightModel],
    ) -> None:
        self.flights, self.draft, self.motors, self.options = flights, draft, motors, options
        self._model_with = model_with
        self._in_airflow = has_airspeed(flights)
        self._air = draft.free_parameters(_air_priors(draft, options.fits_thrust))
        self._offset = _offset_priors(flights, draft) if options.fits_offset else {}
        self._delays = _delay_priors(flights)
        given_winds = model_with({}).winds
        self._winds = {
            record.label: (f"wind.{i}.east", f"wind.{i}.north")
            for i, record in enumerate(flight.record for flight in flights)
            if record.velocity is not None and not record.wind_is_true
            if record.label not in given_winds
        }
        self._moments: MomentParameters | None = None
        self.solution = Solution({}, {}, [])  # of all stages; the later estimate counts
        self.outliers: list[Mask] = []  # for each flight, the samples whose force is a glitch

    def fit_forces(self) -> None:
        shows_offset = max(flight.bandwidth for flight in self.flights) >= _OFFSET_BANDWIDTH
        wind = Prior(0.0, 5.0, -30.0, 30.0, always=True)
        priors = {
            **{name: p for name, p in self._air.items() if self._in_airflow or name == THRUST},
            **self.options.force_motor_priors,
            **(self._offset if shows_offset else {}),
            **self._delays,
            **{name: wind for pair in self._winds.values() for name in pair},
        }
        self.outliers = self._solve(priors, self._channels)
        calm = [p for p in self._winds.values() if not is_significant(self.solution, p, _MIN_WIND)]
        if names := [name for pair in calm for name in pair]:
            self._forget(names)
            priors = {name: prior for name, prior in priors.items() if name not in names}
            self.outliers = self._solve(priors, self._channels)

    def fit_moments(self, excitation: Excitation) -> None:
        moments = MomentParameters(self.draft, self.flights, excitation, self._in_airflow)
        self._moments = moments
        self._fit_balance(moments)
        if not moments.axes:
            return
        priors = moments.turn_priors | self._delays
        lag = self.solution.estimates.get(LAG)
        if not lag or lag.standard_deviation > _MAX_LAG_DEVIATION * lag.value:
            priors |= self.options.moment_motor_priors
        # The blades' profile drag, which the torque shows, is a part of the rotors' drag.
        if TORQUE in priors and _ROTOR_DRAG in self.solution.estimates:
            priors[_ROTOR_DRAG] = self._air[_ROTOR_DRAG]
        self._solve(priors, self._channels)
        if FLATNESS in priors and self.solution.is_at_bound(FLATNESS, priors[FLATNESS]):
            is_flat = self.solution.values[FLATNESS] > priors[FLATNESS].mean
            if not is_flat:  # no quadrotor is so tall, and the torque would be as wrong
                self._forget([FLATNESS])
                self._solve({n: p for n, p in priors.items() if n != FLATNESS}, self._channels)
        self._fit_balance(moments)

    def _fit_balance(self, moments: MomentParameters) -> None:
        """Fit the centre of mass to the slow moments alone, so that the vehicle is in trim."""

        def channels(trial: Mapping[str, float]) -> Iterator[dict[str, Floats]]:
            model = self.model(trial)
            return (moments.balance(flight, model) for flight in moments.balanced)

        priors = moments.balance_priors
        if priors:
            self._solve(priors, channels)
        # The height can be far off, and the rest does not need it.
        if HEIGHT in priors and not self.solution.is_fitted(HEIGHT, priors[HEIGHT]):
            moments.is_height_at_bound = self.solution.is_at_bound(HEIGHT, priors[HEIGHT])
            if moments.is_height_at_bound or HEIGHT in self.solution.unsteady:
                self._forget([HEIGHT])
                self._solve({name: p for name, p in priors.items() if name != HEIGHT}, channels)

    def store(self) -> None:
        """Store the vehicle's keys in the draft."""
        draft, solution, offset = self.draft, self.solution, self.model().offset
        assert self._moments
        self._moments.store(solution, self._air)
        for name in (LIFT_SLOPE, INTERFERENCE, _ROTOR_DRAG):
            if name in solution.estimates and name not in solution.unsteady:
                value, deviation = solution.estimates[name]
                allowed = (
                    _MAX_INTERFERENCE_DEVIATION
                    if name == INTERFERENCE
                    else _MAX_RELATIVE_DEVIATION * value
                )
                if deviation > allowed:
                    draft.mark_assumed(name, f"unsure: {draft.entry(name).note}")
        if self.motors:
            priors = {**self.options.force_motor_priors, **self.options.moment_motor_priors}
            self.motors.store(priors, solution)
        if self._offset and any("specific_force" in f.record.samples for f in self.flights):
            keys = {f"{IMU_POSITION}.{i}": (name, 1.0) for i, name in enumerate(_OFFSET)}
            priors, found = as_keys(self._offset, solution, keys)
            for key, centre in zip(keys, draft["center_of_mass"], strict=True):
                if key in found.unsteady:  # the range is of the offset, and the key is a position
                    low, high = found.unsteady[key]
                    found.unsteady[key] = low + centre, high + centre
            draft.store_estimates(priors, found)
            if offset.any():
                position = offset + draft["center_of_mass"]
                draft.store(IMU_POSITION, draft.entry(IMU_POSITION)._replace(value=position))

    def model(self, trial: Mapping[str, float] = {}) -> FlightModel:
        """Return the model with the estimates so far, and `trial` in their place."""
        values = {**self.solution.values, **trial}
        changes = {name: values[name] for name in self._air if name in values}
        changes |= self._moments.changes(values) if self._moments else {}
        changes |= self.motors.changes(values) if self.motors else {}
        model = self._model_with(changes)
        offset = [values.get(name, prior.mean) for name, prior in self._offset.items()]
        if self.draft.is_known(IMU_POSITION):
            offset = list(model.vehicle.lever_arm(self.draft[IMU_POSITION]))
        winds = {
            label: np.array([values[name] for name in pair])
            for label, pair in self._winds.items()
            if pair[0] in values
        }
        return model._replace(
            offset=np.array(offset or [0.0] * 3),
            delays={name: values[name] for name in self._delays if name in values},
            winds={**model.winds, **winds},
        )

    def _solve(self, priors: Mapping[str, Prior], channels: Channels) -> list[Mask]:
        """Add a stage to the solution, and return each flight's glitches of force."""
        start = {**self.options.start, **self.solution.values}
        self._forget([*priors, *([LAG_RATIO] if LAG in priors else [])])
        solution, outliers = solve_with_lags(priors, channels, start)
        self.solution.estimates.update(solution.estimates)
        self.solution.unsteady.update(solution.unsteady)
        return [
            np.any([mask for name, mask in each.items() if name.startswith("force")], axis=0)
            for each in outliers
        ]

    def _forget(self, names: Sequence[str]) -> None:
        for name in names:
            self.solution.estimates.pop(name, None)
            self.solution.unsteady.pop(name, None)

    def _channels(self, trial: Mapping[str, float]) -> Iterator[dict[str, Floats]]:
        model = self.model(trial)
        force_size = _FORCE_SIZE * model.vehicle.mass * GRAVITY
        for flight in self.flights:
            readings = model.respond(flight)
            level: dict[str, Floats] = {}
            if flight.input == "commands":
                level, readings = _split_level(flight, readings)
            forces = _force_channels(flight, readings) | level
            moments = self._moments.turns(flight, readings) if self._moments else {}
            yield {name: error / force_size for name, error in forces.items()} | moments


def _split_level(flight: SampledFlight, readings: Readings) -> tuple[dict[str, Floats], Readings]:
    """Return the slow error of the thrust, and the readings scaled to the measured mean thrust.

    The other errors then gain nothing from a vehicle that would not hover, and do not suffer from a
    battery that is fuller in one flight than in another.
    """
    thrust, measured = readings.force[:, 2], readings.measured_force[:, 2]
    scale = measured.mean() / max(thrust.mean(), 1e-3 * abs(measured.mean()))
    slow = thrust - measured - flight.fast_part(thrust - measured, _DRIFT)
    return {"level": slow}, readings._replace(
        force=scale * readings.force, angular_acceleration=scale * readings.angular_acceleration
    )


def _force_channels(flight: SampledFlight, readings: Readings) -> dict[str, Floats]:
    """Return the error of the force along each axis, without the slow part that cannot be known."""
    error = readings.force - readings.measured_force
    if not flight.has_velocity:
        error[:, :2] = flight.fast_part(error[:, :2], _UNKNOWN_DRAG)
    if flight.input == "commands":
        error[:, 2] = flight.fast_part(error[:, 2], _DRIFT)
    kind = f"{flight.input}, {flight.has_velocity}, {flight.is_fast}"
    return {f"force {axis}, {kind}": error[:, i] for i, axis in enumerate("xyz")}


def _air_priors(draft: VehicleDraft, fits_thrust: bool) -> dict[str, Prior]:
    thrust, radius = draft[THRUST], draft[RADIUS]
    disc_area = math.pi * radius**2
    return {
        **({THRUST: Prior(thrust, thrust, thrust / 4)} if fits_thrust else {}),
        LIFT_SLOPE: lift_slope_prior(draft),
        _ROTOR_DRAG: Prior(draft[_ROTOR_DRAG], 0.1 * SEA_LEVEL_DENSITY * disc_area * radius),
        INTERFERENCE: Prior(draft[INTERFERENCE], 2.0, -0.9, 10.0),
        **{f"drag_area.{i}": Prior(area, disc_area) for i, area in enumerate(draft["drag_area"])},
        "descent_area": Prior(draft["descent_area"], disc_area),
    }


def _offset_priors(flights: Sequence[SampledFlight], draft: VehicleDraft) -> dict[str, Prior]:
    """Return the priors of the vector from the centre of mass to the measured point."""
    records = [flight.record for flight in flights if not flight.record.wind_is_true]
    if draft.is_known(IMU_POSITION) or not records:
        return {}
    stated = [r.stated.imu_position for r in records if r.stated.imu_position is not None]
    means = stated[0] if stated else np.array(draft.imu_offset({}))
    return {
        name: Prior(mean, draft.reach / 5, -math.inf)
        for name, mean in zip(_OFFSET, means.tolist(), strict=True)
    }


def _delay_priors(flights: Sequence[SampledFlight]) -> dict[str, Prior]:
    """Return the priors of the delays from each kind of input to the IMU's readings."""
    priors = {}
    for flight in flights:
        spread = 0.01 if flight.is_fast else 0.05  # s
        for sensor in ("gyro", "accelerometer"):
            mean = filter_delay(flight.record, sensor)
            priors[delay_name(flight, sensor)] = Prior(
                mean, spread, mean - 3 * spread, mean + 4 * spread, always=True
            )
    return priors
