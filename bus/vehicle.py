"""The `vehicle` message for a scenario."""

import math
from typing import Any

from rotorloop.bus.codec import Message, codec
from rotorloop.bus.messages import Tuning, Vehicle
from rotorloop.bus.user_messages import BatteryDetails, Values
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
            "min_thrust": -math.inf if ideal else _idle_thrust(scenario),
            "max_thrust": math.inf if ideal else max_thrust,
        },
        "law_period": controller.law_ticks / controller.rate,
        "law_delay": controller.law_delay_ticks / controller.rate,
        **_frame_details(scenario),
        "throttle_curve": {
            "dead_band": 0.0 if ideal else motor.dead_band,
            "curvature": 0.0 if ideal else motor.curvature,
        },
        "battery": _battery_details(scenario),
    }


def _idle_thrust(scenario: Scenario) -> float:
    """Return the least thrust without a moment, in N."""
    vehicle = scenario.vehicle
    at_idle = vehicle.motor.lowest_speed**2 * vehicle.rotor_thrust(scenario.air_density)
    return at_idle / float(vehicle.frame.mixer[:, 0].min())


def _frame_details(scenario: Scenario) -> dict[str, Any]:
    vehicle, mounts = scenario.vehicle, scenario.sensors.mounts
    frame, center = vehicle.frame, vehicle.center_of_mass
    return {
        "rotor_positions": [list(hub) for hub in vehicle.hubs],
        "rotor_axes": frame.axes.tolist(),
        "rotor_spins": frame.spins.tolist(),
        "center_of_mass": list(center),
        "mixer": frame.mixer.tolist(),
        "sensor_positions": {name: list(mount or center) for name, mount in mounts.items()},
    }


def _battery_details(scenario: Scenario) -> BatteryDetails | None:
    battery = scenario.battery_of(scenario.vehicle)
    if not battery:
        return None
    return BatteryDetails(
        cells=battery.cells,
        capacity=battery.capacity,
        resistance=battery.internal_resistance,
        rated_voltage=scenario.vehicle.rated_voltage,
    )


def vehicle_message(scenario: Scenario, parameters: Values) -> Message:
    """Return the whole `vehicle` map of the wire protocol."""
    return {
        **codec("vehicle").to_map(describe_vehicle(scenario)),
        **vehicle_details(scenario),
        "parameters": parameters,
    }
