"""The `vehicle` message for a scenario."""

from rotorloop.bus.messages import Tuning, Vehicle
from rotorloop.geometry.vector import mat3
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.vehicle import SEA_LEVEL_DENSITY

TUNABLE = [name for name in Tuning.fields if name != "present"]  # gains that can change in flight


def describe_vehicle(scenario: Scenario) -> Vehicle:
    """Return the vehicle as the controller believes it to be, at the scenario's air density."""
    vehicle, controller = scenario.vehicle, scenario.controller
    density_ratio = scenario.world.air_density / SEA_LEVEL_DENSITY
    return Vehicle(
        period=1 / controller.rate,
        delay=controller.delay,
        gravity=scenario.world.gravity,
        mass=vehicle.mass,
        inertia=mat3(vehicle.inertia),
        arm=vehicle.arm,
        thrust_coefficient=density_ratio * vehicle.rotor.thrust_coefficient,
        torque_coefficient=density_ratio * vehicle.rotor.torque_coefficient,
        max_speed=vehicle.motor.max_speed,
        gains=Tuning(present=True, **controller.gains.model_dump(include=set(TUNABLE))),
    )
