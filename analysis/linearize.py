"""`rotorloop.linearize`: a linear model of the plant about hover, from its own kernels."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from rotorloop.analysis.hover_point import hover_point
from rotorloop.bus.messages import Command
from rotorloop.geometry.rotation import Quat
from rotorloop.geometry.vector import ZERO, Floats, apply, vec3
from rotorloop.plant.build import build_airframe, build_body
from rotorloop.plant.step import Plant, step_physics
from rotorloop.scenario.battery import loaded_voltage
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.load import ScenarioSource, load_scenario, name_of
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.motor import drive_for
from rotorloop.scenario.vehicle import decay

_BODY_STATES = ("x", "y", "z", "vx", "vy", "vz", "roll", "pitch", "yaw", "p", "q", "r")
_ROTOR_STATES = ("rotor1", "rotor2", "rotor3", "rotor4")
_MOTOR_INPUTS = ("motor1", "motor2", "motor3", "motor4")
_IDEAL_INPUTS = ("thrust", "moment_x", "moment_y", "moment_z")
_POSITION, _VELOCITY, _ANGLES, _RATES = (slice(i, i + 3) for i in range(0, 12, 3))
_ROTORS = slice(12, None)

_TIME_STEP = 1e-5  # s; of the difference that turns the plant's step into a derivative
_PERTURBATION = 1e-4  # of a variable's scale
_MIN_LAG = 0.05  # plant steps; it stands for no lag, so that the rotor speeds stay states
_ROUNDING = 1e-8  # a smaller entry, with its variables at their scales, is a rounding error
_TRIM_TOLERANCE = 1e-8  # m/s^2 and rad/s^2
_TRIM_ITERATIONS = 40
_MAX_TRIM_STEP = 0.2  # rad, or fraction of `motor.max_speed`


class Trim(NamedTuple):
    """The equilibrium from which a linear model's states and inputs are measured."""

    state: Floats
    input: Floats


@dataclass(frozen=True, repr=False, eq=False)
class LinearModel:
    """dx/dt = A x + B u and y = C x + D u, where x, u and y are departures from `trim`.

    It unpacks to A, B, C and D, as in `control.ss(*model)`. The outputs are the states.
    """

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    trim: Trim
    states: list[str]
    inputs: list[str]
    _description: str

    def __iter__(self) -> Iterator[Floats]:
        return iter((self.A, self.B, self.C, self.D))

    def __repr__(self) -> str:
        values = zip(self.states + self.inputs, np.concatenate(self.trim), strict=True)
        trim = ", ".join(f"{name} = {value:.4g}" for name, value in values if abs(value) > 1e-9)
        return (
            f"Linear model of {self._description}\n"
            f"  states: {' '.join(self.states)}\n"
            f"  inputs: {' '.join(self.inputs)}\n"
            f"  trim:   {trim or 'all 0'}"
        )


def linearize(
    scenario: ScenarioSource = "demo", overrides: Mapping[str, Any] | None = None
) -> LinearModel:
    """Return the continuous-time linear model of the true plant, hovering in the steady wind.

    The arguments are those of `simulate`. The inputs are the four motor commands, and the rotor
    speeds are states. Ideal rotors have no motors, so their inputs are the thrust and the moment.
    A battery sags with the rotors' power, and keeps its first charge.
    """
    name = name_of(scenario)
    truth = load_scenario(scenario, overrides).as_true()
    if truth.world.pivot is not None:
        raise InputError(f"{name}: a vehicle on world.pivot does not hover; leave that key out")
    dynamics = _Dynamics(truth)
    trim = _find_trim(dynamics, name)
    size = len(trim.state)
    scales = np.concatenate([dynamics.state_scales, np.ones(4)])
    jacobian = _jacobian(
        lambda point: dynamics.derivative(point[:size], point[size:]), np.concatenate(trim), scales
    )
    jacobian[np.abs(jacobian) * scales < _ROUNDING * scales[:size, None]] = 0.0
    return LinearModel(
        A=jacobian[:, :size].copy(),
        B=jacobian[:, size:].copy(),
        C=np.eye(size),
        D=np.zeros((size, 4)),
        trim=trim,
        states=[*_BODY_STATES, *(() if dynamics.ideal else _ROTOR_STATES)],
        inputs=list(_IDEAL_INPUTS if dynamics.ideal else _MOTOR_INPUTS),
        _description=_describe(name, truth),
    )


