"""Open-loop prediction: the vehicle's model flies on from a logged state with the logged inputs."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from rotorloop.analysis.fit.flight import replay
from rotorloop.analysis.fit.flight.model import FlightModel
from rotorloop.analysis.fit.flight.sampling import FAST_RATE, SampledFlight, density_ratios
from rotorloop.analysis.fit.sizing import GRAVITY
from rotorloop.geometry.vector import Floats, inverse, mat3
from rotorloop.plant.build import build_airframe
from rotorloop.plant.physics.rigid_body import Body

HORIZON = 0.5  # s
_SPACING = 0.1  # s; between the starts
_MAX_STARTS = 1000


class PredictionErrors(NamedTuple):
    """The error at the end of each prediction, (k, 3), and that of a prediction without a model.

    Without a model, the velocity and the attitude stay as they were.
    """

    position: tuple[Floats, Floats]  # m
    velocity: tuple[Floats, Floats]  # m/s
    attitude: tuple[Floats, Floats]  # rad; rotation vectors


def predict(
    model: FlightModel, flight: SampledFlight, turns_freely: bool
) -> PredictionErrors | None:
    """Predict `HORIZON` ahead from many starts. Return None if the flight has no such stretch.

    Unless the model `turns_freely`, it takes the logged attitude. It runs from the commands, or
    from the rotor speeds if the commands are absent or slow.
    """
    record, h = flight.record, flight.step
    steps = round(HORIZON / h)
    spacing = max(round(_SPACING / h), int(record.airborne.sum()) // _MAX_STARTS, 1)
    runs = [np.arange(run.start + spacing, run.stop - steps, spacing) for run in record.stretches()]
    first = np.concatenate(runs)
    if not (len(first) and steps):
        return None
    last = first + steps

    shift = round(model.delay(flight, "gyro") / h)
    rate = flight.angular_velocity.take(np.arange(len(record.t)) + shift, axis=0, mode="clip")
    to_world = Rotation.identity(len(record.t))
    if record.attitude is not None:
        to_world = Rotation.from_quat(record.attitude, scalar_first=True)
    position, velocity = _centre_of_mass(model, flight, to_world, rate)
    attitude = to_world.as_quat(scalar_first=True)
    rows = replay.table(
        replay.PredictionRow,
        len(first),
        first_row=first,
        position=position[first],
        velocity=velocity[first],
        attitude=attitude[first],
        angular_velocity=rate[first],
    )
    inertia = mat3(model.vehicle.inertia)
    body = Body(mass=model.vehicle.mass, inertia=inertia, inverse_inertia=inverse(inertia))
    settings = replay.PredictionSettings(steps, h, GRAVITY, turns_freely, flight.has_velocity)
    path = _path(model, flight, rate, attitude)
    replay.predict_motion(build_airframe(model.scenario), body, path, rows, settings)

    ended = to_world[last]
    if record.attitude is None:
        ended = Rotation.from_quat(rows["gyro_attitude"], scalar_first=True)
    # A prediction that diverged is half a turn off.
    diverged = ~(np.abs(np.linalg.norm(rows["attitude"], axis=1) - 1) < 0.1)
    predicted = np.where(diverged[:, None], [1.0, 0.0, 0.0, 0.0], rows["attitude"])
    turn = (ended.inv() * Rotation.from_quat(predicted, scalar_first=True)).as_rotvec()
    turn[diverged] = [np.pi, 0.0, 0.0]
    coasted = position[first] + steps * h * velocity[first]
    return PredictionErrors(
        (rows["position"] - position[last], coasted - position[last]),
        (rows["velocity"] - velocity[last], velocity[first] - velocity[last]),
        (turn, (ended.inv() * to_world[first]).as_rotvec()),
    )


def _centre_of_mass(
    model: FlightModel, flight: SampledFlight, to_world: Rotation, rate: Floats
) -> tuple[Floats, Floats]:
    """Return the position and the velocity of the centre of mass; zeros without a velocity."""
    record = flight.record
    if record.velocity is None:
        return np.zeros_like(rate), np.zeros_like(rate)
    position = record.position
    if position is None:
        position = cumulative_trapezoid(record.velocity, record.t, axis=0, initial=0)
    lever = model.lever_arm(record)
    return position - to_world.apply(lever), record.velocity - to_world.apply(np.cross(rate, lever))


def _path(model: FlightModel, flight: SampledFlight, rate: Floats, attitude: Floats) -> np.ndarray:
    record = flight.record
    has_commands = record.commands is not None and flight.rate("commands") >= FAST_RATE
    speeds = model.commanded_speeds(flight) if has_commands else model.rotor_speeds(flight)
    change = np.diff(speeds, axis=0, append=speeds[-1:])
    loads = replay.table(
        replay.LoadRow,
        len(speeds),
        angular_velocity=rate,
        height=record.height,
        density_ratio=density_ratios(record),
        rotors=speeds + change / 2,
        rotor_accelerations=change / flight.step,
    )
    wind = record.wind if record.wind_is_true else [*model.winds.get(record.label, (0, 0)), 0]
    return np.asarray(
        replay.table(replay.PathRow, len(loads), loads=loads, attitude=attitude, wind=wind)
    )
