"""The trajectory generator: moves the setpoint from any state to rest at a target.

The governor picks control points within the limits, and the B-spline through them is the setpoint.
"""

import math

from rotorloop.geometry.vector import Vec3, horizontal, norm, norm_limit_factor
from rotorloop.guidance.airspace import Airspace, confine
from rotorloop.guidance.governor import (
    GovernorLimits,
    next_velocity,
    stopping_point,
    velocity_to_stop_at,
)
from rotorloop.guidance.segment import FlatOutput, Motion, Segment, at_rest, flat_output_at
from rotorloop.guidance.spline import extend, lead_of
from rotorloop.kernels.jit import kernel, large_kernel
from rotorloop.kernels.structs import Struct

TRANSIT_HEIGHT = 0.5  # m; sideways moves from or to the ground are at least this high
_IN_PLACE_TOLERANCE = 0.02  # m; a move with a shorter horizontal part counts as vertical
_TOLERANCE = 1e-6  # m


class Generator(Struct):
    """The settings and the state of the trajectory generator."""

    rate: int  # Hz; of control ticks
    knot_ticks: int  # control ticks between two knots of the spline
    path_limits: GovernorLimits
    angle_limits: GovernorLimits
    hard_braking: float  # m/s^2; used only to keep off the ground and the fence
    airspace: Airspace
    approach_height: float  # m
    flare_height: float  # m; a target below this may be in the ground

    brakes: bool  # it has no target, and stops wherever it can
    target: Vec3  # m
    target_angles: Vec3  # rad
    path: Motion  # the spline's lead; see spline.py
    angles: Motion
    piece: Segment  # the spline since the last knot
    knot_tick: int
    arrived: bool  # the control points have stopped
    resting: bool  # the setpoint has stopped too


@kernel
def rest_at(generator: Generator, position: Vec3, angles: Vec3) -> None:
    """Put the setpoint at rest here."""
    generator.path, generator.angles = at_rest(position), at_rest(angles)
    piece = generator.piece
    piece.position.terms = piece.angles.terms = 1
    piece.position.coefficients[0], piece.angles.coefficients[0] = position, angles
    generator.arrived = generator.resting = True


@kernel
def take_over(generator: Generator, output: FlatOutput) -> None:
    """Continue from the motion `output`. `brake` or `go_to` must follow in the same tick."""
    interval = generator.path_limits.interval
    generator.path = lead_of(output.path, interval)
    generator.angles = lead_of(output.angles, interval)
    generator.resting = True  # so that the next knot is at once


@kernel
def stopping_position(generator: Generator) -> Vec3:
    path = generator.path
    return stopping_point(generator.path_limits, path.position, path.velocity)


@kernel
def stopping_angles(generator: Generator) -> Vec3:
    angles = generator.angles
    return stopping_point(generator.angle_limits, angles.position, angles.velocity)


@kernel
def go_to(generator: Generator, tick: int, target: Vec3, angles: Vec3) -> None:
    """Head for rest at `target`, from the next knot on."""
    if generator.resting:
        generator.knot_tick = tick - generator.knot_ticks
    generator.brakes = generator.arrived = generator.resting = False
    generator.target, generator.target_angles = target, angles
    limits = generator.path_limits
    near_ground = target.z < generator.flare_height
    touches_down = target.z <= generator.airspace.ground + _IN_PLACE_TOLERANCE
    limits.approach_height = generator.approach_height if near_ground else -math.inf
    limits.flare_height = generator.flare_height if touches_down else -math.inf


@kernel
def brake(generator: Generator, tick: int) -> None:
    """Stop as soon as the limits allow."""
    go_to(generator, tick, stopping_position(generator), stopping_angles(generator))
    generator.brakes = True


@kernel
def generator_output(generator: Generator, tick: int) -> FlatOutput:
    return flat_output_at(generator.piece, (tick - generator.knot_tick) / generator.rate)


@kernel
def step_generator(generator: Generator, tick: int) -> None:
    """Extend the spline if it ends at this tick."""
    if generator.resting or tick < generator.knot_tick + generator.knot_ticks:
        return
    generator.knot_tick = tick
    path, angles = generator.path, generator.angles
    velocity = _next_path_velocity(generator)
    rates = next_velocity(
        generator.angle_limits, angles.position, angles.velocity, generator.target_angles
    )
    generator.arrived = norm(velocity) + norm(rates) == 0.0
    if not generator.brakes and norm(generator.target - path.position) > _TOLERANCE:
        generator.arrived = False  # it only pauses, to turn back
    if norm(generator.target_angles - angles.position) > _TOLERANCE:
        generator.arrived = False
    if generator.arrived and is_at_rest(FlatOutput(path, angles)):
        position = path.position if generator.brakes else generator.target
        rest_at(generator, position, generator.target_angles)
        return
    interval = generator.path_limits.interval
    generator.path = extend(generator.piece.position, path, velocity, interval)
    generator.angles = extend(generator.piece.angles, angles, rates, interval)


@kernel
def is_at_rest(output: FlatOutput) -> bool:
    total = 0.0
    for motion in (output.path, output.angles):
        total += norm(motion.velocity) + norm(motion.acceleration)
        total += norm(motion.jerk) + norm(motion.snap)
    return total < _TOLERANCE


@large_kernel
def _next_path_velocity(generator: Generator) -> Vec3:
    limits = generator.path_limits
    position, velocity = generator.path.position, generator.path.velocity
    stop = stopping_position(generator)
    end = position if generator.brakes else generator.target
    safe_stop = confine(generator.airspace, stop, position, end)
    if norm(safe_stop - stop) > _TOLERANCE:  # it leaves a mission too near the ground or fence
        change = velocity_to_stop_at(limits, position, velocity, safe_stop) - velocity
        return (
            velocity + norm_limit_factor(change, generator.hard_braking * limits.interval) * change
        )
    if generator.brakes:
        return velocity_to_stop_at(limits, position, velocity, stop)
    return next_velocity(limits, position, velocity, _next_goal(generator, stop))


@kernel
def _next_goal(generator: Generator, stop: Vec3) -> Vec3:
    """Return the target, or a point on the way that keeps sideways motion clear of the ground."""
    position, target = generator.path.position, generator.target
    airspace = generator.airspace
    offset = max(norm(horizontal(target - position)), norm(horizontal(target - stop)))
    if offset < _IN_PLACE_TOLERANCE:
        return target
    if position.z < airspace.clearance - _TOLERANCE:
        return Vec3(stop.x, stop.y, airspace.clearance)
    lowest = airspace.clearance
    if target.z <= airspace.ground + _IN_PLACE_TOLERANCE:
        lowest = max(lowest, TRANSIT_HEIGHT)
    return Vec3(target.x, target.y, max(target.z, lowest))
