"""The targets for a user's Python code: a control law, and a whole flight core."""

import struct
from collections.abc import Callable, Mapping, Sequence
from operator import length_hint
from typing import Any

import numpy as np

from rotorloop.bus.messages import Command, Sensors
from rotorloop.controller.core.state import State
from rotorloop.controller.outer.answers import BadAnswer, as_list, read_answer
from rotorloop.controller.outer.outputs import Acceleration, Attitude, Rates
from rotorloop.controller.outer.schedule import LawInput
from rotorloop.controller.targets.base import ControllerError, Target
from rotorloop.controller.targets.python.namespaces import (
    Namespaces,
    core_arguments,
    law_arguments,
    vehicle_namespace,
)
from rotorloop.controller.targets.python.objects import class_of, is_law_object, label_of, step_of
from rotorloop.controller.targets.python.user_code import UserClass, UserCode
from rotorloop.controller.targets.user_core import UserCore
from rotorloop.controller.targets.user_law import UserLaw
from rotorloop.scenario.model import Scenario

_CORE_HINT = "; a whole flight core is a class Controller, with step(sensors, setpoint)"
_MOTORS, _MOTORS_OFFSET = struct.Struct("4d"), Command.fields["motors"].offset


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
        self._samples, self._memory = Namespaces(LawInput), memoryview(self.sample).cast("B")

    def warm_up(self) -> None:
        self._user.warm_up()

    def tune(self, t: float, changes: Mapping[str, Any]) -> None:
        self._user.tune(t, changes)

    def law(self) -> None:
        sample = self._samples.copy(self._memory)
        state, setpoint = law_arguments(sample, self.preview_of(self.sample))
        try:
            result = self._user.step(sample.t, sample.tick, state, setpoint, self.outbox)
        except ControllerError as error:
            cause = error.__cause__
            if isinstance(cause, AttributeError) and cause.obj is state:
                fields = ", ".join(State.fields)
                error.args = (f"{error}\nA law's state has {fields}{_CORE_HINT}",)
            raise
        try:
            read_answer(result, self.answer)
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
        self._readings = Namespaces(Sensors)

    def warm_up(self) -> None:
        self._user.warm_up()

    def tune(self, t: float, changes: Mapping[str, Any]) -> None:
        self._user.tune(t, changes)

    def control(self, sensors: Sensors, samples: Sequence[Sensors], command: Command) -> None:
        readings = self._readings.copy(memoryview(sensors).cast("B"))
        readings, setpoint = core_arguments(readings, samples, self.preview)
        result = self._user.step(readings.t, readings.tick, readings, setpoint, self.outbox)
        try:
            first, second, third, fourth = as_list(result)
            motors = float(first), float(second), float(third), float(fourth)
            _MOTORS.pack_into(command, _MOTORS_OFFSET, *motors)
        except (TypeError, ValueError, OverflowError):
            problem = f"step must return four motor commands, not {result!r:.80}"
            if isinstance(result, Rates | Attitude | Acceleration):
                problem += "; only a control law may: class Law, with step(state, setpoint)"
            raise ControllerError(f"{self._user.label} at {sensors.t:g} s: {problem}") from None
