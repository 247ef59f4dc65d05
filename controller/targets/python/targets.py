"""The targets for a user's Python code: a control law, and a whole flight core."""

from collections.abc import Callable, Mapping, Sequence
from operator import length_hint
from typing import Any

import numpy as np

from rotorloop.bus.messages import Command, Sensors
from rotorloop.controller.core.state import State
from rotorloop.controller.outer.answers import BadAnswer, read_answer
from rotorloop.controller.outer.inner_loop import Answer
from rotorloop.controller.outer.outputs import Acceleration, Attitude, Rates
from rotorloop.controller.outer.schedule import LawInput
from rotorloop.controller.targets.base import ControllerError, Target, UserCore, UserLaw
from rotorloop.controller.targets.python.namespaces import (
    core_arguments,
    law_arguments,
    vehicle_namespace,
)
from rotorloop.controller.targets.python.objects import class_of, is_law_object, label_of, step_of
from rotorloop.controller.targets.python.user_code import UserClass, UserCode
from rotorloop.scenario.model import Scenario

_CORE_HINT = "; a whole flight core is a class Controller, with step(sensors, setpoint)"


def start_object(code: Any, scenario: Scenario) -> Target:
    """Start a class, an instance or a function. An instance is used as it is, and not copied."""
    label, is_law = label_of(code), is_law_object(code)
    if class_of(code):
        user = build(UserClass, label, code, scenario)
    else:
        user = build(UserCode, label, step_of(code), scenario)
    target = make_target(user, is_law, scenario)
    target.resources.callback(user.release)
    return target


def build(
    kind: type[UserCode], label: str, function: Callable[..., Any], scenario: Scenario
) -> UserCode:
    """Give a class or a step function the scenario's vehicle and parameters."""
    return kind(label, function, vehicle_namespace(scenario), scenario.controller.parameters)


def make_target(user: UserCode, is_law: bool, scenario: Scenario) -> Target:
    return (_PythonLaw if is_law else _PythonFlightCore)(user, scenario)


class _PythonLaw(UserLaw):
    """A user's control law."""

    def __init__(self, user: UserCode, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._user, self.parameters = user, user.parameters

    def warm_up(self) -> None:
        super().warm_up()
        self._user.warm_up()

    def tune(self, t: float, changes: Mapping[str, Any]) -> None:
        self._user.tune(t, changes)

    def law(self, sample: LawInput, answer: Answer) -> None:
        state, setpoint = law_arguments(sample)
        try:
            result = self._user.step(sample.t, sample.tick, state, setpoint, self.outbox)
        except ControllerError as error:
            cause = error.__cause__
            if isinstance(cause, AttributeError) and cause.obj is state:
                fields = ", ".join(State.fields)
                error.args = (f"{error}\nA law's state has {fields}{_CORE_HINT}",)
            raise
        try:
            read_answer(result, answer)
        except BadAnswer as expected:
            problem = f"step must return {expected}"
            if isinstance(result, list | tuple | np.ndarray) and length_hint(result) == 4:
                problem += _CORE_HINT
            raise ControllerError(f"{self._user.label} at {sample.t:g} s: {problem}") from None


class _PythonFlightCore(UserCore):
    """A user's flight core."""

    def __init__(self, user: UserCode, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._user, self.parameters = user, user.parameters

    def warm_up(self) -> None:
        self._user.warm_up()

    def tune(self, t: float, changes: Mapping[str, Any]) -> None:
        self._user.tune(t, changes)

    def control(self, sensors: Sensors, samples: Sequence[Sensors], command: Command) -> None:
        readings, setpoint = core_arguments(sensors, samples, self.preview)
        result = self._user.step(sensors.t, sensors.tick, readings, setpoint, self.outbox)
        try:
            motors = command.motors
            motors[0], motors[1], motors[2], motors[3] = map(float, result)
        except (TypeError, ValueError, OverflowError):
            problem = f"step must return four motor commands, not {result!r:.80}"
            if isinstance(result, Rates | Attitude | Acceleration):
                problem += "; only a control law may: class Law, with step(state, setpoint)"
            raise ControllerError(f"{self._user.label} at {sensors.t:g} s: {problem}") from None
