"""The target for a user's own loop, which sees each tick's estimate before it gives its action."""

from collections.abc import Sequence
from types import SimpleNamespace

import numpy as np

from rotorloop.bus.messages import Command, Sensors
from rotorloop.controller.core.allocation import rotor_wrench
from rotorloop.controller.core.supply import speed_of
from rotorloop.controller.outer.answers import BadAnswer, read_answer
from rotorloop.controller.outer.inner_loop import Answer
from rotorloop.controller.outer.law_tick import begin_law_tick, fill_sample
from rotorloop.controller.outer.outputs import Acceleration, Attitude, Rates
from rotorloop.controller.outer.schedule import LawInput
from rotorloop.controller.targets.python.namespaces import law_arguments, to_namespace
from rotorloop.controller.targets.user_core import UserCore
from rotorloop.controller.targets.user_law import UserLaw
from rotorloop.kernels.jit import compiled
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.model import Scenario


class _HeldMotors(UserCore):
    """A flight core whose motor commands are set from outside."""

    motors: Sequence[float] = ()

    def control(self, sensors: Sensors, samples: Sequence[Sensors], command: Command) -> None:
        for i, value in enumerate(self.motors):
            command.motors[i] = value


class DrivenTarget(UserLaw):
    """Acts as a flight core on motor commands, and as a control law on any other action."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._direct = _HeldMotors(scenario)
        self._action = Answer()

    @property
    def armed(self) -> bool:
        return self._loop.armed

    def look(self, sensors: Sensors) -> None:
        """Run the estimator and the modes. Call it once before each `step`."""
        compiled(begin_law_tick)(self._loop, sensors)

    def law_arguments(self, sensors: Sensors) -> tuple[SimpleNamespace, SimpleNamespace]:
        """Return the state and the setpoint that a control law would get at this tick."""
        sample = LawInput()
        compiled(fill_sample)(self._loop.core, sensors, sample)
        return law_arguments(to_namespace(sample), self.preview_of(sample))

    def hold(self, action: object) -> None:
        """Take the action for the coming ticks. Raises `InputError`, and then changes nothing."""
        answer, motors = Answer(), _to_motors(action)
        if motors:
            p = self._loop.core.parameters
            speeds = [speed_of(p, self._loop.core.supply, command) for command in motors]
            answer.thrust, _ = rotor_wrench(p.rotors, speeds)  # type: ignore[arg-type]
        elif action is not None or self.armed:
            try:
                read_answer(action, answer)
            except BadAnswer as expected:
                is_named = isinstance(action, Rates | Attitude | Acceleration)
                problem = (
                    str(expected)
                    if is_named
                    else "four motor commands, Rates, Attitude, Acceleration or (thrust, "
                    f"[mx, my, mz]), not {action!r:.80}"
                )
                raise InputError(f"the action must be {problem}") from None
        self._action, self._direct.motors = answer, motors
        self.gives_demand = self._direct.gives_demand or not motors

    def law(self) -> None:
        self._schedule.output = self._action

    def step(self, sensors: Sensors, command: Command) -> None:
        super().step(sensors, command)  # with motor commands too: the land detector needs a thrust
        if self._direct.motors:
            self._direct.step(sensors, command)
            self.outbox.clear()


def _to_motors(action: object) -> list[float]:
    """Return four motor commands, or none if `action` is anything else."""
    try:
        array = np.asarray(action)
    except (TypeError, ValueError):
        return []
    motors: list[float] = []
    if array.shape == (4,) and array.dtype.kind in "iuf":
        motors = array.astype(float).tolist()
    return motors
