"""Works out what both autopilots need to know of a vehicle: its thrust curve and starting gains."""

from typing import NamedTuple

import numpy as np

from rotorloop.scenario.model import Scenario
from rotorloop.scenario.motor import drive_for, speed_at

Values = dict[str, float]  # of parameters, by name; whole numbers are `int`

_LOOP_DELAY = 0.012  # s; of sampling, the gyro's filter and the command
_PHASE_BUDGET = 0.7  # rad; what the lag and the delay may cost a rate loop at its crossover
_MAX_CROSSOVER = 25.0  # rad/s
_YAW_RATIO = 5.0  # by which the yaw loop is slower
_ATTITUDE_RATIO = 3.5  # by which the attitude loop is slower than the rate loop
_INTEGRAL_RATIO = 15.0  # and the integrator
_MAX_HIGH_GAIN = 0.5  # what the derivative term adds to the loop's gain at high frequencies
_MAX_DERIVATIVE_TIME = 0.03  # s


class ThrustCurve(NamedTuple):
    """The model of both autopilots: thrust = (1 - expo) u + expo u^2, for u from 0 to 1."""

    expo: float
    hover: float  # the model's thrust in a hover
    slope: float  # N; of one rotor, for a change of 1 in the model's thrust there


class AxisGains(NamedTuple):
    """The gains of one axis, from the rate's error to a torque in the autopilot's own scale."""

    p: float
    i: float
    d: float
    attitude: float  # 1/s


def thrust_curve(scenario: Scenario, low: float = 0.0) -> ThrustCurve:
    """Fit the model to the motor commands from `low` to 1, at the voltage of a hover."""
    vehicle, motor = scenario.vehicle, scenario.vehicle.motor
    command = float(np.mean(scenario.hover_commands(vehicle)))
    speed = float(np.mean(scenario.hover_speeds(vehicle)))
    supply = drive_for(speed, motor.dead_band, motor.curvature) / command

    def thrust(u: float) -> float:
        drive = supply * (low + u * (1 - low))
        full = vehicle.rotor_thrust(scenario.air_density)
        return full * speed_at(drive, motor.dead_band, motor.curvature) ** 2

    middle = (thrust(0.5) - thrust(0.0)) / (thrust(1.0) - thrust(0.0))
    expo = min(max(2 - 4 * middle, 0.0), 1.0)
    u, step = (command - low) / (1 - low), 1e-4
    slope = (thrust(u + step) - thrust(u)) / step / (1 - expo + 2 * expo * u)
    return ThrustCurve(expo, (1 - expo) * u + expo * u * u, slope)


def starting_gains(
    scenario: Scenario, curve: ThrustCurve, mixer_scales: tuple[float, float, float]
) -> list[AxisGains]:
    """Return the gains for roll, pitch and yaw.

    `mixer_scales` has, for each, the change in a rotor's thrust for a torque of 1.
    """
    vehicle = scenario.vehicle
    lag = (vehicle.motor.lag_up + vehicle.motor.lag_down) / 2
    fastest = min(_MAX_CROSSOVER, _PHASE_BUDGET / (lag + _LOOP_DELAY))
    levers = np.abs(vehicle.frame.effectiveness[:, 1:]).sum(axis=0)
    gains = []
    for axis, scale in enumerate(mixer_scales):
        acceleration = float(scale * curve.slope * levers[axis] / vehicle.inertia[axis][axis])
        crossover = fastest / _YAW_RATIO if axis == 2 else fastest
        p = crossover / acceleration
        d = min(p * min(lag, _MAX_DERIVATIVE_TIME), _MAX_HIGH_GAIN / acceleration)
        attitude = fastest / _ATTITUDE_RATIO / (2 if axis == 2 else 1)
        gains.append(
            AxisGains(p, p * crossover / _INTEGRAL_RATIO, 0.0 if axis == 2 else d, attitude)
        )
    return gains
