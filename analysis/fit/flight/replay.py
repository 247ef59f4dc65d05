"""Runs the plant's own kernels along a logged flight: its motors, its loads and its motion."""

from typing import Annotated, Any, NamedTuple, cast

import numpy as np

from rotorloop.bus.messages import Command
from rotorloop.geometry.rotation import Quat, exp, multiply, to_matrix, unrotate
from rotorloop.geometry.vector import E3, ZERO, Floats, Vec3, apply
from rotorloop.kernels.jit import compiled, kernel
from rotorloop.kernels.structs import Array, Struct, dtype
from rotorloop.plant.physics.airframe import Airflow, Airframe, RotorModel, Wrench, step_airframe
from rotorloop.plant.physics.rigid_body import Body, step_body

_INSTANT = 1e-5  # s; a step in which a rotor's speed hardly changes
_ANY_SPEED = 1e6  # rad/s; above that of every rotor


class MotorRow(Struct):
    """The motors' inputs from one row of a log to the next, and their speeds at that row."""

    commands: Annotated[Array[float], 4]
    supply: float  # the voltage over `motor.voltage`
    rotors: Annotated[Array[float], 4]  # rad/s


class LoadRow(Struct):
    """The airframe's inputs at one moment of a flight, and the loads that they give."""

    airspeed: Vec3  # m/s, body
    angular_velocity: Vec3  # rad/s, body
    up: Vec3
    height: float  # m
    density_ratio: float
    rotors: Annotated[Array[float], 4]  # rad/s
    rotor_accelerations: Annotated[Array[float], 4]  # rad/s^2
    force: Vec3  # N, body
    moment: Vec3  # N m, body
    shaft_power: float  # W


class PathRow(Struct):
    """What an open-loop prediction takes from a log, from one of its rows to the next."""

    loads: LoadRow  # the rotors are those of halfway; the airflow is the log's
    attitude: Quat
    wind: Vec3  # m/s, world


class PredictionRow(Struct):
    """One open-loop prediction: its state at the start, which becomes that at the end."""

    first_row: int
    position: Vec3  # m, world
    velocity: Vec3  # m/s, world
    attitude: Quat
    angular_velocity: Vec3  # rad/s, body
    gyro_attitude: Quat  # where the log's angular velocity leads from the first attitude


class PredictionSettings(NamedTuple):
    """What all the predictions along one flight share."""

    steps: int
    h: float  # s
    gravity: float  # m/s^2
    turns_freely: bool  # if not, the body takes the log's attitude
    has_airspeed: bool  # if not, the air is taken to move with the body


def table(kind: type[Struct], count: int, **columns: Any) -> Any:
    """Return `count` structs as an array with named columns. Columns not given are zero."""
    rows = np.zeros(count, dtype(kind))
    for name, values in columns.items():
        rows[name] = values
    return rows


def motor_speeds(airframe: Airframe, commands: Floats, supply: Floats | float) -> Floats:
    """Return the rotor speeds at each row: (n, 4) rad/s. One row is one step of `airframe`."""
    rows = table(MotorRow, len(commands), commands=commands, supply=supply)
    compiled(_run_motors)(airframe, Command(), rows, len(rows))
    return cast(Floats, rows["rotors"])


def compute_loads(airframe: Airframe, rows: Any) -> None:
    """Fill in the loads of an array of `LoadRow`."""
    compiled(_compute_loads)(airframe, Command(), rows, len(rows))


def predict_motion(
    airframe: Airframe, body: Body, path: Any, predictions: Any, settings: PredictionSettings
) -> None:
    """Advance an array of `PredictionRow` along an array of `PathRow`."""
    compiled(_predict)(airframe, body, Command(), path, predictions, len(predictions), *settings)


@kernel
def _run_motors(airframe: Airframe, command: Command, rows: Array[MotorRow], count: int) -> None:
    airframe.model = RotorModel.QUADRATIC  # the quickest; the loads are not used
    still_air = Airflow(ZERO, ZERO, E3, 0.0)
    for n in range(count):
        row = rows[n]
        airframe.supply = row.supply
        for i in range(4):
            row.rotors[i] = airframe.rotors[i].speed
            command.motors[i] = row.commands[i]
        step_airframe(airframe, command, still_air, 1.0)


@kernel
def _loads_at(airframe: Airframe, command: Command, row: LoadRow, airflow: Airflow) -> Wrench:
    """Return the loads while the rotors have the speeds and the accelerations of `row`."""
    # Each motor's error halves in half a step. So one that starts e/2 above a speed, with a target
    # e/2 below, passes that speed at the midpoint and loses 3e/4 over the step.
    airframe.decay_up = airframe.decay_down = 0.5
    airframe.dead_band = airframe.curvature = 0.0
    airframe.supply = 1.0
    airframe.max_speed = _ANY_SPEED
    for i in range(4):
        error = -row.rotor_accelerations[i] * _INSTANT / 0.75
        airframe.rotors[i].speed = row.rotors[i] + 0.5 * error
        command.motors[i] = (row.rotors[i] - 0.5 * error) / _ANY_SPEED
    airframe.ground_effect = True  # a log without a ground has a great height
    airframe.density_ratio = row.density_ratio
    return step_airframe(airframe, command, airflow, _INSTANT)


@kernel
def _compute_loads(airframe: Airframe, command: Command, rows: Array[LoadRow], count: int) -> None:
    for n in range(count):
        row = rows[n]
        airflow = Airflow(row.airspeed, row.angular_velocity, row.up, row.height)
        loads = _loads_at(airframe, command, row, airflow)
        row.force = loads.force
        row.moment = loads.moment
        row.shaft_power = airframe.shaft_power


@kernel
def _predict(
    airframe: Airframe,
    body: Body,
    command: Command,
    path: Array[PathRow],
    predictions: Array[PredictionRow],
    count: int,
    steps: int,
    h: float,
    gravity: float,
    turns_freely: bool,
    has_airspeed: bool,
) -> None:
    weight = -body.mass * gravity * E3
    for n in range(count):
        state = predictions[n]
        body.position = state.position
        body.velocity = state.velocity
        body.attitude = state.attitude
        state.gyro_attitude = state.attitude
        body.angular_velocity = state.angular_velocity
        for k in range(state.first_row, state.first_row + steps):
            row = path[k]
            gyro = 0.5 * (row.loads.angular_velocity + path[k + 1].loads.angular_velocity)
            state.gyro_attitude = multiply(state.gyro_attitude, exp(h * gyro))
            if not turns_freely:
                body.attitude = row.attitude
                body.angular_velocity = gyro
            rate = body.angular_velocity
            body.momentum = apply(body.inertia, rate)
            midpoint = multiply(body.attitude, exp(0.5 * h * rate))
            airspeed = unrotate(midpoint, body.velocity - row.wind) if has_airspeed else ZERO
            airflow = Airflow(airspeed, rate, to_matrix(midpoint).z, row.loads.height)
            loads = _loads_at(airframe, command, row.loads, airflow)
            step_body(body, h, loads.force, weight, loads.moment if turns_freely else ZERO, rate)
        state.position = body.position
        state.velocity = body.velocity
        state.attitude = body.attitude
        state.angular_velocity = body.angular_velocity
