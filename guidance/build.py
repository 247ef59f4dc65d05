"""From a scenario and its planned mission to guidance at tick 0."""

import math
from collections.abc import Sequence

from rotorloop.bus.messages import Mode
from rotorloop.geometry.rotation import Quat, heading
from rotorloop.geometry.vector import E3, vec3
from rotorloop.guidance.segment import Segment, polynomial
from rotorloop.guidance.state import Action, Guidance, GuidanceCommand, Phase
from rotorloop.guidance.transition import VERTICAL_SPEED, TransitionLimits
from rotorloop.kernels.structs import Array, new_array
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.performance import acceleration_limit

_WAIT = {"state": 0.2, "mocap": 0.5, "gnss": 3.0}  # s on the ground for the estimator to settle
_EFFORT = 0.5  # of the acceleration limit; the rest is left for correcting errors


def build_guidance(
    scenario: Scenario, segments: Sequence[Segment]
) -> tuple[Guidance, Array[Segment]]:
    limits, kind = scenario.controller.limits, scenario.mission.kind
    acceleration = acceleration_limit(scenario)
    guidance = Guidance(
        rate=scenario.controller.rate,
        limits=TransitionLimits(
            speed=limits.speed,
            vertical_speed=min(limits.speed, VERTICAL_SPEED),
            acceleration=_EFFORT * acceleration,
            jerk=2 * acceleration,
            yaw_rate=limits.yaw_rate,
            floor=0.0 if scenario.has_ground else -math.inf,
        ),
        segment_count=len(segments),
        lands=scenario.starts_on_ground,
        follows_attitude=kind == "attitude-180",
        autostart=scenario.mission.autostart,
        schedule_length=len(scenario.commands),
        phase=Phase.MISSION,
        mode=Mode.MISSION,
    )
    if segments and (kind == "none" or scenario.starts_on_ground):
        guidance.phase, guidance.mode = Phase.IDLE if kind == "none" else Phase.WAIT, Mode.DISARMED
        guidance.transition = Segment(
            duration=segments[0].duration if kind == "none" else _WAIT[scenario.sensors.suite],
            position=polynomial(vec3(scenario.initial.position)),
            angles=polynomial(heading(Quat(*scenario.initial.attitude)) * E3),
        )
    for i, command in enumerate(sorted(scenario.commands, key=lambda command: command.at)):
        guidance.schedule[i] = GuidanceCommand(
            tick=scenario.ticks(command.at),
            action=Action[command.action.upper()],
            position=command.position or (0.0, 0.0, 0.0),
            turns=command.yaw is not None,
            yaw=command.yaw or 0.0,
        )
    mission = new_array(Segment, len(segments))
    for i, segment in enumerate(segments):
        mission[i] = segment
    return guidance, mission
