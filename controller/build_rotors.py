"""Builds the flight core's model of the rotors, their motors and the battery from a scenario."""

import math

from rotorloop.controller.core.parameters import Motors, Rotors
from rotorloop.geometry.vector import Vec3, vec3
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.motor import drive_for
from rotorloop.scenario.performance import hover_speed
from rotorloop.scenario.vehicle import decay

_MAX_LEAD_GAIN = 3.0  # more would shorten the motors' lag further, but amplify noise
_MIN_LAG = 0.012  # s; lag compensation aims no lower
_IDEAL_THRUST = 1e6  # times a real rotor's
_VOLTAGE_TIME = 0.02  # s; of the filter on the voltage that commands are corrected by
_REST_VOLTAGE_TIME = 1.0  # s; of the filter on the voltage that shows the charge
_MIN_THRUST_TO_WEIGHT = 1.1  # a battery that cannot give this is low, whatever its charge


def build_rotors(scenario: Scenario) -> Rotors:
    vehicle = scenario.vehicle
    rotor, motor, frame = vehicle.rotor, vehicle.motor, vehicle.frame
    ideal = scenario.plant.rotors == "ideal"
    if ideal:  # to the core, they are reversible rotors with no lag, no inertia and a huge range
        rotor = rotor.model_copy(update={"inertia": 0.0})
        motor = motor.model_copy(update={"lag_up": 0.0, "lag_down": 0.0})
    period = 1 / scenario.controller.rate
    max_thrust = vehicle.rotor_thrust(scenario.air_density)
    delay = scenario.controller.delay * period

    lag = (motor.lag_up + motor.lag_down) / 2
    target_lag = min(lag, max(lag / _MAX_LEAD_GAIN, _MIN_LAG))
    # Speeding a rotor up yaws the body at once, as if its drag torque led by this time.
    torque_slope = 2 * frame.arms[2] * max_thrust * hover_speed(scenario) / motor.max_speed**2
    yaw_lead = rotor.inertia / torque_slope

    def lead_gain(new_lag: float) -> float:
        """Return the gain on a change in demand that shortens the motors' lag to `new_lag`."""
        return (1 - decay(new_lag, period)) / (1 - decay(lag, period))

    highest_thrust = _IDEAL_THRUST if ideal else 1.0
    rotors = Rotors(
        lowest_thrust=-_IDEAL_THRUST if ideal else motor.lowest_speed**2,
        highest_thrust=highest_thrust,
        reach=frame.reach,
        max_moment=2 * highest_thrust * max_thrust * vec3(frame.arms),
        spin_up_fraction=1 - decay(motor.lag_up, period),
        spin_down_fraction=1 - decay(motor.lag_down, period),
        thrust_lead_gain=lead_gain(target_lag),
        moment_lead_gain=Vec3(
            lead_gain(target_lag), lead_gain(target_lag), lead_gain(target_lag + yaw_lead)
        ),
        residual_lag=target_lag + delay,
        delay_fraction=period / (period + delay),
    )
    effects, loads = (
        (max_thrust * frame.effectiveness).tolist(),
        (frame.mixer / max_thrust).tolist(),
    )
    for i, each in enumerate(rotors.each):
        each.thrust, each.moment = effects[i][0], vec3(effects[i][1:])
        each.per_thrust, each.per_moment = loads[i][0], vec3(loads[i][1:])
        turn = -vehicle.rotor_spins[i] * vehicle.rotor_axes[i][2]
        each.reaction_moment = turn * rotor.inertia * motor.max_speed / period
    return rotors


def build_motors(scenario: Scenario) -> Motors:
    vehicle = scenario.vehicle
    if scenario.plant.rotors == "ideal":
        return Motors()
    motors = Motors(dead_band=vehicle.motor.dead_band, curvature=vehicle.motor.curvature)
    if battery := vehicle.battery:
        interval = 1 / scenario.rate_of(scenario.sensors.battery)
        motors.rated_voltage = vehicle.rated_voltage
        motors.full_voltage = battery.open_circuit_voltage(1.0)
        motors.resistance = battery.internal_resistance
        motors.voltage_gain = 1 - decay(_VOLTAGE_TIME, interval)
        motors.rest_gain = 1 - decay(_REST_VOLTAGE_TIME, interval)
        if charge := scenario.controller.low_battery:
            needed = _rest_voltage_to_fly(scenario, battery.internal_resistance)
            motors.low_voltage = max(battery.open_circuit_voltage(charge), needed)
    return motors


def _rest_voltage_to_fly(scenario: Scenario, resistance: float) -> float:
    """Return the least open-circuit voltage at which the vehicle has some thrust to spare."""
    vehicle, motor = scenario.vehicle, scenario.vehicle.motor
    speeds = [math.sqrt(_MIN_THRUST_TO_WEIGHT) * speed for speed in scenario.hover_speeds(vehicle)]
    loaded = vehicle.rated_voltage * drive_for(max(speeds), motor.dead_band, motor.curvature)
    power = vehicle.electrical_power(speeds, scenario.air_density)
    return loaded + resistance * power / loaded if loaded > 0 else 0.0
