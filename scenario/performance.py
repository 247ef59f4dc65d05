"""The thrust and drag of the vehicle that the controller believes in.

The path planner and the controller both use them.
"""

import math
from typing import NamedTuple

from rotorloop.scenario.model import Scenario
from rotorloop.scenario.vehicle import SEA_LEVEL_DENSITY

_MIN_SPARE_THRUST = 0.05  # m/s^2
_STEERING_THRUST = 0.01  # of the maximum; what the motors' differences take in a steady climb
_MIN_HOVER_SPEED = 0.1  # of `motor.max_speed`


class HoverDrag(NamedTuple):
    """The aerodynamic force per unit mass in the body frame, linearised about hover."""

    linear: float = 0.0  # 1/s; in the rotors' plane
    quadratic: float = 0.0  # 1/m; the mean over body x and y
    axial_linear: float = 0.0  # 1/s; along the rotors' axis
    axial_quadratic: float = 0.0  # 1/m
    lift: float = 0.0  # 1/m; translational lift, per edgewise speed squared
    lift_fade: float = 0.0  # s^2/m^2; how that lift levels off with speed


def max_thrust_per_mass(scenario: Scenario) -> float:
    """Return the maximum thrust over the mass, in m/s^2. Ideal rotors have no limit."""
    if scenario.plant.rotors == "ideal":
        return math.inf
    return scenario.vehicle.max_thrust(scenario.air_density) / scenario.vehicle.mass


def acceleration_limit(scenario: Scenario) -> float:
    """Return `controller.limits.acceleration`, or the spare thrust per mass if that is less.

    With a higher limit, the thrust that is left above hover could not stop a descent.
    """
    spare_thrust = max(max_thrust_per_mass(scenario) - scenario.world.gravity, _MIN_SPARE_THRUST)
    return min(scenario.controller.limits.acceleration, spare_thrust)


def angular_acceleration_limits(scenario: Scenario) -> tuple[float, float]:
    """Return the angular acceleration that the rotors can give in hover: in tilt, and in yaw."""
    vehicle, gravity = scenario.vehicle, scenario.world.gravity
    if scenario.plant.rotors == "ideal":
        return math.inf, math.inf
    # The thrust that can move from one pair of rotors to the other.
    margin = vehicle.mass * max(
        min(gravity, max_thrust_per_mass(scenario) - gravity), _MIN_SPARE_THRUST
    )
    roll, pitch, yaw = (margin * vehicle.frame.arms[i] / vehicle.inertia[i][i] for i in range(3))
    return min(roll, pitch), yaw


def climb_limit(scenario: Scenario) -> float:
    """Return the fastest planned climb, in m/s. Its drag may take half of the spare thrust."""
    limits = scenario.controller.limits
    steady_thrust = (1 - _STEERING_THRUST) * max_thrust_per_mass(scenario)
    spare_thrust = max(steady_thrust - scenario.world.gravity, _MIN_SPARE_THRUST)
    return min(limits.speed, limits.climb_speed, _axial_speed(scenario, spare_thrust / 2))


def descent_limit(scenario: Scenario, wanted: float = 0.0) -> float:
    """Return the fastest planned descent, in m/s. Its drag may carry half of the weight.

    If `wanted` is more than the scenario's limits, it replaces them.
    """
    limits = scenario.controller.limits
    fastest = _axial_speed(scenario, scenario.world.gravity / 2) or math.inf
    return min(max(min(limits.speed, limits.descent_speed), wanted), fastest)


def _axial_speed(scenario: Scenario, force: float) -> float:
    """Return the speed along the rotors' axis at which the drag per mass is `force`."""
    drag = hover_drag(scenario)
    linear, quadratic = drag.axial_linear, drag.axial_quadratic
    if not linear:
        return math.inf
    return 2 * force / (linear + math.sqrt(linear**2 + 4 * quadratic * force))


def hover_speed(scenario: Scenario) -> float:
    """Return the rotor speed, in rad/s, to linearise about. It is positive even without gravity."""
    vehicle = scenario.vehicle
    rms = math.hypot(*scenario.hover_speeds(vehicle)) / 2
    return vehicle.motor.max_speed * max(rms, _MIN_HOVER_SPEED)


def hover_drag(scenario: Scenario) -> HoverDrag:
    """Linearise the blade-element and momentum equations of docs/models.md about hover."""
    if scenario.plant.rotors != "blade-element":
        return HoverDrag()
    vehicle = scenario.vehicle
    density = scenario.air_density
    rotor, mass, areas = vehicle.rotor, vehicle.mass, vehicle.drag_area
    speed = hover_speed(scenario)
    tip_speed = speed * rotor.radius
    scale, disc = rotor.scale_and_disc(density)
    induced = rotor.hover_inflow * tip_speed  # m/s; the induced velocity
    thrust_slope = scale * tip_speed / 4  # thrust lost per m/s of inflow
    stiffness = thrust_slope + 2 * disc * induced
    profile = tip_speed * rotor.profile_drag / rotor.lift_slope
    hub_force = scale * (profile + induced * (rotor.pitch - rotor.twist / 2)) / 4
    rotor_drag = rotor.drag * speed * density / SEA_LEVEL_DENSITY
    edgewise = scale * (rotor.pitch / 4 - rotor.twist / 8)
    interference_factor = 1 + rotor.interference
    return HoverDrag(
        linear=4 * (hub_force + rotor_drag) / mass,
        quadratic=density * (areas[0] + areas[1]) / (4 * mass),
        axial_linear=4 * thrust_slope * disc * induced / (stiffness * mass),
        axial_quadratic=density * (areas[2] + vehicle.descent_area / 2) / (2 * mass),
        lift=4
        * (edgewise - thrust_slope * (edgewise - interference_factor * disc / 2) / stiffness)
        / mass,
        lift_fade=interference_factor / (3 * induced) ** 2,
    )
