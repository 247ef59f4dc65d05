"""Plans a run-up from rest for a mission that starts in motion.

The run-up gains a velocity in a straight line, and then blends into the mission's acceleration,
jerk and snap. It starts wherever that needs it to.
"""

import itertools
import math

import numpy as np

from rotorloop.geometry.vector import Floats
from rotorloop.guidance.missions.curve import (
    ORDERS,
    RAMP_ACCELERATION,
    RAMP_JERK,
    Curve,
    interpolate_states,
    lengths,
    ramp,
)
from rotorloop.guidance.missions.limits.checks import GROUND_LEVEL
from rotorloop.guidance.missions.limits.envelope import (
    BANDWIDTH,
    Envelope,
    Performance,
    Speeds,
    speed_ratio,
)
from rotorloop.guidance.missions.sampling import Trajectory
from rotorloop.guidance.segment import Segment
from rotorloop.scenario.clearances import geofence, ground_clearance, stopping_fence
from rotorloop.scenario.model import Scenario

# A mission starts at rest below this speed and acceleration, in metres or in radians.
_REST_SPEED, _REST_ACCELERATION = 1e-3, 1e-2
_BLEND_TIMES = (0.6, 0.3, 0.15, 0.07, 0.03)  # s
# Factors on the shortest horizontal and vertical ramps that keep the limits, gentlest first. The
# last ones break the limits, for a mission that starts by climbing from very near the ground.
_RAMP_FACTORS = ((1.5, 1.5), (1.5, 1.0), (1.02, 1.5), (1.02, 1.02), (1.5, 0.3), (1.5, 0.1))
_TIME_STEP = 0.02  # s; ramps last a multiple of this, so that no piece is shorter


def lead_in(scenario: Scenario, first: Segment) -> list[Segment]:
    """Return segments from rest to the start of `first`, or none if that is at rest."""
    state = Trajectory([first]).states(np.zeros(1))[0]
    if np.abs(state[1]).max() < _REST_SPEED and np.abs(state[2]).max() < _REST_ACCELERATION:
        return []
    # At the mission's own speed, drag leaves more acceleration than at the top speed.
    performance, height = Performance(scenario), max(state[0, 2], GROUND_LEVEL)
    envelope = performance.envelope(Speeds(math.hypot(*state[1, :3]) + _REST_SPEED), 0.0, height)
    envelope = envelope._replace(speeds=performance.envelope(height=height).speeds)
    tried = []
    for factors, blend_time in itertools.product(_RAMP_FACTORS, _BLEND_TIMES):
        curve = _run_up(state, envelope, blend_time, factors)
        violations = _violations(scenario, envelope, curve)
        if not any(violations):
            return curve.segments()
        tried.append((violations, curve))
    return min(tried, key=lambda pair: pair[0])[1].segments()


def _run_up(state: Floats, envelope: Envelope, blend: float, factors: tuple[float, float]) -> Curve:
    """Return a curve from rest to `state`, whose last piece takes `blend` seconds."""
    position, velocity, acceleration, jerk, snap = state
    # The integrals of a quintic that takes the acceleration from zero to the mission's.
    cruise = velocity - blend * (acceleration / 2 - blend * jerk / 10 + blend**2 * snap / 120)
    bend = blend**2 * (acceleration / 7 - blend * jerk * 4 / 105 + blend**2 * snap / 280)
    level, vertical = (
        _TIME_STEP * math.ceil(factor * _ramp_time(seconds) / _TIME_STEP + 1e-9)
        for factor, seconds in (
            (factors[0], math.hypot(*cruise[:2]) / envelope.horizontal_acceleration),
            (factors[1], abs(cruise[2]) / envelope.vertical_acceleration),
        )
    )
    level = max(level, _TIME_STEP * math.ceil(abs(cruise[3]) / _TIME_STEP))  # for the yaw
    times = np.unique([-level, -vertical, 0.0])
    states = np.zeros((len(times) + 1, ORDERS, 4))
    for axis, duration in enumerate((level, level, vertical, level)):
        states[:-1, :, axis] = cruise[axis] * ramp(np.maximum(times + duration, 0), duration)
    states[:-1, 0] += position - blend * cruise - bend - states[-2, 0]
    states[-1] = state
    return interpolate_states(np.append(times, blend), states)


def _ramp_time(seconds: float) -> float:
    """Return how long a ramp takes to gain what the full acceleration gains in `seconds`."""
    return max(RAMP_ACCELERATION * seconds, math.sqrt(RAMP_JERK * seconds / BANDWIDTH))


def _violations(scenario: Scenario, envelope: Envelope, curve: Curve) -> tuple[float, ...]:
    """Return by how much a run-up breaks each of its rules, the most important one first."""
    position, velocity, acceleration = (curve.sample(n).reshape(-1, 4) for n in range(3))
    ratios = (
        speed_ratio(velocity, np.array(envelope.speeds)),
        np.abs(velocity[:, 3]) / scenario.controller.limits.yaw_rate,
        lengths(acceleration[:, :3] / envelope.accelerations),
    )
    # A mission that starts beyond a limit takes its run-up there too.
    over_limits = max(ratio.max() / max(ratio[-1], 1.0) - 1 for ratio in ratios)
    radius = lengths(position[:, :2] - scenario.initial.position[:2])
    heights = position[:, 2]
    outside, near_fence = (
        max(
            radius.max() - max(fence.radius, radius[-1]),
            heights.max() - max(fence.ceiling, heights[-1]),
        )
        for fence in (geofence(scenario), stopping_fence(scenario))
    )
    underground, low = (
        min(floor, heights[-1]) - heights.min() if scenario.has_ground else 0.0
        for floor in (0.0, ground_clearance(scenario))
    )
    violations = (underground, over_limits, outside, low, near_fence)
    return tuple(max(round(float(violation), 3), 0.0) for violation in violations)
