"""The thrust and drag that the believed vehicle should have. Planner and controller share them."""

import math
from typing import NamedTuple

from rotorloop.scenario.model import Scenario
from rotorloop.scenario.vehicle import SEA_LEVEL_DENSITY


class HoverDrag(NamedTuple):
    """The aerodynamic force per unit mass in the body frame, linearised about hover."""

    linear: float = 0.0  # 1/s; in the rotors' plane
    quadratic: float = 0.0  # 1/m; the mean over body x and y
    axial_linear: float = 0.0  # 1/s; along the rotors' axis
    axial_quadratic: float = 0.0  # 1/m
    lift: float = 0.0  # 1/m; translational lift, per edgewise speed squared
    lift_fade: float = 0.0  # s^2/m^2; how that lift levels off with speed
    # Two coarser figures, which the path planner budgets with.
    rotor_linear: float = 0.0  # 1/s; `rotor.drag` alone, as in sea-level air
    broadside_quadratic: float = 0.0  # 1/m; `quadratic` for the worse of body x and y


def max_thrust_per_mass(scenario: Scenario) -> float:
    """In m/s^2. Ideal rotors have no limit."""
    if scenario.plant.rotors == "ideal":
        return math.inf
    return scenario.vehicle.max_thrust(scenario.world.air_density) / scenario.vehicle.mass


def acceleration_limit(scenario: Scenario) -> float:
    """`controller.limits.acceleration`, or less if the spare thrust could not stop a descent."""
    spare = max(max_thrust_per_mass(scenario) - scenario.world.gravity, 0.05)
    return min(scenario.controller.limits.acceleration, spare)


def hover_speed(scenario: Scenario) -> float:
    """The rotor speed in rad/s to linearise about. It stays above zero without gravity."""
    vehicle = scenario.vehicle
    return vehicle.motor.max_speed * max(scenario.hover_command(vehicle), 0.1)


def hover_drag(scenario: Scenario) -> HoverDrag:
    """The blade-element and momentum equations of docs/models.md, differentiated at hover."""
    if scenario.plant.rotors != "blade-element":
        return HoverDrag()
    vehicle, density = scenario.vehicle, scenario.world.air_density
    rotor, mass, areas = vehicle.rotor, vehicle.mass, vehicle.drag_area
    speed = hover_speed(scenario)
    tip_speed = speed * rotor.radius
    scale, disc = rotor.scale_and_disc(density)
    induced = rotor.hover_inflow * tip_speed
    slope = scale * tip_speed / 4  # thrust lost per m/s of inflow
    stiffness = slope + 2 * disc * induced
    profile = tip_speed * rotor.profile_drag / rotor.lift_slope
    hub_force = scale * (profile + induced * (rotor.pitch - rotor.twist / 2)) / 4
    rotor_drag = rotor.drag * speed * density / SEA_LEVEL_DENSITY
    edgewise = scale * (rotor.pitch / 4 - rotor.twist / 8)
    sweep = 1 + rotor.interference
    return HoverDrag(
        linear=4 * (hub_force + rotor_drag) / mass,
        quadratic=density * (areas[0] + areas[1]) / (4 * mass),
        axial_linear=4 * slope * disc * induced / (stiffness * mass),
        axial_quadratic=density * (areas[2] + vehicle.descent_area / 2) / (2 * mass),
        lift=4 * (edgewise - slope * (edgewise - sweep * disc / 2) / stiffness) / mass,
        lift_fade=sweep / (3 * induced) ** 2,
        rotor_linear=4 * rotor.drag * speed / mass,
        broadside_quadratic=density * max(areas[:2]) / 2 / mass,
    )
