"""Finds out, by plain regression, which motions of the flights the rotors explain.

In a closed loop the controller answers each disturbance, so at low frequencies the rotors' moment
changes while the body hardly turns. A fit would take that for a large inertia. So each axis is
fitted only in the band in which the rotors explain it best, and only if they explain most of it.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rotorloop.analysis.fit.flight.model import FlightModel
from rotorloop.analysis.fit.flight.sampling import SampledFlight
from rotorloop.geometry.vector import Floats

AXIS_NAMES = ("roll", "pitch", "yaw")
MIN_SHARE = 0.6  # of a motion's variance, that the rotors must explain

_BAND_EDGES = (0.5, 1.0, 2.0, 4.0)  # Hz
_THRUST_BAND_EDGE = 0.5  # Hz; slower changes are those of the battery and of the climb rate
_DELAYS = (-0.01, 0.0, 0.01, 0.02)  # s
_MIN_SAMPLES = 60
_MIN_MOTION = 0.02  # rad/s^2 or m/s^2, RMS; any less is rounding


class Evidence(NamedTuple):
    """How well the rotors explain one motion, above a frequency."""

    share: float  # of the motion's variance; 0 if the motion goes the wrong way
    frequency: float  # Hz
    gain: float  # the measured motion over the model's
    size: float  # the motion's RMS
    free_share: float  # the share that the rotors could explain if they were anywhere
    reversed_share: float  # the share that they would explain with the opposite effect
    flights: tuple[SampledFlight, ...] = ()  # those in which the motion is clear

    @property
    def is_clear(self) -> bool:
        return self.share >= MIN_SHARE


NO_EVIDENCE = Evidence(0.0, _BAND_EDGES[-1], 1.0, 1.0, 0.0, 0.0)


class Excitation(NamedTuple):
    """The evidence on the thrust and on each axis."""

    thrust: Evidence
    axes: tuple[Evidence, ...]  # roll, pitch and yaw
    contradiction: str  # how the motion contradicts the vehicle's frame, or empty

    def shows(self, axis: int) -> bool:
        return self.axes[axis].is_clear and not self.contradiction


def find_excitation(model: FlightModel, flights: Sequence[SampledFlight]) -> Excitation:
    vehicle = model.vehicle
    squares = [model.respond(flight).rotors ** 2 for flight in flights]
    thrusts = [vehicle.rotor.thrust_coefficient * each for each in squares]

    def stack(pairs: Sequence[tuple[SampledFlight, Floats]], frequency: float) -> Floats:
        return np.concatenate([flight.fast_part(values, frequency) for flight, values in pairs])

    lifts = [
        stack([(f, f.at(f.specific_force, delay)[:, 2]) for f in flights], _THRUST_BAND_EDGE)
        for delay in _DELAYS
    ]
    inputs = stack(list(zip(flights, thrusts, strict=True)), _THRUST_BAND_EDGE)
    lift = np.ones((4, 1)) / vehicle.mass
    thrust = max(_regress(inputs, lift, motion, _THRUST_BAND_EDGE) for motion in lifts)

    fast = [(f, t) for f, t in zip(flights, thrusts, strict=True) if shows_moments(f)]
    if not fast:
        return Excitation(thrust, (NO_EVIDENCE,) * 3, "")
    gains = vehicle.frame.effectiveness[:, 1:] / np.diag(vehicle.inertia)  # rad/s^2 for 1 N
    # Yaw also has the reaction to the rotors' acceleration, which goes with that of the thrust.
    with_changes = [(f, np.hstack([t, _derivative(f, t)])) for f, t in fast]
    effects = [np.kron(np.eye(2, 1 + i // 2), gains[:, [i]]).astype(float) for i in range(3)]
    cases = []
    for frequency in _BAND_EDGES:
        inputs = stack(with_changes, frequency)
        for delay in _DELAYS:
            motion = stack([(f, f.at(f.angular_acceleration, delay)) for f, _ in fast], frequency)
            evidence = [_regress(inputs, effects[i], motion[:, i], frequency) for i in range(3)]
            cases.append(_Case(evidence, inputs, motion))
    axes = []
    ends = np.cumsum([len(flight.t) for flight, _ in fast])[:-1]
    for i in range(3):
        best = max(cases, key=lambda case: case.axes[i].share)
        parts = zip(fast, np.split(best.inputs, ends), np.split(best.motion, ends), strict=True)
        clear = [f for (f, _), x, y in parts if _regress(x, effects[i], y[:, i], 0).is_clear]
        axes.append(best.axes[i]._replace(flights=tuple(clear or [f for f, _ in fast])))
    return Excitation(thrust, tuple(axes), _contradiction(cases, axes, gains))


def shows_moments(flight: SampledFlight) -> bool:
    """True if the flight is logged well enough to compare moments with."""
    return flight.is_fast and flight.has_all_rotors


class _Case(NamedTuple):
    """The regressions in one band, at one delay."""

    axes: list[Evidence]
    inputs: Floats  # (m, 8) the rotors' thrusts in N, and their rates of change
    motion: Floats  # (m, 3) rad/s^2


def _derivative(flight: SampledFlight, samples: Floats) -> Floats:
    return np.asarray(np.gradient(samples, flight.t, axis=0)) if len(samples) > 1 else 0 * samples


def _regress(inputs: Floats, effects: Floats, motion: Floats, frequency: float) -> Evidence:
    """Explain `motion` by a multiple of each column of `inputs @ effects`."""
    size = float(np.sqrt(np.mean(motion**2)))
    if len(motion) < _MIN_SAMPLES or size < _MIN_MOTION:
        return NO_EVIDENCE

    def explain(regressors: Floats) -> tuple[Floats, float]:
        gains = np.asarray(
            np.linalg.lstsq(regressors.T @ regressors, regressors.T @ motion)[0], float
        )
        return gains, float(motion @ (regressors @ gains) / (motion @ motion))

    regressors = inputs @ effects
    gains, share = explain(regressors)
    is_forward = (gains * np.linalg.norm(regressors, axis=0)).sum() > 0
    return Evidence(
        share * is_forward,
        frequency,
        float(gains[0]),
        size,
        explain(inputs[:, :4])[1],
        share * (not is_forward),
    )


def _contradiction(cases: Sequence[_Case], axes: Sequence[Evidence], effects: Floats) -> str:
    """Say how the rotors explain the motion well, but not from their places in the frame."""
    best = max(cases, key=lambda case: case.axes[0].free_share + case.axes[1].free_share)
    wrong = [
        AXIS_NAMES[i]
        for i in (0, 1)
        if best.axes[i].free_share >= MIN_SHARE and axes[i].share < 0.6 * best.axes[i].free_share
    ]
    if wrong:

        def least_share(order: tuple[int, ...]) -> float:
            thrusts = best.inputs[:, order]
            return min(
                _regress(thrusts, effects[:, [i]], best.motion[:, i], 0).share for i in (0, 1)
            )

        order = max(itertools.permutations(range(4)), key=least_share)
        cure = "check the order of the rotors, and rotor_positions"
        if least_share(order) >= 0.8 * MIN_SHARE:
            numbers = ", ".join(str(i + 1) for i in order)
            cure = f"it would with the log's rotors in the order {numbers}"
        return f"the vehicle's frame does not explain the {' and '.join(wrong)}; {cure}"
    if max(case.axes[2].reversed_share for case in cases) >= max(MIN_SHARE, axes[2].share):
        return "the body yaws against the vehicle's rotor_spins; change the sign of each"
    return ""
