"""A reference governor: the velocity, one step at a time, that reaches a goal within the limits.

The point always heads straight for its stopping point, no faster than it can stop there. Each step
moves that stopping point as far toward the goal as the acceleration limit allows. If it cannot move
at all, the point just brakes. So the point stays in the convex hull of its start, its first
stopping point and its goals.
"""

import math

from rotorloop.geometry.vector import ZERO, Vec3, norm
from rotorloop.kernels.jit import kernel, large_kernel
from rotorloop.kernels.structs import Struct

_BRAKING_FRACTION = 0.9  # of the acceleration limit; the rest lets it turn while it brakes
_BISECTIONS = 24
_TOLERANCE = 1e-9  # m, or m/s


class GovernorLimits(Struct):
    """The limits of a governed motion: of a position in metres, or of angles in radians."""

    interval: float  # s; one step
    speed: float
    climb_speed: float  # along z
    descent_speed: float
    acceleration: float  # in any direction
    speed_up: float  # the most that the speed gains per second
    # A descent is slower below each of two heights. Minus infinity turns one off.
    approach_height: float
    approach_speed: float
    flare_height: float
    landing_speed: float


@kernel
def stopping_point(limits: GovernorLimits, position: Vec3, velocity: Vec3) -> Vec3:
    """Return where the point comes to rest if it brakes from the next step on."""
    speed = norm(velocity)
    if speed == 0.0:
        return position
    change = _BRAKING_FRACTION * limits.acceleration * limits.interval
    steps = math.floor(speed / change)
    distance = limits.interval * steps * (speed - 0.5 * (steps + 1) * change)
    return position + (distance / speed) * velocity


@kernel
def _stopping_speed(limits: GovernorLimits, distance: float) -> float:
    """Return the speed for the next step from which braking ends after exactly `distance`."""
    change = _BRAKING_FRACTION * limits.acceleration * limits.interval
    reach = max(distance, 0.0) / limits.interval
    steps = math.floor(0.5 * math.sqrt(1.0 + 8.0 * reach / change) - 0.5)
    return reach / (steps + 1) + 0.5 * steps * change


@kernel
def _slowing_speed(limits: GovernorLimits, distance: float, final_speed: float) -> float:
    """Return the speed from which it can slow to `final_speed` before `distance` is covered."""
    if distance == math.inf:
        return math.inf
    lead_distance = 2.0 * limits.interval * final_speed  # smoothing blurs a change this far
    stop_distance = final_speed * final_speed / (2.0 * limits.acceleration)
    return max(final_speed, _stopping_speed(limits, distance - lead_distance + stop_distance))


@kernel
def _speed_limit(limits: GovernorLimits, height: float, slope: float) -> float:
    """Return the highest speed along a line that rises by `slope` per unit of its length."""
    if slope > _TOLERANCE:
        return min(limits.speed, limits.climb_speed / slope)
    if slope > -_TOLERANCE:
        return limits.speed
    length = -1.0 / slope  # per unit of descent
    return min(
        min(limits.speed, length * limits.descent_speed),
        _slowing_speed(
            limits, length * (height - limits.approach_height), length * limits.approach_speed
        ),
        _slowing_speed(
            limits, length * (height - limits.flare_height), length * limits.landing_speed
        ),
    )


@large_kernel
def velocity_to_stop_at(limits: GovernorLimits, position: Vec3, velocity: Vec3, end: Vec3) -> Vec3:
    """Return the next velocity for a straight line to rest at `end`. It may be out of reach."""
    offset = end - position
    distance = norm(offset)
    if distance < _TOLERANCE:
        return ZERO
    speed = norm(velocity)
    slowest = speed - _BRAKING_FRACTION * limits.acceleration * limits.interval
    new_speed = min(
        _stopping_speed(limits, distance),
        speed + limits.speed_up * limits.interval,
        max(_speed_limit(limits, position.z, offset.z / distance), slowest),
    )
    return (new_speed / distance) * offset


@kernel
def _is_allowed(limits: GovernorLimits, velocity: Vec3, new: Vec3) -> bool:
    """True if `new` is in reach, and climbs or sinks no faster than the limits or than before."""
    return (
        norm(new - velocity) <= limits.acceleration * limits.interval
        and new.z <= max(limits.climb_speed, velocity.z) + _TOLERANCE
        and new.z >= min(-limits.descent_speed, velocity.z) - _TOLERANCE
    )


@large_kernel
def next_velocity(limits: GovernorLimits, position: Vec3, velocity: Vec3, goal: Vec3) -> Vec3:
    """Return the velocity for the next step toward `goal`."""
    best = velocity_to_stop_at(limits, position, velocity, goal)
    if _is_allowed(limits, velocity, best):
        return best
    stop = stopping_point(limits, position, velocity)
    best = velocity_to_stop_at(limits, position, velocity, stop)
    allowed, refused = 0.0, 1.0  # fractions of the way from `stop` to `goal`
    for _ in range(_BISECTIONS):
        fraction = 0.5 * (allowed + refused)
        trial = velocity_to_stop_at(limits, position, velocity, stop + fraction * (goal - stop))
        if _is_allowed(limits, velocity, trial):
            allowed, best = fraction, trial
        else:
            refused = fraction
    return best
