"""Plans one smooth leg between two states of motion, as quick as the limits allow."""

import math
from typing import NamedTuple

from rotorloop.geometry.vector import ZERO, norm
from rotorloop.guidance.segment import Motion, Segment, at_rest, connect, evaluate, motion_at
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Struct

# Any faster, rotors lose much of their thrust in a climb and meet their own wake in a descent.
VERTICAL_SPEED = 3.0  # m/s
_SAMPLES = 24
_SHORTEST = 0.2  # s
_GROWTH = 1.1
_RAMP = 2.2  # a smooth change of speed peaks at this many times its mean acceleration


class TransitionLimits(Struct):
    speed: float  # m/s
    vertical_speed: float  # m/s
    acceleration: float  # m/s^2
    jerk: float  # m/s^3
    yaw_rate: float  # rad/s
    floor: float  # m; minus infinity if there is no ground


class FlatOutput(NamedTuple):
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
    """Fill in `transition`, for a whole number of ticks. To `brake` is to end wherever it stops.

    A long way takes three legs: up to speed, a cruise, and the rest. Returns false until the last.
    """
    duration, arrives = _SHORTEST, True
    way = end.path.position - start.path.position
    distance = norm(way)
    if not brake and distance > 1.0:
        speed = 0.99 * min(limits.speed, limits.vertical_speed * distance / max(abs(way.z), 1e-9))
        cruise, ramp_time = (speed / distance) * way, _RAMP * speed / limits.acceleration
        if distance > 1.5 * speed * ramp_time + 1.0:
            ramp, arrives = 0.5 * ramp_time * cruise, False
            until, duration = start.path.position + ramp, ramp_time
            if norm(start.path.velocity - cruise) < 1e-3 * speed:
                until, duration = end.path.position - ramp, distance / speed - 0.5 * ramp_time
            end = FlatOutput(Motion(until, cruise, ZERO, ZERO, ZERO), at_rest(end.angles.position))
    best, least, settled = duration, math.inf, False
    while True:
        transition.duration = math.ceil(duration * rate) / rate
        if brake:
            end = FlatOutput(
                _standstill(start.path, transition.duration),
                _standstill(start.angles, transition.duration),
            )
        connect(transition.position, start.path, end.path, transition.duration)
        connect(transition.angles, start.angles, end.angles, transition.duration)
        ratio = limit_ratio(transition, start, end, limits)
        if settled or ratio <= 1.0:
            return arrives
        if ratio < least:
            best, least = duration, ratio
        # From a hard manoeuvre a longer leg swings wider, and none may fit: take the nearest.
        settled = duration > 5.0 * best or duration > 1e7
        duration = best if settled else _GROWTH * duration


@kernel
def _standstill(m: Motion, t: float) -> Motion:
    """The resting place that the polynomial of lowest degree reaches in `t`."""
    higher = (3 / 28) * m.acceleration + t * (m.jerk / 84.0 + (t / 1680.0) * m.snap)
    return at_rest(m.position + t * (0.5 * m.velocity + t * higher))


@kernel
def _allowed(limit: float, at_start: float, at_end: float) -> float:
    return max(limit, 1.2 * max(abs(at_start), abs(at_end)))


@kernel
def limit_ratio(
    transition: Segment, start: FlatOutput, end: FlatOutput, limits: TransitionLimits
) -> float:
    """The largest share of a limit that the leg uses."""
    a, b = start.path, end.path
    speed = max(limits.speed, 1.01 * max(norm(a.velocity), norm(b.velocity)))
    climb = max(limits.vertical_speed, 1.01 * max(abs(a.velocity.z), abs(b.velocity.z)))
    acceleration = _allowed(limits.acceleration, norm(a.acceleration), norm(b.acceleration))
    jerk = _allowed(limits.jerk, norm(a.jerk), norm(b.jerk))
    yaw_rate = _allowed(limits.yaw_rate, start.angles.velocity.z, end.angles.velocity.z)
    floor = min(limits.floor, a.position.z - 0.2)
    ratio = 0.0
    for i in range(1, _SAMPLES):
        m = evaluate(transition.position, transition.duration * i / _SAMPLES)
        turn = evaluate(transition.angles, transition.duration * i / _SAMPLES)
        ratio = max(ratio, norm(m.velocity) / speed, abs(m.velocity.z) / climb)
        ratio = max(ratio, norm(m.acceleration) / acceleration, norm(m.jerk) / jerk)
        ratio = max(
            ratio, abs(turn.velocity.z) / yaw_rate, abs(turn.acceleration.z) / (2.0 * yaw_rate)
        )
        ratio = max(ratio, 100.0 * (floor - m.position.z))
    return ratio
