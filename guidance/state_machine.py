"""The guidance state machine: computes each tick's setpoint from the mission and the commands.

Guidance never reads the vehicle's state. Each phase starts from the previous one's position,
velocity, acceleration, jerk and snap, so the setpoint has no jump.
"""

import math

from rotorloop.bus.messages import Mode, Setpoint
from rotorloop.geometry.vector import E3, ZERO, Vec3, horizontal, norm
from rotorloop.guidance.euler import set_attitude_from_euler
from rotorloop.guidance.refusal import Refusal, check_command
from rotorloop.guidance.segment import Motion, Segment, at_rest
from rotorloop.guidance.state import Action, Guidance, GuidanceCommand, Phase
from rotorloop.guidance.transition import FlatOutput, flat_output_at, plan_transition
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Array

_SPOOL_UP_TIME = 0.3  # s between arming and the start of the climb
_CLEARANCE_HEIGHT = 0.5  # m; the lowest height at which to move sideways after take-off
_IN_PLACE_TOLERANCE = 0.1  # m plus m/s; below this, the mission starts at rest above the vehicle
_TOUCHDOWN_SPEED = 0.3  # m/s
_FLARE_HEIGHT = 0.15  # m; below this it descends at the touchdown speed
_LANDING_TIMEOUT = 120.0  # s for a landing or a fall to end
_NO_CHANGE = -1  # in place of a phase


@kernel
def guide(
    guidance: Guidance, mission: Array[Segment], tick: int, landed: bool, setpoint: Setpoint
) -> bool:
    """Fill in the setpoint for `tick`. Return true when guidance has nothing left to do.

    Call this once for each tick, in order.
    """
    elapsed = (tick - guidance.phase_start) / guidance.rate
    output = (
        _mission_output(guidance, mission)
        if guidance.phase == Phase.MISSION
        else flat_output_at(guidance.transition, elapsed)
    )
    phase = _next_phase(guidance, tick, elapsed, landed)
    if phase != _NO_CHANGE:
        _begin_phase(guidance, phase, output, _mission_output(guidance, mission))
        guidance.phase_start = tick
        elapsed = 0.0
    if guidance.phase == Phase.MISSION:
        guidance.mission_ticks += 1

    path, angles = output
    setpoint.mode = guidance.mode
    setpoint.position = path.position
    setpoint.velocity = path.velocity
    setpoint.acceleration = path.acceleration
    setpoint.jerk = path.jerk
    setpoint.snap = path.snap
    setpoint.yaw = angles.position.z
    setpoint.yaw_rate = angles.velocity.z
    setpoint.yaw_acceleration = angles.acceleration.z
    if guidance.follows_attitude:
        set_attitude_from_euler(angles, setpoint.attitude)
    if guidance.next_scheduled < guidance.schedule_length:
        return False
    if guidance.phase == Phase.STANDBY:
        return True
    if guidance.phase == Phase.SINK or guidance.phase == Phase.IDLE:
        return landed or elapsed >= min(guidance.transition.duration, _LANDING_TIMEOUT)
    return guidance.mission_over and (guidance.phase == Phase.BRAKE or guidance.phase == Phase.HOLD)


@kernel
def _mission_output(guidance: Guidance, mission: Array[Segment]) -> FlatOutput:
    """Advance to the segment that holds the mission time, and return the flat output there."""
    t = guidance.mission_ticks / guidance.rate - guidance.segment_start
    while t >= mission[guidance.segment].duration and guidance.segment + 1 < guidance.segment_count:
        guidance.segment_start += mission[guidance.segment].duration
        guidance.segment += 1
        t = guidance.mission_ticks / guidance.rate - guidance.segment_start
    guidance.mission_over = t >= mission[guidance.segment].duration
    path, angles = flat_output_at(mission[guidance.segment], t)
    return FlatOutput(path, _add_yaw(angles, guidance.yaw_shift))


@kernel
def _next_phase(guidance: Guidance, tick: int, elapsed: float, landed: bool) -> int:
    """Return the phase that starts at this tick, or `_NO_CHANGE`."""
    phase = guidance.phase
    commanded = _NO_CHANGE
    if guidance.has_operator_command:
        guidance.has_operator_command = False
        commanded = _accept_command(guidance, guidance.operator_command)
    elif (
        phase != Phase.WAIT
        and guidance.next_scheduled < guidance.schedule_length
        and guidance.schedule[guidance.next_scheduled].tick <= tick
    ):
        guidance.next_scheduled += 1
        commanded = _try_scheduled_command(
            guidance, guidance.schedule[guidance.next_scheduled - 1], landed
        )
    if commanded != _NO_CHANGE:
        return commanded
    if phase == Phase.MISSION:
        if guidance.mission_over:
            return Phase.BRAKE_TO_LAND.value if guidance.lands_after_mission else Phase.BRAKE.value
    elif phase == Phase.SINK:
        if landed:
            return Phase.IDLE.value
    elif phase < Phase.IDLE and elapsed >= guidance.transition.duration:
        if guidance.more_transitions:
            return phase  # start it again, to plan its next transition
        if phase == Phase.WAIT and not guidance.autostart:
            return Phase.STANDBY.value
        holds = phase == Phase.GOTO or (phase == Phase.CLIMB and guidance.climbs_to_hold)
        return Phase.HOLD.value if holds else phase + 1
    return _NO_CHANGE


