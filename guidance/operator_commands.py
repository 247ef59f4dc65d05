"""Passes the operator's commands to guidance, or refuses them with a reason."""

import functools

from rotorloop.bus.messages import Failsafe, Mode, Setpoint, Truth, label
from rotorloop.geometry.vector import E3, Vec3, vec3
from rotorloop.guidance.refusal import REASONS, check_command
from rotorloop.guidance.segment import Segment
from rotorloop.guidance.state import Action, Guidance, GuidanceCommand, Phase
from rotorloop.guidance.state_machine import guide
from rotorloop.kernels.jit import compiled
from rotorloop.kernels.structs import Array
from rotorloop.scenario import requests
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.fields import Section
from rotorloop.scenario.model import Scenario

_ACTIONS = {action.name.lower().replace("_", "-"): action for action in Action}
_ACTIONS |= {"nudge": Action.GOTO, "step": Action.GOTO}


class OperatorCommands:
    def __init__(self, scenario: Scenario, guidance: Guidance, mission: Array[Segment]) -> None:
        self._scenario, self._guidance = scenario, guidance
        self._guide = functools.partial(compiled(guide), guidance, mission)

    @property
    def holding(self) -> bool:
        return self._guidance.phase == Phase.HOLD

    def is_settling(self, truth: Truth) -> bool:
        """Whether, on the ground, a command should wait a moment rather than be refused."""
        phase = self._guidance.phase
        return phase == Phase.WAIT or (phase == Phase.SINK and truth.command.mode == Mode.DISARMED)

    def apply(
        self, action: str, arguments: Section, tick: int, truth: Truth, last: Setpoint
    ) -> None:
        """From `tick` on. `truth` and `last` are from the tick before. Raises `InputError`."""
        if reason := self._refusal(action, truth):
            raise InputError(reason)
        g, command = self._guidance, GuidanceCommand()
        if isinstance(arguments, requests.Shift):
            position, yaw = self._target(last)
            command.position = self._above_ground(position + vec3(arguments.offset))
            command.turns, command.yaw = True, yaw + arguments.yaw
        elif isinstance(arguments, requests.Goto):
            command.position = self._above_ground(vec3(arguments.position))
            command.turns, command.yaw = arguments.yaw is not None, arguments.yaw or 0.0
        elif isinstance(arguments, requests.TakeOff):
            command.position = arguments.height * E3
        if action == "step":
            g.transition.position.coefficients[0], g.transition.angles.coefficients[0] = (
                command.position,
                command.yaw * E3,
            )
            return
        command.action = _ACTIONS[action]
        g.live, g.has_live = command, True
        self._guide(tick, False, Setpoint())  # at once, so that the next command finds it done

    def _target(self, last: Setpoint) -> tuple[Vec3, float]:
        g = self._guidance
        if g.phase == Phase.HOLD:
            return g.transition.position.coefficients[0], g.transition.angles.coefficients[0].z
        if g.phase == Phase.GOTO:
            return g.command.position, g.command.yaw if g.command.turns else last.yaw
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
        if refusal := check_command(g, _ACTIONS[action], truth.on_ground):
            return REASONS[refusal]
        if action == "land" and not self._scenario.has_ground:
            return "there is no ground to land on"
        if action == "step" and not self.holding:
            return "a step starts from rest; hold, and let the setpoint come to a stop"
        return None
