"""Guidance: turns a mission and the operator's commands into a setpoint for every tick.

It never looks at the vehicle's state. Each phase starts from the last one's position, velocity,
acceleration, jerk and snap, so the setpoint has no jump.
"""

import math

from rotorloop.bus.messages import Mode, Setpoint
from rotorloop.geometry.vector import E3, ZERO, Vec3, horizontal, norm
from rotorloop.guidance.euler import follow_angles
from rotorloop.guidance.refusal import Refusal, check_command
from rotorloop.guidance.segment import Motion, Segment, at_rest
from rotorloop.guidance.state import Action, Guidance, GuidanceCommand, Phase
from rotorloop.guidance.transition import (
    FlatOutput,
    flat_output_at,
    plan_transition,
)
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Array

_SPOOL_UP = 0.3  # s between arming and the start of the climb
_CLEARANCE = 0.5  # m; the least height at which to move sideways after take-off
_TOUCHDOWN_SPEED = 0.3  # m/s
_FLARE = 0.15  # m; from here on down it sinks at that speed
_LONGEST_WAIT = 120.0  # s for a landing or a fall to end


@kernel
def guide(
    g: Guidance, mission: Array[Segment], tick: int, landed: bool, setpoint: Setpoint
) -> bool:
    """Call it once for each tick, in order. Returns true when there is nothing more to ask."""
    elapsed = (tick - g.phase_start) / g.rate
    pose = (
        _mission_pose(g, mission)
        if g.phase == Phase.MISSION
        else flat_output_at(g.transition, elapsed)
    )
    phase = _next_phase(g, tick, elapsed, landed)
    if phase >= 0:
        _begin(g, phase, pose, _mission_pose(g, mission))
        g.phase_start, elapsed = tick, 0.0
    if g.phase == Phase.MISSION:
        g.mission_ticks += 1

    path, angles = pose
    setpoint.mode = g.mode
    setpoint.position, setpoint.velocity = path.position, path.velocity
    setpoint.acceleration, setpoint.jerk, setpoint.snap = path.acceleration, path.jerk, path.snap
    setpoint.yaw, setpoint.yaw_rate = angles.position.z, angles.velocity.z
    setpoint.yaw_acceleration = angles.acceleration.z
    if g.follows_attitude:
        follow_angles(angles, setpoint.attitude)
    if g.next_scheduled < g.schedule_length:
        return False
    if g.phase == Phase.STANDBY:
        return True
    if g.phase == Phase.SINK or g.phase == Phase.IDLE:
        return landed or elapsed >= min(g.transition.duration, _LONGEST_WAIT)
    return g.mission_over and (g.phase == Phase.BRAKE or g.phase == Phase.HOLD)


@kernel
def _mission_pose(g: Guidance, mission: Array[Segment]) -> FlatOutput:
    t = g.mission_ticks / g.rate - g.segment_start
    while t >= mission[g.segment].duration and g.segment + 1 < g.segment_count:
        g.segment_start += mission[g.segment].duration
        g.segment += 1
        t = g.mission_ticks / g.rate - g.segment_start
    g.mission_over = t >= mission[g.segment].duration
    path, a = flat_output_at(mission[g.segment], t)
    return FlatOutput(
        path, Motion(a.position + g.yaw_shift * E3, a.velocity, a.acceleration, a.jerk, a.snap)
    )


@kernel
def _next_phase(g: Guidance, tick: int, elapsed: float, landed: bool) -> int:
    """The phase that starts at this tick, or -1."""
    phase, ordered = g.phase, -1
    if g.has_live:
        g.has_live = False
        ordered = _accept(g, g.live)
    elif (
        phase != Phase.WAIT
        and g.next_scheduled < g.schedule_length
        and g.schedule[g.next_scheduled].tick <= tick
    ):
        g.next_scheduled += 1
        ordered = _try_scheduled(g, g.schedule[g.next_scheduled - 1], landed)
    if ordered >= 0:
        return ordered
    if phase == Phase.MISSION:
        if g.mission_over:
            return Phase.BRAKE_TO_LAND.value if g.lands else Phase.BRAKE.value
    elif phase == Phase.SINK:
        if landed:
            return Phase.IDLE.value
    elif phase < Phase.IDLE and elapsed >= g.transition.duration:
        if g.under_way:
            return phase
        if phase == Phase.WAIT and not g.autostart:
            return Phase.STANDBY.value
        holds = phase == Phase.GOTO or (phase == Phase.CLIMB and g.climbs_to_hold)
        return Phase.HOLD.value if holds else phase + 1
    return -1


