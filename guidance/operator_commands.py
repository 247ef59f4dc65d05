"""Passes the operator's commands to guidance, or refuses them with a reason."""

import functools

from rotorloop.bus.messages import Failsafe, Mode, Setpoint, Truth, label
from rotorloop.geometry.vector import E3, Vec3, vec3
from rotorloop.guidance.airspace import is_outside_fence
from rotorloop.guidance.generator import rest_at
from rotorloop.guidance.refusal import REFUSAL_REASONS, check_command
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
    """Turns the operator's requests into guidance commands."""

    def __init__(self, scenario: Scenario, guidance: Guidance, mission: Array[Segment]) -> None:
        self._scenario = scenario
        self._guidance = guidance
        self._guide = functools.partial(compiled(guide), guidance, mission)

    @property
    def holding(self) -> bool:
        return self._guidance.phase == Phase.HOLD

    def is_settling(self, truth: Truth) -> bool:
        """True while the vehicle settles on the ground, when a command should wait a moment."""
        phase = self._guidance.phase
        landing = phase in (Phase.DESCEND, Phase.SINK)
        return phase == Phase.WAIT or (landing and truth.command.mode == Mode.DISARMED)

    def apply(
        self, action: str, arguments: Section, tick: int, truth: Truth, last_setpoint: Setpoint
    ) -> None:
        """Carry out a command from `tick` on. Raises `InputError` if the command is refused.

        `truth` and `last_setpoint` are those of the previous tick.
        """
        if reason := self._refusal_reason(action, truth):
            raise InputError(reason)
        guidance = self._guidance
        command = GuidanceCommand()
        if isinstance(arguments, requests.Shift):
            position, yaw = self._current_target(last_setpoint)
            command.position = self._check_above_ground(position + vec3(arguments.offset))
            command.has_yaw = True
            command.yaw = yaw + arguments.yaw
        elif isinstance(arguments, requests.Goto):
            command.position = self._check_above_ground(vec3(arguments.position))
            command.has_yaw = arguments.yaw is not None
            command.yaw = arguments.yaw or 0.0
        elif isinstance(arguments, requests.TakeOff):
            command.position = arguments.height * E3
        if action == "step":  # the held setpoint jumps, with no transition
            if is_outside_fence(guidance.generator.airspace, command.position):
                raise InputError("a step cannot leave the geofence")
            rest_at(guidance.generator, command.position, command.yaw * E3)
            return
        command.action = _ACTIONS[action]
        guidance.operator_command = command
        guidance.has_operator_command = True
        # Run guidance at once, so that the next command sees the new phase.
        self._guide(tick, False, Setpoint())

    def _current_target(self, last_setpoint: Setpoint) -> tuple[Vec3, float]:
        """Return the position and yaw to which a `nudge` or `step` adds its offset."""
        guidance = self._guidance
        if guidance.phase == Phase.HOLD:
            generator = guidance.generator
            x, y, z = generator.path.position  # a touchdown may rest just under the ground
            return Vec3(x, y, max(z, generator.airspace.ground)), generator.angles.position.z
        if guidance.phase == Phase.GOTO:
            goto = guidance.command
            return goto.position, goto.yaw if goto.has_yaw else last_setpoint.yaw
        return last_setpoint.position, last_setpoint.yaw

    def _check_above_ground(self, position: Vec3) -> Vec3:
        """Return `position`, or raise `InputError` if it is under the ground."""
        if self._scenario.has_ground and position.z < 0:
            raise InputError(f"z = {position.z:.3g} is under the ground")
        return position

    def _refusal_reason(self, action: str, truth: Truth) -> str | None:
        """Return the reason why `action` is not possible at present, or None."""
        guidance = self._guidance
        kind = self._scenario.mission.kind
        if action == "stop":
            return None
        if kind in ("none", "attitude-180"):
            return f'mission.kind = "{kind}" follows no position, so it takes no such command'
        if truth.command.failsafe:
            return f"the {label(Failsafe, truth.command.failsafe)} failsafe has taken over"
        if self.is_settling(truth):
            return "it is settling on the ground; let the flight go on for a moment"
        if refusal := check_command(guidance, _ACTIONS[action], truth.on_ground):
            return REFUSAL_REASONS[refusal]
        if action == "land" and not self._scenario.has_ground:
            return "there is no ground to land on"
        if action == "step" and not self.holding:
            return "a step starts from rest; hold, and let the setpoint come to a stop"
        return None
