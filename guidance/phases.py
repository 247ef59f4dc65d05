"""What each phase of guidance asks of the controller and of the trajectory generator."""

import math

from rotorloop.bus.messages import Mode
from rotorloop.geometry.vector import E3, Vec3, horizontal, norm
from rotorloop.guidance.airspace import is_outside_fence, last_point_inside
from rotorloop.guidance.generator import (
    TRANSIT_HEIGHT,
    Generator,
    brake,
    go_to,
    rest_at,
    stopping_angles,
    stopping_position,
    take_over,
)
from rotorloop.guidance.mission_clock import plan_run_up, run_up_output
from rotorloop.guidance.segment import FlatOutput, Segment
from rotorloop.guidance.state import Guidance, Phase
from rotorloop.kernels.jit import kernel, large_kernel
from rotorloop.kernels.structs import Array

_IN_PLACE_TOLERANCE = 0.1  # m; a mission that starts this near is straight above the vehicle
_REST_SPEED = 1e-3  # m/s
_LIFT_OFF_DEPTH = 0.05  # m; a setpoint that rises from under the ground may lift off from here
_LANDING_DEPTH = 1e6  # m; a landing aims this far down, so that it ends only on contact


@large_kernel
def begin_phase(
    guidance: Guidance, mission: Array[Segment], phase: int, tick: int, current: FlatOutput
) -> None:
    """Start `phase` from the `current` flat output."""
    generator = guidance.generator
    if guidance.phase == Phase.MISSION or guidance.phase == Phase.RUN_UP:
        take_over(generator, current)
    was_commanded = not (guidance.phase == Phase.MISSION and guidance.clock.over)
    guidance.mode = _mode_of(phase, guidance.mode)
    guidance.phase, guidance.phase_start = phase, tick
    guidance.fence_ahead = phase == Phase.MISSION and guidance.mission_ends_at_fence
    position = current.path.position
    brakes = phase == Phase.BRAKE or phase == Phase.BRAKE_TO_LAND
    if phase >= Phase.IDLE:
        height = max(position.z, generator.airspace.ground)
        rest_at(generator, Vec3(position.x, position.y, height), current.angles.position)
    elif brakes and was_commanded and _stops_too_low(generator, phase == Phase.BRAKE):
        stop = stopping_position(generator)
        height = max(generator.airspace.clearance, TRANSIT_HEIGHT)
        go_to(generator, tick, Vec3(stop.x, stop.y, height), stopping_angles(generator))
    elif brakes:
        brake(generator, tick)
    elif (
        phase == Phase.CLIMB or phase == Phase.JOIN or phase == Phase.GOTO or phase == Phase.DESCEND
    ):
        target, angles = _target_of(guidance, mission, phase)
        guidance.fence_ahead = phase != Phase.DESCEND and is_outside_fence(
            generator.airspace, target
        )
        if guidance.fence_ahead:
            target = last_point_inside(generator.airspace, stopping_position(generator), target)
        go_to(generator, tick, target, angles)


@kernel
def _stops_too_low(generator: Generator, holds: bool) -> bool:
    """True if a take-off or a touchdown would stop where the vehicle has no room to tilt."""
    airspace, climb = generator.airspace, generator.path.velocity.z
    height = stopping_position(generator).z
    if airspace.ground == -math.inf:
        return False
    if climb > _REST_SPEED:
        return -_LIFT_OFF_DEPTH < height < max(airspace.clearance, TRANSIT_HEIGHT)
    return holds and climb < -_REST_SPEED and 0.0 <= height < airspace.clearance


@kernel
def _mode_of(phase: int, last_mode: int) -> int:
    """Return the mode that `phase` asks for. A take-off includes joining the mission."""
    if phase <= Phase.CLIMB or (phase < Phase.MISSION and last_mode == Mode.TAKEOFF):
        return Mode.TAKEOFF.value
    if phase <= Phase.MISSION:
        return Mode.MISSION.value
    if phase <= Phase.HOLD:
        return Mode.HOLD.value
    if phase <= Phase.SINK:
        return Mode.LAND.value
    return Mode.ARMED.value if phase == Phase.ARMED else Mode.DISARMED.value


@kernel
def _target_of(guidance: Guidance, mission: Array[Segment], phase: int) -> tuple[Vec3, Vec3]:
    """Return the position and the angles at which `phase` comes to rest."""
    generator, command, clock = guidance.generator, guidance.command, guidance.clock
    here, angles = stopping_position(generator), stopping_angles(generator)
    if phase == Phase.DESCEND:
        return here - _LANDING_DEPTH * E3, angles
    if phase == Phase.GOTO:
        if command.has_yaw:
            angles = (command.yaw + _whole_turns(angles.z - command.yaw)) * E3
        return command.position, angles
    if phase == Phase.CLIMB and guidance.climbs_to_hold:
        return Vec3(here.x, here.y, command.position.z), angles

    plan_run_up(clock, mission)
    entry = run_up_output(clock, mission, 0)
    target = entry.path.position
    if phase == Phase.JOIN:
        shift = _whole_turns(angles.z - entry.angles.position.z)
        clock.yaw_shift += shift
        return target, entry.angles.position + shift * E3
    lowest = max(generator.airspace.clearance, TRANSIT_HEIGHT)
    in_place = norm(horizontal(target - here)) < _IN_PLACE_TOLERANCE and not clock.run_up_ticks
    return Vec3(here.x, here.y, target.z if in_place else max(target.z, lowest)), angles


@kernel
def _whole_turns(angle: float) -> float:
    """Return the multiple of 2 pi that is nearest to `angle`."""
    return 2.0 * math.pi * math.floor(angle / (2.0 * math.pi) + 0.5)
