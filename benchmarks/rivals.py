"""The simpler models that a user could fit instead of rotorloop's, for validate.py."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from rotorloop.analysis.fit.bench.runs import RotorRun
from rotorloop.analysis.fit.records import FlightRecord
from rotorloop.analysis.fit.sizing import GRAVITY
from rotorloop.analysis.fit.solver import Prior, file_index, solve
from rotorloop.geometry.vector import Floats

MAX_ROWS = 4000  # of all flights together
OFFSET_PRIOR = Prior(0.0, 0.03, -math.inf)  # m
X, Y, Z = np.eye(3)
X_FRAME_SIGNS = np.array([[-1, -1, -1], [1, 1, -1], [1, -1, 1], [-1, 1, 1]])  # roll, pitch, yaw

Filter = Callable[[Floats], Floats]


class PolynomialRotor(NamedTuple):
    """Thrust and power coefficients as polynomials of the advance ratio."""

    # (degree + 1, 2) ascending, of thrust and torque over speed^2 against airspeed / speed. These
    # differ from CT, CP and J only by constant factors.
    coefficients: Floats

    def residuals(self, run: RotorRun) -> Floats:
        """Return the predicted minus the measured thrust and torque, over speed^2: (n, 2)."""
        predicted = polynomial.polyval(run.airspeed / run.speed, self.coefficients).T
        return predicted - _load_coefficients(run)


def fit_polynomials(runs: Sequence[RotorRun], degree: int) -> PolynomialRotor:
    """Fit the polynomials by least squares, with equal weight on each row."""
    advance = np.concatenate([run.airspeed / run.speed for run in runs])
    measured = np.concatenate([_load_coefficients(run) for run in runs])
    return PolynomialRotor(polynomial.polyfit(advance, measured, degree))


def _load_coefficients(run: RotorRun) -> Floats:
    return np.column_stack([run.thrust, run.torque]) / run.speed[:, None] ** 2


class LumpedModel(NamedTuple):
    """RotorPy's model of the force on a quadrotor, with every rotor at the body's airspeed."""

    mass: float  # kg
    coefficients: Mapping[str, float]  # of the terms of `_force_terms`
    offset: Floats  # m, body; from the centre of mass to the point that was measured

    def residuals(self, record: FlightRecord) -> Floats:
        """Return the predicted minus the measured force: (n, 3) N, body."""
        lever_velocity = np.cross(record.angular_velocity, self.offset)
        lever_acceleration = np.cross(record.angular_acceleration, self.offset)
        lever_acceleration += np.cross(record.angular_velocity, lever_velocity)
        terms = _force_terms(record.airspeed - lever_velocity, record.rotors)
        force = sum(value * terms[name] for name, value in self.coefficients.items())
        return force + self.mass * (lever_acceleration - record.specific_force)


def fit_lumped(
    records: Sequence[FlightRecord], mass: float, *, body_drag: bool, fit_offset: bool
) -> LumpedModel:
    """Fit the lumped model with the solver and the loss of `fit_flights`."""
    stride = math.ceil(sum(record.airborne.sum() for record in records) / MAX_ROWS)
    decimated = [record.rows(np.flatnonzero(record.airborne)[::stride]) for record in records]
    weight = mass * GRAVITY
    terms = _force_terms(
        np.concatenate([record.airspeed for record in decimated]),
        np.concatenate([record.rotors for record in decimated]),
    )
    # The priors are wide: one standard deviation of any term would carry the vehicle, at its peak.
    priors = {
        name: Prior(0.0, weight / np.abs(term).max())
        for name, term in terms.items()
        if body_drag or not name.startswith("body_drag")
    }
    hover_thrust = weight / np.median(terms["thrust"][:, 2])
    priors["thrust"] = Prior(hover_thrust, hover_thrust)
    offset_priors = dict.fromkeys("xyz", OFFSET_PRIOR) if fit_offset else {}

    def model(values: Mapping[str, float]) -> LumpedModel:
        coefficients = {name: values.get(name, prior.mean) for name, prior in priors.items()}
        return LumpedModel(mass, coefficients, np.array([values.get(axis, 0.0) for axis in "xyz"]))

    def residuals(values: Mapping[str, float]) -> list[Floats]:
        trial = model(values)
        return list(np.concatenate([trial.residuals(record) for record in decimated]).T / weight)

    files = [file_index([len(record.t) for record in decimated])] * 3
    return model(solve(priors | offset_priors, residuals, files).values)


class LumpedTurns(NamedTuple):
    """A lumped model of the angular acceleration about each axis of an X frame.

    Its terms are the rotors' moment, in yaw the reaction to their acceleration, a constant trim,
    and the moment of their drag and flapping, which RotorPy has in proportion to the airspeed.
    """

    coefficients: list[Floats]  # for each axis, of the columns of `_turn_terms`

    def residuals(self, record: FlightRecord) -> Floats:
        """Return the predicted minus the measured angular acceleration: (n, 3) rad/s^2."""
        terms = _turn_terms(record)
        predicted = [np.hstack(terms[i]) @ self.coefficients[i] for i in range(3)]
        return np.column_stack(predicted) - record.angular_acceleration


def fit_lumped_turns(record: FlightRecord, bands: Sequence[Filter] | None) -> LumpedTurns:
    """Fit the rotors' terms in each axis's band, as `fit_flights` does, and then the slow terms.

    Without `bands` it is plain least squares, which feedback biases towards a large inertia.
    """
    coefficients = []
    for i, (rotors, slow) in enumerate(_turn_terms(record)):
        measured = record.angular_acceleration[:, i]
        if bands is None:
            coefficients.append(_least_squares(np.hstack([rotors, slow]), measured))
        else:
            gains = _least_squares(bands[i](rotors), bands[i](measured))
            coefficients.append(np.r_[gains, _least_squares(slow, measured - rotors @ gains)])
    return LumpedTurns(coefficients)


def _least_squares(terms: Floats, measured: Floats) -> Floats:
    sizes = np.linalg.norm(terms, axis=0)
    return np.linalg.lstsq(terms / sizes, measured)[0] / sizes


def _turn_terms(record: FlightRecord) -> list[tuple[Floats, Floats]]:
    """Return for each axis the terms of the rotors' speeds, and the slow ones."""
    moments = record.rotors**2 @ X_FRAME_SIGNS
    reaction = np.gradient(record.rotors @ X_FRAME_SIGNS[:, 2], record.t)
    drag = record.rotors.sum(axis=1, keepdims=True) * record.airspeed
    trim = np.ones((len(record.t), 1))
    return [
        (moments[:, [0]], np.c_[trim, drag[:, 1]]),
        (moments[:, [1]], np.c_[trim, drag[:, 0]]),
        (np.c_[moments[:, 2], reaction], trim),
    ]


def _force_terms(airspeed: Floats, rotors: Floats) -> dict[str, Floats]:
    """Return each term of the force for a coefficient of 1: (n, 3), body."""
    rotor_drag = -rotors.sum(axis=1, keepdims=True) * airspeed
    body_drag = -np.linalg.norm(airspeed, axis=1, keepdims=True) * airspeed
    return {
        "thrust": np.outer(np.sum(rotors**2, axis=1), Z),
        "rotor_drag": rotor_drag * (X + Y),
        "inflow": rotor_drag * Z,
        "translational_lift": np.outer(4 * np.sum(airspeed[:, :2] ** 2, axis=1), Z),
        "body_drag.x": body_drag * X,
        "body_drag.y": body_drag * Y,
        "body_drag.z": body_drag * Z,
    }