@kernel
def _try_scheduled_command(guidance: Guidance, command: GuidanceCommand, landed: bool) -> int:
    """Return the phase that one of the scenario's `[[commands]]` starts, or `_NO_CHANGE`."""
    if command.action == Action.RESUME and guidance.phase < Phase.IDLE:
        # A scheduled `resume` continues the plan: the mission after this climb, or the landing.
        guidance.climbs_to_hold = False
        if guidance.mission_over and guidance.lands_after_mission and guidance.phase <= Phase.HOLD:
            return Phase.BRAKE_TO_LAND.value
    on_ground = landed or guidance.phase != Phase.IDLE
    if check_command(guidance, command.action, on_ground) != Refusal.NONE:
        return _NO_CHANGE
    return _accept_command(guidance, command)


@kernel
def _accept_command(guidance: Guidance, command: GuidanceCommand) -> int:
    """Return the phase that `command` starts. The command must have passed `check_command`."""
    action = command.action
    if action == Action.STOP:
        return Phase.IDLE.value
    if action == Action.ARM:
        return Phase.ARMED.value
    if action == Action.TAKE_OFF or action == Action.RESUME:
        guidance.climbs_to_hold = action == Action.TAKE_OFF
        if guidance.phase < Phase.IDLE:
            return Phase.JOIN.value
        guidance.command = command
        return Phase.SPOOL.value
    if action == Action.GOTO:
        guidance.command = command
        return Phase.GOTO.value
    return Phase.BRAKE.value if action == Action.HOLD else Phase.BRAKE_TO_LAND.value


@kernel
def _begin_phase(
    guidance: Guidance, phase: int, current: FlatOutput, mission_entry: FlatOutput
) -> None:
    """Start `phase`: set the mode, and plan the transition from the `current` flat output.

    `mission_entry` is the flat output at which the mission would continue.
    """
    guidance.phase = phase
    guidance.more_transitions = False
    transition = guidance.transition
    position = current.path.position
    yaw = current.angles.position.z
    if phase == Phase.SPOOL:
        guidance.mode = Mode.TAKEOFF
    elif phase == Phase.MISSION or (phase == Phase.JOIN and guidance.mode != Mode.TAKEOFF):
        guidance.mode = Mode.MISSION
    elif Phase.GOTO <= phase <= Phase.HOLD:
        guidance.mode = Mode.HOLD
    elif phase == Phase.ARMED:
        guidance.mode = Mode.ARMED
    elif phase >= Phase.BRAKE_TO_LAND:
        guidance.mode = Mode.DISARMED if phase >= Phase.IDLE else Mode.LAND

    # In these phases the setpoint is constant, or descends at a constant speed.
    if phase >= Phase.SINK or phase == Phase.SPOOL or phase == Phase.MISSION or phase == Phase.HOLD:
        transition.duration = _SPOOL_UP_TIME if phase == Phase.SPOOL else math.inf
        transition.position.terms = 2
        transition.angles.terms = 1
        transition.position.coefficients[0] = Vec3(
            position.x,
            position.y,
            max(position.z, guidance.limits.floor) if phase == Phase.IDLE else position.z,
        )
        transition.position.coefficients[1] = (
            -_TOUCHDOWN_SPEED * E3 if phase == Phase.SINK else ZERO
        )
        transition.angles.coefficients[0] = current.angles.position
        return

    # The other phases are a smooth transition to a target.
    path = at_rest(position)
    angles = at_rest(current.angles.position)
    if phase == Phase.CLIMB and guidance.climbs_to_hold:
        path = at_rest(Vec3(position.x, position.y, guidance.command.position.z))
    elif phase == Phase.CLIMB:
        target = mission_entry.path.position
        offset = norm(horizontal(target - position))
        in_place = offset + norm(mission_entry.path.velocity) < _IN_PLACE_TOLERANCE
        height = target.z if in_place else max(target.z, _CLEARANCE_HEIGHT)
        path = at_rest(Vec3(position.x, position.y, height))
    elif phase == Phase.JOIN:
        path, mission_angles = mission_entry
        shift = _whole_turns(yaw - mission_angles.position.z)
        guidance.yaw_shift += shift
        angles = _add_yaw(mission_angles, shift)
    elif phase == Phase.GOTO:
        command = guidance.command
        path = at_rest(command.position)
        if command.has_yaw:
            angles = at_rest((command.yaw + _whole_turns(yaw - command.yaw)) * E3)
    elif phase == Phase.DESCEND:
        flare = Vec3(position.x, position.y, min(_FLARE_HEIGHT, position.z - _FLARE_HEIGHT))
        path = Motion(flare, -_TOUCHDOWN_SPEED * E3, ZERO, ZERO, ZERO)
    brake = phase == Phase.BRAKE or phase == Phase.BRAKE_TO_LAND
    guidance.more_transitions = not plan_transition(
        transition, current, FlatOutput(path, angles), brake, guidance.limits, guidance.rate
    )


@kernel
def _add_yaw(angles: Motion, yaw: float) -> Motion:
    shifted = angles.position + yaw * E3
    return Motion(shifted, angles.velocity, angles.acceleration, angles.jerk, angles.snap)


@kernel
def _whole_turns(angle: float) -> float:
    """Return the multiple of 2 pi that is nearest to `angle`."""
    return 2.0 * math.pi * math.floor(angle / (2.0 * math.pi) + 0.5)
