"""Plans a transition: a smooth move between two states, as fast as the limits allow."""

import math
from typing import NamedTuple

from rotorloop.geometry.vector import ZERO, norm
from rotorloop.guidance.segment import Motion, Segment, at_rest, connect, evaluate, motion_at
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Struct

# Above this, rotors lose much of their thrust in a climb and meet their own wake in a descent.
MAX_VERTICAL_SPEED = 3.0  # m/s
_SAMPLE_COUNT = 24  # intervals, at whose ends a transition is checked against the limits
_MIN_DURATION = 0.2  # s
_MAX_DURATION = 1e7  # s
_DURATION_GROWTH = 1.1  # the factor from one trial duration to the next
_PEAK_TO_MEAN = 2.2  # a smooth change of speed peaks at this many times its mean acceleration
_FLOOR_WEIGHT = 100.0  # 1/m; going 1 cm under the floor counts as reaching a limit


class TransitionLimits(Struct):
    """The limits that a transition keeps to."""

    speed: float  # m/s
    vertical_speed: float  # m/s
    acceleration: float  # m/s^2
    jerk: float  # m/s^3
    yaw_rate: float  # rad/s
    floor: float  # m; minus infinity if there is no ground


class FlatOutput(NamedTuple):
    """The position and the Euler angles, each with its first four derivatives."""

    path: Motion
    angles: Motion


@kernel
def flat_output_at(segment: Segment, t: float) -> FlatOutput:
    return FlatOutput(motion_at(segment, t), evaluate(segment.angles, t))


@kernel
def plan_transition(
    transition: Segment,
    start: FlatOutput,
    end: FlatOutput,
    brake: bool,
    limits: TransitionLimits,
    rate: int,
) -> bool:
    """Fill in `transition` from `start` toward `end`. Return true if it reaches `end`.

    Its duration is a whole number of ticks. With `brake`, `end` is ignored, and the transition ends
    wherever the motion comes to rest. A long move takes three transitions, and so three calls: to
    accelerate, to cruise and to arrive.
    """
    duration = _MIN_DURATION
    arrives = True
    displacement = end.path.position - start.path.position
    distance = norm(displacement)
    if not brake and distance > 1.0:
        climb_limited_speed = limits.vertical_speed * distance / max(abs(displacement.z), 1e-9)
        speed = 0.99 * min(limits.speed, climb_limited_speed)
        cruise_velocity = (speed / distance) * displacement
        ramp_time = _PEAK_TO_MEAN * speed / limits.acceleration
        if distance > 1.5 * speed * ramp_time + 1.0:  # long enough for a cruise
            ramp_displacement = 0.5 * ramp_time * cruise_velocity
            arrives = False
            end_position = start.path.position + ramp_displacement
            duration = ramp_time
            is_cruising = norm(start.path.velocity - cruise_velocity) < 1e-3 * speed
            if is_cruising:
                end_position = end.path.position - ramp_displacement
                duration = distance / speed - 0.5 * ramp_time
            end = FlatOutput(
                Motion(end_position, cruise_velocity, ZERO, ZERO, ZERO),
                at_rest(end.angles.position),
            )

    # Lengthen the transition until it keeps to the limits.
    best_duration = duration
    best_ratio = math.inf
    use_best = False
    while True:
        transition.duration = math.ceil(duration * rate) / rate
        if brake:
            end = FlatOutput(
                _stopping_point(start.path, transition.duration),
                _stopping_point(start.angles, transition.duration),
            )
        connect(transition.position, start.path, end.path, transition.duration)
        connect(transition.angles, start.angles, end.angles, transition.duration)
        ratio = limit_ratio(transition, start, end, limits)
        if use_best or ratio <= 1.0:
            return arrives
        if ratio < best_ratio:
            best_duration = duration
            best_ratio = ratio
        # After a hard manoeuvre a longer transition overshoots more, and none may keep to the
        # limits. Then use the one that exceeds them least.
        use_best = duration > 5.0 * best_duration or duration > _MAX_DURATION
        duration = best_duration if use_best else _DURATION_GROWTH * duration


@kernel
def _stopping_point(motion: Motion, t: float) -> Motion:
    """Return the state of rest that the polynomial of lowest degree reaches in time `t`."""
    jerk_and_snap = motion.jerk / 84.0 + (t / 1680.0) * motion.snap
    higher_terms = (3 / 28) * motion.acceleration + t * jerk_and_snap
    return at_rest(motion.position + t * (0.5 * motion.velocity + t * higher_terms))


@kernel
def _relaxed_limit(limit: float, at_start: float, at_end: float) -> float:
    """Return `limit`, raised if needed to leave a margin above the values at both ends."""
    return max(limit, 1.2 * max(abs(at_start), abs(at_end)))


@kernel
def limit_ratio(
    transition: Segment, start: FlatOutput, end: FlatOutput, limits: TransitionLimits
) -> float:
    """Return the largest ratio of a quantity to its limit in `transition`; above 1 is too much."""
    a, b = start.path, end.path
    max_speed = max(limits.speed, 1.01 * max(norm(a.velocity), norm(b.velocity)))
    max_climb = max(limits.vertical_speed, 1.01 * max(abs(a.velocity.z), abs(b.velocity.z)))
    max_acceleration = _relaxed_limit(
        limits.acceleration, norm(a.acceleration), norm(b.acceleration)
    )
    max_jerk = _relaxed_limit(limits.jerk, norm(a.jerk), norm(b.jerk))
    max_yaw_rate = _relaxed_limit(limits.yaw_rate, start.angles.velocity.z, end.angles.velocity.z)
    floor = min(limits.floor, a.position.z - 0.2)
    ratio = 0.0
    for i in range(1, _SAMPLE_COUNT):
        path = evaluate(transition.position, transition.duration * i / _SAMPLE_COUNT)
        angles = evaluate(transition.angles, transition.duration * i / _SAMPLE_COUNT)
        ratio = max(ratio, norm(path.velocity) / max_speed, abs(path.velocity.z) / max_climb)
        ratio = max(ratio, norm(path.acceleration) / max_acceleration, norm(path.jerk) / max_jerk)
        ratio = max(
            ratio,
            abs(angles.velocity.z) / max_yaw_rate,
            abs(angles.acceleration.z) / (2.0 * max_yaw_rate),
        )
        ratio = max(ratio, _FLOOR_WEIGHT * (floor - path.position.z))
    return ratio