@kernel
def _try_scheduled(g: Guidance, command: GuidanceCommand, landed: bool) -> int:
    """The phase that one of the scenario's `[[commands]]` starts, or -1 if it is refused."""
    if command.action == Action.RESUME and g.phase < Phase.IDLE:
        # It stands for the rest of the plan: the mission after this climb, or the final landing.
        g.climbs_to_hold = False
        if g.mission_over and g.lands and g.phase <= Phase.HOLD:
            return Phase.BRAKE_TO_LAND.value
    on_ground = landed or g.phase != Phase.IDLE
    return (
        _accept(g, command) if check_command(g, command.action, on_ground) == Refusal.NONE else -1
    )


@kernel
def _accept(g: Guidance, command: GuidanceCommand) -> int:
    """The phase that `command` starts. It must have passed `check_command`."""
    action = command.action
    if action == Action.STOP:
        return Phase.IDLE.value
    if action == Action.ARM:
        return Phase.ARMED.value
    if action == Action.TAKE_OFF or action == Action.RESUME:
        g.climbs_to_hold = action == Action.TAKE_OFF
        if g.phase < Phase.IDLE:
            return Phase.JOIN.value
        g.command = command
        return Phase.SPOOL.value
    if action == Action.GOTO:
        g.command = command
        return Phase.GOTO.value
    return Phase.BRAKE.value if action == Action.HOLD else Phase.BRAKE_TO_LAND.value


@kernel
def _begin(g: Guidance, phase: int, now: FlatOutput, entry: FlatOutput) -> None:
    """Start `phase` from `now`. `entry` is where the mission would go on."""
    g.phase, g.under_way, transition = phase, False, g.transition
    here, yaw = now.path.position, now.angles.position.z
    if phase == Phase.SPOOL:
        g.mode = Mode.TAKEOFF
    elif phase == Phase.MISSION or (phase == Phase.JOIN and g.mode != Mode.TAKEOFF):
        g.mode = Mode.MISSION
    elif Phase.GOTO <= phase <= Phase.HOLD:
        g.mode = Mode.HOLD
    elif phase == Phase.ARMED:
        g.mode = Mode.ARMED
    elif phase >= Phase.BRAKE_TO_LAND:
        g.mode = Mode.DISARMED if phase >= Phase.IDLE else Mode.LAND

    if phase >= Phase.SINK or phase == Phase.SPOOL or phase == Phase.MISSION or phase == Phase.HOLD:
        transition.duration = _SPOOL_UP if phase == Phase.SPOOL else math.inf
        transition.position.terms, transition.angles.terms = 2, 1
        transition.position.coefficients[0] = Vec3(
            here.x, here.y, max(here.z, g.limits.floor) if phase == Phase.IDLE else here.z
        )
        transition.position.coefficients[1] = (
            -_TOUCHDOWN_SPEED * E3 if phase == Phase.SINK else ZERO
        )
        transition.angles.coefficients[0] = now.angles.position
        return

    path, angles = at_rest(here), at_rest(now.angles.position)
    if phase == Phase.CLIMB and g.climbs_to_hold:
        path = at_rest(Vec3(here.x, here.y, g.command.position.z))
    elif phase == Phase.CLIMB:
        target = entry.path.position
        in_place = norm(horizontal(target - here)) + norm(entry.path.velocity) < 0.1
        path = at_rest(Vec3(here.x, here.y, target.z if in_place else max(target.z, _CLEARANCE)))
    elif phase == Phase.JOIN:
        path, a = entry
        shift = _whole_turns(yaw - a.position.z)
        g.yaw_shift += shift
        angles = Motion(a.position + shift * E3, a.velocity, a.acceleration, a.jerk, a.snap)
    elif phase == Phase.GOTO:
        command = g.command
        path = at_rest(command.position)
        if command.turns:
            angles = at_rest((command.yaw + _whole_turns(yaw - command.yaw)) * E3)
    elif phase == Phase.DESCEND:
        flare = Vec3(here.x, here.y, min(_FLARE, here.z - _FLARE))
        path = Motion(flare, -_TOUCHDOWN_SPEED * E3, ZERO, ZERO, ZERO)
    brake = phase == Phase.BRAKE or phase == Phase.BRAKE_TO_LAND
    g.under_way = not plan_transition(
        transition, now, FlatOutput(path, angles), brake, g.limits, g.rate
    )


@kernel
def _whole_turns(angle: float) -> float:
    return 2.0 * math.pi * math.floor(angle / (2.0 * math.pi) + 0.5)
