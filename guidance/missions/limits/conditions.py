"""The worst conditions that a planned path meets: thin air at its top, and a drained battery."""

import numpy as np

from rotorloop.scenario.atmosphere import density_ratio
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.performance import max_thrust_per_mass
from rotorloop.scenario.vehicle import MIN_THRUST_TO_WEIGHT

_HEIGHT_STEP = 100.0  # m; the density falls by 1% in this, which a path's margins cover
_MIN_CHARGE = 0.1  # below it the voltage collapses
_MIN_SPARE_FRACTION = 0.4  # of the spare thrust at the start's charge


def planning_height(scenario: Scenario, height: float) -> float:
    """Return `height`, in m, rounded down to whole steps above the start."""
    start = scenario.initial.position[2]
    return start + _HEIGHT_STEP * (max(height - start, 0.0) // _HEIGHT_STEP)


def at_height(scenario: Scenario, height: float) -> Scenario:
    """Return a scenario that has, at its start, the air of `height`."""
    ratio = density_ratio(height) / density_ratio(scenario.initial.position[2])
    world = scenario.world.model_copy(update={"air_density": scenario.world.air_density * ratio})
    return scenario.model_copy(update={"world": world})


def ceiling_problem(scenario: Scenario, height: float) -> str:
    """Say why the vehicle, which can fly at its start, cannot at `height`; or else return ""."""
    least = MIN_THRUST_TO_WEIGHT * scenario.world.gravity
    thrust = max_thrust_per_mass(at_height(scenario, height))
    if thrust >= least or max_thrust_per_mass(scenario) < least:
        return ""
    return (
        f"in the thin air at z = {height:.0f} m the rotors give only "
        f"{thrust / scenario.world.gravity:.3g} times the weight; fly lower"
    )


def worst_case(scenario: Scenario, height: float) -> Scenario:
    """Return the scenario to plan with, for a path that climbs to `height`.

    Its battery is as low as it gets before the failsafe, unless that leaves too little thrust.
    """
    if not ceiling_problem(scenario, height):
        scenario = at_height(scenario, planning_height(scenario, height))
    battery = scenario.battery_of(scenario.vehicle)
    if not battery:
        return scenario
    gravity = scenario.world.gravity
    enough = gravity + _MIN_SPARE_FRACTION * (max_thrust_per_mass(scenario) - gravity)
    lowest = min(max(scenario.controller.low_battery, _MIN_CHARGE), battery.charge)
    for charge in np.linspace(lowest, battery.charge, 5, endpoint=False).tolist():
        pack = battery.model_copy(update={"charge": charge})
        vehicle = scenario.vehicle.model_copy(update={"battery": pack})
        drained = scenario.model_copy(update={"vehicle": vehicle})
        if max_thrust_per_mass(drained) >= enough:
            return drained
    return scenario


def highest_target(scenario: Scenario) -> float:
    """Return the greatest height, in m, that a hover or a scheduled `goto` asks for."""
    targets = [scenario.initial.position, scenario.mission.position]
    targets += [command.position for command in scenario.commands]
    return max(target[2] for target in targets if target)
