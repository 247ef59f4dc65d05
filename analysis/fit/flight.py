"""Fits thrust and drag to the forces on a vehicle in flight."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rotorloop.analysis.fit.draft import RADIUS, THRUST, Draft
from rotorloop.analysis.fit.forces import airframe_forces
from rotorloop.analysis.fit.records import FlightRecord
from rotorloop.analysis.fit.rotor import lift_slope
from rotorloop.analysis.fit.sizing import GRAVITY, size_body, size_rotor
from rotorloop.analysis.fit.solver import Unknown, solve
from rotorloop.geometry.vector import Floats
from rotorloop.plant.build import build_airframe
from rotorloop.scenario.errors import InputError, InputWarning
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.vehicle import SEA_LEVEL_DENSITY

_MOST_ROWS = 4000  # of all flights together, while fitting
_OFFSET = ("offset.x", "offset.y", "offset.z")
_LEAST_AIRSPEED = 0.5  # m/s; below it, noise in the velocity would pass for a lack of drag
_SPEED_OF_SOUND = 340.0  # m/s


class FlightFit(NamedTuple):
    scenario: Scenario  # with the fitted vehicle as its plant
    offset: Floats  # m, body; from the centre of mass to the point that was measured
    plain: float  # N s^2; k of k w^2, in the flights' air

    def measured(self, record: FlightRecord) -> Floats:
        return self.scenario.plant.vehicle.mass * record.specific_force

    def forces(self, record: FlightRecord) -> Floats:
        """(n, 3) N: the mass times the specific force that the measured point should feel."""
        circling = np.cross(record.angular_velocity, self.offset)
        at_centre = record._replace(airspeed=record.airspeed - circling)
        swing = np.cross(record.angular_acceleration, self.offset)
        swing += np.cross(record.angular_velocity, circling)
        forces = airframe_forces(build_airframe(self.scenario), at_centre)
        return forces + self.scenario.plant.vehicle.mass * swing

    def plain_forces(self, record: FlightRecord) -> Floats:
        return np.outer(self.plain * np.sum(record.rotors**2, axis=1), [0.0, 0.0, 1.0])

    def misses(self, record: FlightRecord, plain: bool = False) -> Floats:
        forces = self.plain_forces(record) if plain else self.forces(record)
        return forces - self.measured(record)


def fit_flights(
    records: Sequence[FlightRecord],
    draft: Draft,
    air_density: float | None = None,
    offset: bool = True,
) -> FlightFit:
    """Completes `draft`. With `offset`, the measured point need not be the centre of mass."""
    density = _take_facts(records, draft, air_density)
    stride = math.ceil(sum(record.airborne.sum() for record in records) / _MOST_ROWS)
    thinned = [record.rows(np.flatnonzero(record.airborne)[::stride]) for record in records]
    effort = np.concatenate([np.sum(record.rotors**2, axis=1) for record in thinned])
    lift = np.concatenate([record.specific_force[:, 2] for record in thinned])
    plain = draft["mass"] * float(lift @ effort / (effort @ effort))
    if not plain > 0:
        raise InputError(
            f"{records[0].label}: shows no thrust along the body's z; check its frames"
        )
    size_rotor(draft, plain * SEA_LEVEL_DENSITY / density)

    unknowns = draft.open_of(_unknowns(draft))
    levers = dict.fromkeys(_OFFSET * offset, Unknown(0.0, draft["arm"] / 5, -math.inf))
    world = draft.scenario.world.model_copy(update={"air_density": density})

    def model(values: Mapping[str, float]) -> FlightFit:
        vehicle = draft.vehicle({name: values[name] for name in values.keys() - levers.keys()})
        plant = draft.scenario.plant.model_copy(update={"vehicle": vehicle})
        scenario = draft.scenario.model_copy(update={"plant": plant, "world": world})
        return FlightFit(scenario, np.array([values.get(name, 0.0) for name in _OFFSET]), plain)

    def misses(values: Mapping[str, float]) -> list[Floats]:
        trial = model(values)
        newtons = np.concatenate([trial.misses(record) for record in thinned])
        return list(newtons.T / (draft["mass"] * GRAVITY))

    airspeed = np.linalg.norm(np.concatenate([record.airspeed for record in thinned]), axis=1)
    moves = np.percentile(airspeed, 98) > _LEAST_AIRSPEED
    felt = {name: it for name, it in unknowns.items() if moves or name == THRUST}
    estimates = solve(felt | levers, misses)
    draft.adopt(unknowns, {name: it for name, it in estimates.items() if name in unknowns})
    top_speed = max(float(np.percentile(record.rotors, 99.9)) for record in thinned)
    if top_speed * draft[RADIUS] > _SPEED_OF_SOUND:
        message = "the blades' tips pass the speed of sound; if speeds are in RPM, say rotor_1[rpm]"
        warnings.warn(message, InputWarning, stacklevel=2)
    size_body(draft, top_speed, is_limit=False)
    return model({name: it.value for name, it in estimates.items() if name in levers})


def _take_facts(records: Sequence[FlightRecord], draft: Draft, air_density: float | None) -> float:
    """Puts what logs state into `draft`, and returns the air's density."""
    stating = [record for record in records if record.facts]
    for record in stating:
        if record.facts != stating[0].facts:
            raise InputError(
                f"{record.label}: has another mass, radius or air density than {stating[0].label}; "
                "fit them apart"
            )
        for name in ("mass", RADIUS):
            draft.measure(name, record.facts[name], "from the log")
    if not draft.knows("mass"):
        draft.hold("mass")
        message = (
            f"a flight shows only force over mass, and the base's {draft['mass']:g} kg is assumed; "
            "give --mass"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    return air_density or (stating[0].facts["air_density"] if stating else SEA_LEVEL_DENSITY)


def _unknowns(draft: Draft) -> dict[str, Unknown]:
    thrust, radius = draft[THRUST], draft[RADIUS]
    disc = math.pi * radius**2
    return {
        THRUST: Unknown(thrust, thrust, thrust / 4),
        "rotor.lift_slope": lift_slope(draft),
        "rotor.drag": Unknown(draft["rotor.drag"], 0.1 * SEA_LEVEL_DENSITY * disc * radius),
        "rotor.interference": Unknown(draft["rotor.interference"], 2.0, -0.9, 10.0),
        **{f"drag_area.{i}": Unknown(area, disc) for i, area in enumerate(draft["drag_area"])},
        "descent_area": Unknown(draft["descent_area"], disc),
    }
