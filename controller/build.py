"""From a scenario to the flight core's parameters. It is told `vehicle`, never `plant.vehicle`."""

import math

from rotorloop.controller.build_filter import build_filter
from rotorloop.controller.core.parameters import Drag, Failsafes, Gains, Limits, Parameters, Rotors
from rotorloop.geometry.vector import Vec3, inverse, mat3
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.performance import (
    acceleration_limit,
    hover_drag,
    hover_speed,
    max_thrust_per_mass,
)
from rotorloop.scenario.sensors import DEVICES
from rotorloop.scenario.vehicle import decay

_FAR = 1e15  # stands for no limit; its square still fits float32
_MOST_BOOST = 3.0  # more would shorten the motors' lag further, but amplify noise
_LEAST_LAG = 0.012  # s
_IMU_TIMEOUT = 0.05  # s
_IMPACT = 150.0  # m/s^2


def build_parameters(scenario: Scenario) -> Parameters:
    vehicle, controller = scenario.vehicle, scenario.controller
    gains = Gains(**vars(controller.gains))
    stable = 0.3 * controller.rate  # the observers take explicit steps
    gains.force_observer = min(gains.force_observer, stable)
    gains.moment_observer = min(gains.moment_observer, stable)
    return Parameters(
        period=1 / controller.rate,
        gravity=scenario.world.gravity,
        mass=vehicle.mass,
        inertia=mat3(vehicle.inertia),
        inverse_inertia=inverse(mat3(vehicle.inertia)),
        home=scenario.initial.position,
        starts_on_ground=scenario.starts_on_ground,
        compensation=controller.compensation,
        gains=gains,
        limits=_build_limits(scenario),
        rotors=_build_rotors(scenario),
        drag=_build_drag(scenario),
        filter=build_filter(scenario),
        failsafes=_build_failsafes(scenario),
    )


def _build_limits(scenario: Scenario) -> Limits:
    limits = scenario.controller.limits
    return Limits(
        tilt_tangent=math.tan(limits.tilt),
        speed=limits.speed,
        acceleration=acceleration_limit(scenario),
        yaw_rate=limits.yaw_rate,
        thrust=min(max_thrust_per_mass(scenario), _FAR),
    )


def _build_rotors(scenario: Scenario) -> Rotors:
    vehicle, period = scenario.vehicle, 1 / scenario.controller.rate
    rotor, motor, ideal = vehicle.rotor, vehicle.motor, scenario.plant.rotors == "ideal"
    max_thrust = vehicle.max_thrust(scenario.world.air_density) / 4
    torque_ratio = rotor.torque_coefficient / rotor.thrust_coefficient
    delay = scenario.controller.delay * period

    lag = 0.0 if ideal else (motor.lag_up + motor.lag_down) / 2
    target = min(lag, max(lag / _MOST_BOOST, _LEAST_LAG))
    # Speeding a rotor up yaws the body at once, as if its drag torque led by this time.
    torque_slope = 2 * torque_ratio * max_thrust * hover_speed(scenario) / motor.max_speed**2
    yaw_lead = rotor.inertia / torque_slope

    def boost(wanted_lag: float) -> float:
        return (1 - decay(wanted_lag, period)) / (1 - decay(lag, period))

    return Rotors(
        ideal=ideal,
        max_thrust=max_thrust,
        idle=motor.idle,
        reach=vehicle.moment_arm,
        torque_ratio=torque_ratio,
        first_command=scenario.first_command(vehicle),
        rise=1 - decay(motor.lag_up, period),
        fall=1 - decay(motor.lag_down, period),
        reaction=rotor.inertia * motor.max_speed / period,
        thrust_boost=boost(target),
        moment_boost=Vec3(boost(target), boost(target), boost(target + yaw_lead)),
        lag=target + delay,
        delay_blend=period / (period + delay),
    )


def _build_drag(scenario: Scenario) -> Drag:
    drag = hover_drag(scenario)
    return Drag(**{name: getattr(drag, name) for name in Drag.fields})


def _build_failsafes(scenario: Scenario) -> Failsafes:
    sensors, fence, rate = scenario.sensors, scenario.controller.geofence, scenario.controller.rate
    devices = [getattr(sensors, name) for name in DEVICES[sensors.suite]]
    inertial, positioning = devices[0], devices[:2][-1]

    def timeout(device_delay: float, device_rate: int, grace: float) -> int:
        return scenario.ticks(grace + device_delay) + 2 * math.ceil(rate / device_rate)

    # On the state suite, the force comes from differences of a noisy velocity.
    hertz = scenario.rate_of(inertial)
    if sensors.suite == "state":
        noise = max(sensors.state.velocity.noise_density) * math.sqrt(2 * hertz) * hertz
    else:
        noise = (
            max(sensors.imu.accelerometer.noise_density) * math.sqrt(hertz) + sensors.imu.vibration
        )
    return Failsafes(
        position_timeout=timeout(
            positioning.delay, scenario.rate_of(positioning), scenario.controller.position_timeout
        ),
        imu_timeout=timeout(inertial.delay, hertz, _IMU_TIMEOUT),
        radius=fence.radius or _FAR,
        ceiling=fence.ceiling or _FAR,
        has_ground=scenario.has_ground,
        impact=_IMPACT + 6 * sensors.noise_scale * noise,
    )
