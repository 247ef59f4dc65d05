"""The `vehicle` message for a scenario."""

import math
from typing import Any

from rotorloop.bus.codec import Message, codec
from rotorloop.bus.messages import Tuning, Vehicle
from rotorloop.bus.user_messages import Values
from rotorloop.geometry.vector import mat3
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.performance import hover_drag
from rotorloop.scenario.vehicle import SEA_LEVEL_DENSITY

TUNABLE = [name for name in Tuning.fields if name != "present"]  # gains that can change in flight


def describe_vehicle(scenario: Scenario) -> Vehicle:
    """Return the vehicle as the controller believes it to be, at the scenario's air density."""
    vehicle, controller = scenario.vehicle, scenario.controller
    density_ratio = scenario.air_density / SEA_LEVEL_DENSITY
    return Vehicle(
        period=1 / controller.rate,
        delay=controller.delay,
        gravity=scenario.world.gravity,
        mass=vehicle.mass,
        inertia=mat3(vehicle.inertia),
        arm=vehicle.arm or vehicle.frame.reach,
        thrust_coefficient=density_ratio * vehicle.rotor.thrust_coefficient,
        torque_coefficient=density_ratio * vehicle.rotor.torque_coefficient,
        max_speed=vehicle.motor.max_speed,
        gains=Tuning(present=True, **controller.gains.model_dump(include=set(TUNABLE))),
    )


def vehicle_details(scenario: Scenario) -> dict[str, Any]:
    """Return the keys of `VehicleDetails`, as the controller believes them to be."""
    controller, motor = scenario.controller, scenario.vehicle.motor
    ideal = scenario.plant.rotors == "ideal"
    drag = hover_drag(scenario)
    max_thrust = scenario.vehicle.max_thrust(scenario.air_density)
    return {
        "motor_lag": [0.0, 0.0] if ideal else [motor.lag_up, motor.lag_down],
        "drag": [drag.linear, drag.linear, drag.axial_linear],
        "quadratic_drag": [drag.quadratic, drag.quadratic, drag.axial_quadratic],
        "limits": {
            **controller.limits.model_dump(),
            "min_thrust": -math.inf if ideal else motor.idle**2 * max_thrust,
            "max_thrust": math.inf if ideal else max_thrust,
        },
        "law_period": controller.law_ticks / controller.rate,
        "law_delay": controller.law_delay_ticks / controller.rate,
    }


def vehicle_message(scenario: Scenario, parameters: Values) -> Message:
    """Return the whole `vehicle` map of the wire protocol."""
    return {
        **codec("vehicle").to_map(describe_vehicle(scenario)),
        **vehicle_details(scenario),
        "parameters": parameters,
    }
