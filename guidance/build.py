"""Builds the initial state of guidance from a scenario and its planned mission."""

import math
from collections.abc import Sequence

from rotorloop.bus.messages import Mode
from rotorloop.geometry.rotation import Quat, heading
from rotorloop.geometry.vector import E3, vec3
from rotorloop.guidance.airspace import is_outside_fence
from rotorloop.guidance.build_generator import build_generator
from rotorloop.guidance.generator import rest_at
from rotorloop.guidance.mission_clock import MissionClock
from rotorloop.guidance.missions.fence import stop_before_fence
from rotorloop.guidance.missions.lead_in import lead_in
from rotorloop.guidance.segment import Segment, motion_at
from rotorloop.guidance.state import Action, Guidance, GuidanceCommand, Phase
from rotorloop.kernels.structs import Array, new_array
from rotorloop.scenario.model import Scenario

# How long the vehicle waits on the ground for the estimator to settle, by sensor suite.
_SETTLING_TIME = {"state": 0.2, "mocap": 0.5, "gnss": 3.0}  # s
_LANDING_TIMEOUT = 120.0  # s
_MIN_RUN_UP_KNOTS = 10


def build_guidance(
    scenario: Scenario, segments: Sequence[Segment]
) -> tuple[Guidance, Array[Segment]]:
    """Return guidance at tick 0, and the mission's segments as an array for the kernels."""
    kind = scenario.mission.kind
    heights = (segment.position.coefficients[0].z for segment in segments)
    guidance = Guidance(
        rate=scenario.controller.rate,
        settling_time=_SETTLING_TIME[scenario.sensors.suite],
        landing_timeout=_LANDING_TIMEOUT,
        lands_after_mission=scenario.starts_on_ground,
        follows_attitude=kind == "attitude-180",
        autostart=scenario.mission.autostart,
        schedule_length=len(scenario.commands),
        phase=Phase.MISSION,
        mode=Mode.MISSION,
        generator=build_generator(scenario, max(heights, default=0.0)),
    )
    initial = scenario.initial
    rest_at(guidance.generator, vec3(initial.position), heading(Quat(*initial.attitude)) * E3)
    for i, command in enumerate(sorted(scenario.commands, key=lambda command: command.at)):
        guidance.schedule[i] = GuidanceCommand(
            tick=scenario.ticks(command.at),
            action=Action[command.action.upper()],
            position=command.position or (0.0, 0.0, 0.0),
            has_yaw=command.yaw is not None,
            yaw=command.yaw or 0.0,
        )
    if not segments:
        return guidance, new_array(Segment, 0)

    if kind == "none":
        guidance.phase, guidance.mode = Phase.IDLE, Mode.DISARMED
        guidance.landing_timeout = min(segments[0].duration, _LANDING_TIMEOUT)
    elif scenario.starts_on_ground:
        guidance.phase, guidance.mode = Phase.WAIT, Mode.DISARMED
    if shortened := stop_before_fence(scenario, segments):
        segments = shortened
        guidance.mission_ends_at_fence = True
        guidance.fence_ahead = guidance.phase == Phase.MISSION
        start = motion_at(segments[0], 0.0).position
        if guidance.fence_ahead and is_outside_fence(guidance.generator.airspace, start):
            # Join the mission, which ends at the fence, and do not jump to it.
            guidance.phase, guidance.fence_ahead = Phase.HOLD, False
            guidance.operator_command.action = Action.RESUME
            guidance.has_operator_command = True
    return guidance, _load_mission(guidance, scenario, segments)


def _load_mission(
    guidance: Guidance, scenario: Scenario, segments: Sequence[Segment]
) -> Array[Segment]:
    """Set the mission's clock, and return the segments with any that lead in before t = 0."""
    extends_back = segments[0].position.terms <= 1  # a fixed point, or a sinusoid around one
    before = [] if extends_back else lead_in(scenario, segments[0])
    limits = guidance.generator.path_limits
    guidance.clock = MissionClock(
        rate=guidance.rate,
        earliest=-math.inf if extends_back else -math.fsum(s.duration for s in before),
        run_up_acceleration=limits.acceleration,
        min_run_up=_MIN_RUN_UP_KNOTS * limits.interval,
        segment_count=len(before) + len(segments),
        segment=len(before),
    )
    mission = new_array(Segment, guidance.clock.segment_count)
    for i, segment in enumerate([*before, *segments]):
        mission[i] = segment
    return mission
