"""Guidance as the plant node runs it: with an operator to obey, or to refuse."""

import functools
from collections.abc import Sequence

from rotorloop.bus.messages import Failsafe, Mode, Setpoint, Truth, label
from rotorloop.controller.build_guidance import build_guidance
from rotorloop.controller.guidance import Action, Order, Phase, guide
from rotorloop.controller.segment import Segment
from rotorloop.geometry.jit import compiled
from rotorloop.geometry.vector import E3, Vec3, vec3
from rotorloop.scenario import requests
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.fields import Section
from rotorloop.scenario.model import Scenario


class Pilot:
    def __init__(self, scenario: Scenario, segments: Sequence[Segment]) -> None:
        self._scenario = scenario
        self._guidance, mission = build_guidance(scenario, segments)
        self.guide = functools.partial(compiled(guide), self._guidance, mission)

    @property
    def holding(self) -> bool:
        return self._guidance.phase == Phase.HOLD

    def is_settling(self, truth: Truth) -> bool:
        """Whether, on the ground, a command should wait a moment rather than be refused."""
        phase = self._guidance.phase
        return phase == Phase.WAIT or (phase == Phase.SINK and truth.command.mode == Mode.DISARMED)

    def obey(
        self, action: str, arguments: Section, tick: int, truth: Truth, last: Setpoint
    ) -> None:
        """From `tick` on. `truth` and `last` are from the tick before. Raises `InputError`."""
        if reason := self._refusal(action, truth):
            raise InputError(reason)
        g, order = self._guidance, Order()
        if isinstance(arguments, requests.Shift):
            position, yaw = self._target(last)
            order.position = self._above_ground(position + vec3(arguments.offset))
            order.turns, order.yaw = True, yaw + arguments.yaw
        elif isinstance(arguments, requests.Goto):
            order.position = self._above_ground(vec3(arguments.position))
            order.turns, order.yaw = arguments.yaw is not None, arguments.yaw or 0.0
        elif isinstance(arguments, requests.TakeOff):
            order.position = arguments.height * E3
        if action == "step":
            g.leg.position.coefficients[0], g.leg.angles.coefficients[0] = (
                order.position,
                order.yaw * E3,
            )
            return
        order.action = Action["GOTO" if action == "nudge" else action.upper().replace("-", "_")]
        g.live, g.has_live = order, True
        self.guide(tick, False, Setpoint())  # at once, so that the next command finds it done

    def _target(self, last: Setpoint) -> tuple[Vec3, float]:
        g = self._guidance
        if g.phase == Phase.HOLD:
            return g.leg.position.coefficients[0], g.leg.angles.coefficients[0].z
        if g.phase == Phase.GOTO:
            return g.order.position, g.order.yaw if g.order.turns else last.yaw
        return last.position, last.yaw

    def _above_ground(self, position: Vec3) -> Vec3:
        if self._scenario.has_ground and position.z < 0:
            raise InputError(f"z = {position.z:.3g} is under the ground")
        return position

    def _refusal(self, action: str, truth: Truth) -> str | None:
        g, kind = self._guidance, self._scenario.mission.kind
        if action == "stop":
            return None
        if kind in ("none", "attitude-180"):
            return f'mission.kind = "{kind}" follows no position, so it takes no such command'
        if truth.command.failsafe:
            return f"the {label(Failsafe, truth.command.failsafe)} failsafe has taken over"
        if self.is_settling(truth):
            return "it is settling on the ground; let the flight go on for a moment"
        if action == "resume" and g.mission_over:
            return "the mission is over"
        if g.phase >= Phase.IDLE:
            if not truth.on_ground:
                return "the motors were stopped in the air"
            return (
                None
                if action in ("arm", "take-off", "resume")
                else "it is on the ground; take off first"
            )
        if action in ("arm", "take-off"):
            return "it is already flying"
        if action == "resume" and g.phase <= Phase.MISSION:
            return "it is still taking off" if g.climbs_to_hold else "it is already on its mission"
        if action == "land" and not self._scenario.has_ground:
            return "there is no ground to land on"
        if action == "step" and not self.holding:
            return "a step starts from rest; hold, and let the setpoint come to a stop"
        return None
