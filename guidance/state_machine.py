"""The guidance state machine: computes each tick's setpoint from the mission and the commands.

Guidance never reads the vehicle's state. Each phase starts from the previous one's position,
velocity, acceleration, jerk and snap, so the setpoint has no jump.
"""

import math

from rotorloop.bus.messages import Setpoint
from rotorloop.guidance.euler import set_attitude_from_euler
from rotorloop.guidance.generator import generator_output, step_generator
from rotorloop.guidance.mission_clock import mission_output, run_up_output
from rotorloop.guidance.phases import begin_phase
from rotorloop.guidance.refusal import Refusal, check_command
from rotorloop.guidance.segment import Segment
from rotorloop.guidance.state import Action, Guidance, GuidanceCommand, Phase
from rotorloop.kernels.jit import kernel, shared_kernel
from rotorloop.kernels.structs import Array

_SPOOL_UP_TIME = 0.3  # s between arming and the start of the climb
_NO_CHANGE = -1  # in place of a phase


@shared_kernel
def guide(
    guidance: Guidance, mission: Array[Segment], tick: int, landed: bool, setpoint: Setpoint
) -> bool:
    """Fill in the setpoint for `tick`. Return true when guidance has nothing left to do.

    Call this once for each tick, in order.
    """
    clock = guidance.clock
    if guidance.phase == Phase.MISSION:
        output = mission_output(clock, mission)
    elif guidance.phase == Phase.RUN_UP:
        output = run_up_output(clock, mission, tick - guidance.phase_start)
    else:
        output = generator_output(guidance.generator, tick)
    path, angles = output
    phase = _commanded_phase(guidance, tick, landed)
    if phase == _NO_CHANGE:
        phase = _following_phase(guidance, tick - guidance.phase_start, path.position.z, landed)
    if phase != _NO_CHANGE:
        begin_phase(guidance, mission, phase, tick, output)
    step_generator(guidance.generator, tick)
    if guidance.phase == Phase.MISSION:
        clock.ticks += 1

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
    return _is_finished(guidance, tick, landed)


@kernel
def _is_finished(guidance: Guidance, tick: int, landed: bool) -> bool:
    phase = guidance.phase
    if guidance.next_scheduled < guidance.schedule_length and not guidance.stopped_by_fence:
        return False
    if phase == Phase.SINK or phase == Phase.IDLE:
        return landed or tick - guidance.phase_start >= guidance.landing_timeout * guidance.rate
    if phase == Phase.BRAKE or phase == Phase.HOLD:
        return guidance.clock.over or guidance.stopped_by_fence
    return phase == Phase.STANDBY


@kernel
def _commanded_phase(guidance: Guidance, tick: int, landed: bool) -> int:
    """Return the phase that a command starts at this tick, or `_NO_CHANGE`."""
    if guidance.has_operator_command:
        guidance.has_operator_command = False
        return _accept_command(guidance, guidance.operator_command)
    index = guidance.next_scheduled
    if (
        guidance.phase == Phase.WAIT
        or index == guidance.schedule_length
        or guidance.schedule[index].tick > tick
    ):
        return _NO_CHANGE
    guidance.next_scheduled += 1
    return _try_scheduled_command(guidance, guidance.schedule[index], landed)


@kernel
def _following_phase(guidance: Guidance, ticks: int, height: float, landed: bool) -> int:
    """Return the next phase if the present one is complete after `ticks`, or `_NO_CHANGE`."""
    phase, generator = guidance.phase, guidance.generator
    if guidance.fence_ahead and (
        guidance.clock.over if phase == Phase.MISSION else generator.arrived
    ):
        guidance.stopped_by_fence = True
        has_ground = generator.airspace.ground > -math.inf
        return Phase.BRAKE_TO_LAND.value if has_ground else Phase.BRAKE.value
    if phase == Phase.MISSION and guidance.clock.over:
        return Phase.BRAKE_TO_LAND.value if guidance.lands_after_mission else Phase.BRAKE.value
    if phase == Phase.WAIT and ticks / guidance.rate >= guidance.settling_time:
        return Phase.SPOOL.value if guidance.autostart else Phase.STANDBY.value
    if phase == Phase.SPOOL and ticks / guidance.rate >= _SPOOL_UP_TIME:
        return Phase.CLIMB.value
    if phase == Phase.CLIMB and guidance.climbs_to_hold:
        return Phase.HOLD.value if generator.resting else _NO_CHANGE
    if phase == Phase.CLIMB and generator.arrived:
        return Phase.JOIN.value
    if phase == Phase.JOIN and generator.resting:
        return Phase.RUN_UP.value if guidance.clock.run_up_ticks else Phase.MISSION.value
    if phase == Phase.RUN_UP and ticks >= guidance.clock.run_up_ticks:
        return Phase.MISSION.value
    if (phase == Phase.GOTO or phase == Phase.BRAKE) and generator.resting:
        return Phase.HOLD.value
    if phase == Phase.BRAKE_TO_LAND and generator.arrived:
        return Phase.DESCEND.value
    if phase == Phase.DESCEND and height <= generator.flare_height:
        return Phase.SINK.value
    if (phase == Phase.DESCEND or phase == Phase.SINK) and landed:
        return Phase.IDLE.value
    return _NO_CHANGE


@kernel
def _try_scheduled_command(guidance: Guidance, command: GuidanceCommand, landed: bool) -> int:
    """Return the phase that one of the scenario's `[[commands]]` starts, or `_NO_CHANGE`."""
    if command.action == Action.RESUME and guidance.phase < Phase.IDLE:
        # A scheduled `resume` continues the plan: the mission after this climb, or the landing.
        guidance.climbs_to_hold = False
        if guidance.clock.over and guidance.lands_after_mission and guidance.phase <= Phase.HOLD:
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
    if action == Action.HOLD:
        return Phase.BRAKE.value
    return Phase.BRAKE_TO_LAND.value if guidance.phase < Phase.BRAKE_TO_LAND else _NO_CHANGE