class _Dynamics:
    """The plant's step as a differential equation, in the model's states and inputs."""

    def __init__(self, truth: Scenario) -> None:
        self.truth = truth
        self.ideal = truth.plant.rotors == "ideal"
        motor = truth.plant.vehicle.motor
        self.state_scales = np.array([1.0] * 12 + ([] if self.ideal else [motor.max_speed] * 4))
        # Two lags have a kink at trim. Their mean gives a slow oscillation the right delay.
        self._lag = max((motor.lag_up + motor.lag_down) / 2, _MIN_LAG / truth.plant.rate)
        self._h = min(_TIME_STEP, self._lag / 100)
        self._body, self._airframe = build_body(truth), build_airframe(truth)
        self._plant = Plant(gravity=truth.world.gravity)
        self._plant.air.wind = vec3(truth.world.wind)

    def state_at(self, tilt: Floats, speeds: Floats) -> Floats:
        """Return the state at rest at the hover point. `speeds` are fractions of `max_speed`."""
        state = np.zeros(len(self.state_scales))
        state[_POSITION] = hover_point(self.truth)
        state[_ANGLES] = *tilt, self.truth.mission.yaw
        state[_ROTORS] = self.state_scales[_ROTORS] * speeds
        return state

    def holding_commands(self, state: Floats) -> Floats:
        """Return the motor commands that keep the rotors at the speeds in `state`."""
        motor = self.truth.plant.vehicle.motor
        speeds = state[_ROTORS] / motor.max_speed
        drives = [drive_for(speed, motor.dead_band, motor.curvature) for speed in speeds]
        return np.asarray(np.divide(drives, self._supply(state)))

    def derivative(self, state: Floats, inputs: Floats) -> Floats:
        """Return the state's rate of change, from one short step forwards and one backwards."""
        self._airframe.supply = self._supply(state)
        after, before = (self._step(state, inputs, h, self._lag) for h in (self._h, -self._h))
        change: Floats = after - before
        change[_ANGLES] = _euler_rates(state) * 2 * self._h
        return change / (2 * self._h)

    def _supply(self, state: Floats) -> float:
        """Return the voltage over `motor.voltage`, or NaN if the pack cannot give the power."""
        vehicle = self.truth.plant.vehicle
        if not (battery := self.truth.battery_of(vehicle)):
            return 1.0
        self._step(state, np.zeros(4), self._h, math.inf)  # the rotors keep their speeds
        power = self._plant.airframe.shaft_power / vehicle.motor.efficiency
        at_rest = battery.open_circuit_voltage(battery.charge) if battery.charge else 0.0
        voltage = loaded_voltage(at_rest, battery.internal_resistance, power)
        return voltage / vehicle.rated_voltage if 2 * voltage > at_rest else math.nan

    def _step(self, state: Floats, inputs: Floats, h: float, lag: float) -> Floats:
        """Return the state after a plant step of `h`, but for the angles."""
        plant = self._plant
        plant.h, plant.body, plant.airframe = h, self._body, self._airframe
        plant.velocity_change = plant.rate_change = ZERO
        body, airframe = plant.body, plant.airframe
        airframe.decay_up = airframe.decay_down = decay(lag, h / 2)
        body.position, body.velocity = vec3(state[_POSITION]), vec3(state[_VELOCITY])
        attitude = Rotation.from_euler("xyz", state[_ANGLES])
        body.attitude = Quat(*attitude.as_quat(scalar_first=True).tolist())
        body.angular_velocity = vec3(state[_RATES])
        body.momentum = apply(body.inertia, body.angular_velocity)
        rotors = [] if self.ideal else list(airframe.rotors)
        for rotor, speed in zip(rotors, state[_ROTORS], strict=True):
            rotor.speed = speed
        if self.ideal:
            plant.command_queue.active = Command(thrust=inputs[0], moment=vec3(inputs[1:]))
        else:
            plant.command_queue.active = Command(motors=tuple(inputs))
        step_physics(plant)
        speeds = [rotor.speed for rotor in rotors]
        return np.array([*body.position, *body.velocity, *ZERO, *body.angular_velocity, *speeds])


