"""Builds the initial state of guidance from a scenario and its planned mission."""

import math
from collections.abc import Sequence

from rotorloop.bus.messages import Mode
from rotorloop.geometry.rotation import Quat, heading
from rotorloop.geometry.vector import E3, vec3
from rotorloop.guidance.segment import Segment, polynomial
from rotorloop.guidance.state import Action, Guidance, GuidanceCommand, Phase
from rotorloop.guidance.transition import MAX_VERTICAL_SPEED, TransitionLimits
from rotorloop.kernels.structs import Array, new_array
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.performance import acceleration_limit

# How long the vehicle waits on the ground for the estimator to settle, by sensor suite.
_SETTLING_TIME = {"state": 0.2, "mocap": 0.5, "gnss": 3.0}  # s
_ACCELERATION_FRACTION = 0.5  # of the acceleration limit; the rest is left for correcting errors


def build_guidance(
    scenario: Scenario, segments: Sequence[Segment]
) -> tuple[Guidance, Array[Segment]]:
    """Return guidance at tick 0, and the mission's segments as an array for the kernels."""
    limits = scenario.controller.limits
    kind = scenario.mission.kind
    acceleration = acceleration_limit(scenario)
    guidance = Guidance(
        rate=scenario.controller.rate,
        limits=TransitionLimits(
            speed=limits.speed,
            vertical_speed=min(limits.speed, MAX_VERTICAL_SPEED),
            acceleration=_ACCELERATION_FRACTION * acceleration,
            jerk=2 * acceleration,
            yaw_rate=limits.yaw_rate,
            floor=0.0 if scenario.has_ground else -math.inf,
        ),
        segment_count=len(segments),
        lands_after_mission=scenario.starts_on_ground,
        follows_attitude=kind == "attitude-180",
        autostart=scenario.mission.autostart,
        schedule_length=len(scenario.commands),
        phase=Phase.MISSION,
        mode=Mode.MISSION,
    )
    if segments and (kind == "none" or scenario.starts_on_ground):
        guidance.phase = Phase.IDLE if kind == "none" else Phase.WAIT
        guidance.mode = Mode.DISARMED
        wait_time = _SETTLING_TIME[scenario.sensors.suite]
        guidance.transition = Segment(
            duration=segments[0].duration if kind == "none" else wait_time,
            position=polynomial(vec3(scenario.initial.position)),
            angles=polynomial(heading(Quat(*scenario.initial.attitude)) * E3),
        )
    for i, command in enumerate(sorted(scenario.commands, key=lambda command: command.at)):
        guidance.schedule[i] = GuidanceCommand(
            tick=scenario.ticks(command.at),
            action=Action[command.action.upper()],
            position=command.position or (0.0, 0.0, 0.0),
            has_yaw=command.yaw is not None,
            yaw=command.yaw or 0.0,
        )
    mission = new_array(Segment, len(segments))
    for i, segment in enumerate(segments):
        mission[i] = segment
    return guidance, mission
