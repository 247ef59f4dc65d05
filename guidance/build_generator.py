"""Works out the trajectory generator's limits from the scenario and the vehicle."""

import math

from rotorloop.guidance.airspace import Airspace
from rotorloop.guidance.generator import Generator
from rotorloop.guidance.governor import GovernorLimits
from rotorloop.guidance.missions.limits.conditions import highest_target, worst_case
from rotorloop.guidance.missions.limits.envelope import envelope_of
from rotorloop.scenario.clearances import (
    geofence,
    ground_clearance,
    landing_profile,
    stopping_fence,
)
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.performance import (
    acceleration_limit,
    angular_acceleration_limits,
    climb_limit,
    descent_limit,
    max_thrust_per_mass,
)

_ACCELERATION_FRACTION = 0.5  # of the acceleration limit; the rest is left for correcting errors
_SPEED_UP_FRACTION = 0.5  # of that again, so that it stops sooner than it gets going
_GRAVITY_FRACTION = 0.7  # only gravity brakes a climb
_AUTHORITY_FRACTION = 0.3  # of the angular acceleration that the rotors can give
_YAW_RAMP_TIME = 0.5  # s to full yaw rate
_MIN_KNOT_INTERVAL, _MAX_KNOT_INTERVAL = 0.2, 0.5  # s


def build_generator(scenario: Scenario, mission_height: float = -math.inf) -> Generator:
    """Return the generator. Its limits hold up to `mission_height` and each known target."""
    scenario = worst_case(scenario, max(highest_target(scenario), mission_height))
    limits, rate = scenario.controller.limits, scenario.controller.rate
    gravity = scenario.world.gravity
    acceleration = _ACCELERATION_FRACTION * acceleration_limit(scenario)
    tilt_authority, yaw_authority = angular_acceleration_limits(scenario)
    interval = _MIN_KNOT_INTERVAL
    if gravity > 0:
        acceleration = min(acceleration, _GRAVITY_FRACTION * gravity * math.sin(limits.tilt))
        # A step in acceleration needs a snap of that step over the interval squared.
        max_snap = _AUTHORITY_FRACTION * tilt_authority * gravity
        interval = min(max(math.sqrt(acceleration / max_snap), interval), _MAX_KNOT_INTERVAL)
    knot_ticks = math.ceil(interval * rate - 1e-9)
    yaw_acceleration = min(limits.yaw_rate / _YAW_RAMP_TIME, _AUTHORITY_FRACTION * yaw_authority)
    can_fly = max_thrust_per_mass(scenario) > gravity
    landing = landing_profile(scenario)
    return Generator(
        rate=rate,
        knot_ticks=knot_ticks,
        path_limits=GovernorLimits(
            interval=knot_ticks / rate,
            speed=envelope_of(scenario).speeds.total if can_fly else limits.speed,
            climb_speed=climb_limit(scenario),
            descent_speed=descent_limit(scenario),
            acceleration=acceleration,
            speed_up=_SPEED_UP_FRACTION * acceleration,
            approach_speed=landing.approach_speed,
            landing_speed=landing.landing_speed,
        ),
        angle_limits=GovernorLimits(
            interval=knot_ticks / rate,
            speed=limits.yaw_rate,
            climb_speed=math.inf,
            descent_speed=math.inf,
            acceleration=yaw_acceleration,
            speed_up=0.9 * yaw_acceleration,
            approach_height=-math.inf,
            flare_height=-math.inf,
        ),
        hard_braking=acceleration / _ACCELERATION_FRACTION,
        airspace=_build_airspace(scenario),
        approach_height=landing.approach_height,
        flare_height=landing.flare_height if scenario.has_ground else -math.inf,
    )


def _build_airspace(scenario: Scenario) -> Airspace:
    fence, stop = geofence(scenario), stopping_fence(scenario)
    return Airspace(
        ground=0.0 if scenario.has_ground else -math.inf,
        clearance=ground_clearance(scenario) if scenario.has_ground else -math.inf,
        home=scenario.initial.position,
        fence_radius=fence.radius,
        fence_ceiling=fence.ceiling,
        stop_radius=stop.radius,
        stop_ceiling=stop.ceiling,
    )