def _euler_rates(state: Floats) -> Floats:
    """Return the rates of roll, pitch and yaw, which are only the model's choice of coordinates."""
    (roll, pitch, _), (p, q, r) = state[_ANGLES], state[_RATES]
    yaw_rate = (q * np.sin(roll) + r * np.cos(roll)) / np.cos(pitch)
    return np.array([p + yaw_rate * np.sin(pitch), q * np.cos(roll) - r * np.sin(roll), yaw_rate])


def _find_trim(dynamics: _Dynamics, name: str) -> Trim:
    """Find the roll, pitch and rotor speeds at which nothing accelerates, by Newton's method."""
    truth = dynamics.truth
    vehicle = truth.plant.vehicle
    if dynamics.ideal:  # they feel no wind
        inputs = np.array([vehicle.mass * truth.world.gravity, 0.0, 0.0, 0.0])
        return Trim(dynamics.state_at(np.zeros(2), np.zeros(0)), inputs)

    def trim_at(unknowns: Floats) -> Trim:
        state = dynamics.state_at(unknowns[:2], unknowns[2:])
        return Trim(state, dynamics.holding_commands(state))

    def accelerations(unknowns: Floats) -> Floats:
        derivative = dynamics.derivative(*trim_at(unknowns))
        return np.concatenate([derivative[_VELOCITY], derivative[_RATES]])

    unknowns = np.array([0.0, 0.0, *truth.hover_speeds(vehicle)])
    for _ in range(_TRIM_ITERATIONS):
        trim = trim_at(unknowns)
        in_range = np.all(np.abs(trim.input - 0.5) < 0.5 - _PERTURBATION)
        if not in_range or unknowns[2:].min() <= 0 or np.abs(unknowns[:2]).max() > 1.5:
            break
        residual = accelerations(unknowns)
        if np.abs(residual).max() < _TRIM_TOLERANCE:
            return trim
        slopes = _jacobian(accelerations, unknowns, np.ones(6))
        if not np.isfinite(slopes).all():  # at the limit of the battery's power
            break
        step = np.linalg.lstsq(slopes, residual)[0]
        unknowns = unknowns - step / max(np.abs(step).max() / _MAX_TRIM_STEP, 1.0)
    charge = f", battery.charge = {vehicle.battery.charge:g}" if vehicle.battery else ""
    raise InputError(
        f"{name}: no motor commands between 0 and 1 make this vehicle hover at a height of "
        f"{hover_point(truth)[2]:g} m, with world.gravity = {truth.world.gravity:g}{charge} and "
        f"world.wind = {list(truth.world.wind)}"
    )


def _jacobian(function: Callable[[Floats], Floats], point: Floats, scales: Floats) -> Floats:
    """Return the derivative of `function` at `point`, by central differences."""
    steps = np.diag(_PERTURBATION * scales)
    differences = np.column_stack([function(point + d) - function(point - d) for d in steps])
    return differences / (2 * _PERTURBATION * scales)


def _describe(name: str, truth: Scenario) -> str:
    text = f"{name} in hover, with {truth.plant.rotors} rotors"
    motor = truth.plant.vehicle.motor
    if battery := truth.battery_of(truth.plant.vehicle):
        text += f" and its battery held at a charge of {battery.charge:g}"
    if truth.plant.rotors != "ideal" and motor.lag_up != motor.lag_down:
        text += (
            f"\n  The motors lag by {1e3 * motor.lag_up:.3g} ms up and {1e3 * motor.lag_down:.3g} "
            "ms down, which is not linear. The model has the mean."
        )
    return text
