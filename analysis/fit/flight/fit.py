"""Fits thrust and drag to the forces on a vehicle in flight."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rotorloop.analysis.fit.draft import RADIUS, THRUST, VehicleDraft
from rotorloop.analysis.fit.forces import airframe_forces
from rotorloop.analysis.fit.records import FlightRecord
from rotorloop.analysis.fit.rotor import lift_slope_prior
from rotorloop.analysis.fit.sizing import GRAVITY, size_body, size_rotor
from rotorloop.analysis.fit.solver import Prior, file_index, solve
from rotorloop.geometry.vector import Floats
from rotorloop.plant.build import build_airframe
from rotorloop.scenario.errors import InputError, InputWarning
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.vehicle import SEA_LEVEL_DENSITY

_MAX_ROWS = 4000  # of all flights together; they are decimated to this for the fit
_OFFSET_NAMES = ("offset.x", "offset.y", "offset.z")
_MIN_AIRSPEED = 0.5  # m/s; below it, noise in the velocity would look like a lack of drag
_SPEED_OF_SOUND = 340.0  # m/s


class FlightFit(NamedTuple):
    """A vehicle fitted to flights, and the quadratic model k w^2 to compare it with."""

    scenario: Scenario  # with the fitted vehicle as its plant
    offset: Floats  # m, body; from the centre of mass to the point that was measured
    quadratic_coefficient: float  # N s^2; k of k w^2, at the flights' air density

    def measured(self, record: FlightRecord) -> Floats:
        """Return the mass times the measured specific force: (n, 3) N, body."""
        return self.scenario.plant.vehicle.mass * record.specific_force

    def forces(self, record: FlightRecord) -> Floats:
        """Return the mass times the specific force predicted at the measured point: (n, 3) N."""
        lever_velocity = np.cross(record.angular_velocity, self.offset)
        at_centre = record._replace(airspeed=record.airspeed - lever_velocity)
        lever_acceleration = np.cross(record.angular_acceleration, self.offset)
        lever_acceleration += np.cross(record.angular_velocity, lever_velocity)
        forces = airframe_forces(build_airframe(self.scenario), at_centre)
        return forces + self.scenario.plant.vehicle.mass * lever_acceleration

    def quadratic_forces(self, record: FlightRecord) -> Floats:
        """Return the force that the quadratic model predicts: (n, 3) N, body."""
        thrust = self.quadratic_coefficient * np.sum(record.rotors**2, axis=1)
        return np.outer(thrust, [0.0, 0.0, 1.0])

    def residuals(self, record: FlightRecord, quadratic: bool = False) -> Floats:
        """Return the predicted minus the measured force, of the fit or of the quadratic model."""
        forces = self.quadratic_forces(record) if quadratic else self.forces(record)
        return forces - self.measured(record)


def fit_flights(
    records: Sequence[FlightRecord],
    draft: VehicleDraft,
    air_density: float | None = None,
    fit_offset: bool = True,
) -> FlightFit:
    """Fit the vehicle to the flights, and complete `draft` with the result.

    With `fit_offset`, the offset of the measured point from the centre of mass is estimated too.
    """
    density = _read_metadata(records, draft, air_density)
    stride = math.ceil(sum(record.airborne.sum() for record in records) / _MAX_ROWS)
    decimated = [record.rows(np.flatnonzero(record.airborne)[::stride]) for record in records]
    squared_speeds = np.concatenate([np.sum(record.rotors**2, axis=1) for record in decimated])
    lift = np.concatenate([record.specific_force[:, 2] for record in decimated])
    quadratic_coefficient = draft["mass"] * float(
        lift @ squared_speeds / (squared_speeds @ squared_speeds)
    )
    if not quadratic_coefficient > 0:
        raise InputError(
            f"{records[0].label}: shows no thrust along the body's z; check its frames"
        )
    size_rotor(draft, quadratic_coefficient * SEA_LEVEL_DENSITY / density)

    priors = draft.free_parameters(_priors(draft))
    offset_prior = Prior(0.0, draft.reach / 5, -math.inf)
    offset_priors = dict.fromkeys(_OFFSET_NAMES, offset_prior) if fit_offset else {}
    world = draft.scenario.world.model_copy(update={"air_density": density})

    def model(values: Mapping[str, float]) -> FlightFit:
        vehicle_keys = values.keys() - offset_priors.keys()
        vehicle = draft.vehicle({name: values[name] for name in vehicle_keys})
        plant = draft.scenario.plant.model_copy(update={"vehicle": vehicle})
        scenario = draft.scenario.model_copy(update={"plant": plant, "world": world})
        offset = np.array([values.get(name, 0.0) for name in _OFFSET_NAMES])
        return FlightFit(scenario, offset, quadratic_coefficient)

    def residuals(values: Mapping[str, float]) -> list[Floats]:
        trial = model(values)
        force_residuals = np.concatenate([trial.residuals(record) for record in decimated])
        return list(force_residuals.T / (draft["mass"] * GRAVITY))

    airspeed = np.linalg.norm(np.concatenate([record.airspeed for record in decimated]), axis=1)
    has_airspeed = np.percentile(airspeed, 98) > _MIN_AIRSPEED
    excited = {name: prior for name, prior in priors.items() if has_airspeed or name == THRUST}
    files = [file_index([len(record.t) for record in decimated])] * 3
    solution = solve(excited | offset_priors, residuals, files)
    estimates = solution.estimates
    draft.store_estimates(priors, solution)
    top_speed = max(float(np.percentile(record.rotors, 99.9)) for record in decimated)
    if top_speed * draft[RADIUS] > _SPEED_OF_SOUND:
        message = "the blades' tips pass the speed of sound; if speeds are in RPM, say rotor_1[rpm]"
        warnings.warn(message, InputWarning, stacklevel=2)
    size_body(draft, top_speed, is_limit=False)
    return model({name: estimates[name].value for name in estimates if name in offset_priors})


def _read_metadata(
    records: Sequence[FlightRecord], draft: VehicleDraft, air_density: float | None
) -> float:
    """Copy the parameters that the logs state into `draft`, and return the air density."""
    with_metadata = [record for record in records if record.metadata]
    for record in with_metadata:
        if record.metadata != with_metadata[0].metadata:
            raise InputError(
                f"{record.label}: has another mass, radius or air density than "
                f"{with_metadata[0].label}; fit them apart"
            )
        for name in ("mass", RADIUS):
            draft.measure(name, record.metadata[name], "from the log")
    if not draft.is_known("mass"):
        draft.hold("mass")
        message = (
            f"a flight shows only force over mass, and the base's {draft['mass']:g} kg is assumed; "
            "give --mass"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    return air_density or (
        with_metadata[0].metadata["air_density"] if with_metadata else SEA_LEVEL_DENSITY
    )


def _priors(draft: VehicleDraft) -> dict[str, Prior]:
    thrust, radius = draft[THRUST], draft[RADIUS]
    disc_area = math.pi * radius**2
    return {
        THRUST: Prior(thrust, thrust, thrust / 4),
        "rotor.lift_slope": lift_slope_prior(draft),
        "rotor.drag": Prior(draft["rotor.drag"], 0.1 * SEA_LEVEL_DENSITY * disc_area * radius),
        "rotor.interference": Prior(draft["rotor.interference"], 2.0, -0.9, 10.0),
        **{f"drag_area.{i}": Prior(area, disc_area) for i, area in enumerate(draft["drag_area"])},
        "descent_area": Prior(draft["descent_area"], disc_area),
    }
