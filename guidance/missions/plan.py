"""Plans the segments of a scenario's mission."""

import math

import numpy as np

from rotorloop.geometry.vector import E3, Vec3, vec3
from rotorloop.guidance.missions.limits.conditions import at_height, ceiling_problem, highest_target
from rotorloop.guidance.missions.limits.feasibility import demands_of, exceeded_limits
from rotorloop.guidance.segment import Segment, polynomial
from rotorloop.scenario.errors import InputError, warn
from rotorloop.scenario.mission import DEFAULT_DURATION
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.performance import max_thrust_per_mass

_HOVER_HEIGHT = 2.0  # m
_DEFAULT_LAPS = 2


def plan_mission(scenario: Scenario) -> list[Segment]:
    """Return the segments of the mission alone. Guidance adds the take-off and the landing."""
    mission = scenario.mission
    start = vec3(scenario.initial.position)
    if problem := ceiling_problem(scenario, highest_target(scenario)):
        warn(problem)
    if mission.kind in ("waypoints", "file", "track"):
        from rotorloop.guidance.missions.paths import plan_path  # imports scipy

        return plan_path(scenario)
    segment = Segment(angles=polynomial(mission.yaw * E3))
    duration = DEFAULT_DURATION
    if mission.kind == "none":
        segment.position = polynomial(start)
    elif mission.kind == "hover":
        above = start + _HOVER_HEIGHT * E3 if scenario.starts_on_ground else start
        segment.position = polynomial(vec3(mission.position or above))
    elif mission.kind in ("circle", "figure-eight"):
        r, w = mission.radius, 2 * math.pi / mission.period
        segment.position = polynomial(vec3(mission.center))
        segment.angles = polynomial(mission.yaw * E3, mission.yaw_rate * E3)
        if mission.kind == "circle":
            segment.amplitude = Vec3(r, r, 0.0)
            segment.frequency = Vec3(w, w, 0.0)
            segment.phase = Vec3(math.pi / 2, 0.0, 0.0)
        else:
            segment.amplitude = Vec3(r, r / 2, 0.0)
            segment.frequency = Vec3(w, 2 * w, 0.0)
        duration = _DEFAULT_LAPS * mission.period
    elif mission.kind == "ellipse":  # 4 (sin, cos, sin)(t / 2)
        segment = Segment(
            amplitude=Vec3(4.0, 4.0, 4.0),
            frequency=Vec3(0.5, 0.5, 0.5),
            phase=Vec3(0.0, math.pi / 2, 0.0),
        )
        duration = _DEFAULT_LAPS * 4 * math.pi
    else:  # attitude-180
        angles = Vec3(0.999 * math.pi, 0.0, 0.0), Vec3(0.5, 0.0, -0.5), Vec3(0.0, 0.1, 0.2)
        segment = Segment(position=polynomial(start), angles=polynomial(*angles))
    segment.duration = mission.duration or (math.inf if scenario.duration else duration)
    lowest = (segment.position.coefficients[0] - segment.amplitude).z
    if scenario.has_ground and lowest < 0:
        raise InputError(
            f'mission.kind = "{mission.kind}" goes to z = {lowest:g}, under the ground; '
            "z points up, so raise it or set world.ground = false"
        )
    if mission.kind in ("circle", "figure-eight"):
        _warn_if_too_fast(scenario, segment)
    return [segment]


def _warn_if_too_fast(scenario: Scenario, segment: Segment) -> None:
    """Warn of a circle or figure of eight that asks for more than the limits or the rotors give."""
    mission, mass = scenario.mission, scenario.vehicle.mass
    amplitude, frequency, phase = np.array([segment.amplitude, segment.frequency, segment.phase])
    angles = np.outer(np.linspace(0.0, mission.period, 256, False), frequency) + phase
    rates = np.insert(amplitude * frequency * np.cos(angles), 3, mission.yaw_rate, axis=1)
    acceleration = -amplitude * frequency**2 * np.sin(angles)
    demands = demands_of(scenario, rates[None], acceleration[None])
    available = max_thrust_per_mass(at_height(scenario, mission.center[2]))
    if demands.thrust[0] > available:
        excess = (
            f"needs more thrust than the rotors give, whatever the limits "
            f"({mass * demands.thrust[0]:.3g} N against {mass * available:.3g} N);"
        )
    elif phrase := exceeded_limits(scenario, demands)[1]:
        excess = f"{phrase}; raise the limits, or"
    else:
        return
    warn(f"the {mission.kind} {excess} raise mission.period or lower mission.radius")
