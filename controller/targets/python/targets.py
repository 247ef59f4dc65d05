"""The targets for a user's Python code: a control law, and a whole flight core."""

import types
from collections.abc import Callable, Mapping, Sequence
from operator import length_hint
from typing import Any

import numpy as np

from rotorloop.bus.messages import Command, Sensors
from rotorloop.bus.vehicle import describe_vehicle, vehicle_details
from rotorloop.controller.core.state import State
from rotorloop.controller.outer.answers import BadAnswer, read_answer
from rotorloop.controller.outer.inner_loop import Answer
from rotorloop.controller.outer.outputs import Acceleration, Attitude, Rates
from rotorloop.controller.outer.preview import preview_arrays
from rotorloop.controller.outer.schedule import LawInput
from rotorloop.controller.targets.base import ControllerError, Target, UserCore, UserLaw
from rotorloop.controller.targets.python.objects import class_of, is_law_object, label_of, step_of
from rotorloop.controller.targets.python.user_code import UserClass, UserCode
from rotorloop.kernels.structs import Struct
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
    vehicle: Any = _to_namespace(describe_vehicle(scenario))
    for name, value in vehicle_details(scenario).items():
        if isinstance(value, dict):
            value = types.SimpleNamespace(**value)
        setattr(vehicle, name, np.array(value) if isinstance(value, list) else value)
    return kind(label, function, vehicle, scenario.controller.parameters)


def make_target(user: UserCode, is_law: bool, scenario: Scenario) -> Target:
    return (_PythonLaw if is_law else _PythonFlightCore)(user, scenario)


def _to_namespace(record: Struct) -> types.SimpleNamespace | None:
    """Return a copy with numpy arrays for vectors, and None for a group that is not present."""
    if not getattr(record, "present", True):
        return None
    values: dict[str, Any] = {}
    for name in record.fields:
        value = getattr(record, name)
        if isinstance(value, Struct):
            values[name] = _to_namespace(value)
        elif name != "present":
            values[name] = np.array(value) if isinstance(value, tuple) else value
    return types.SimpleNamespace(**values)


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
        state = _to_namespace(sample.state)
        setpoint: Any = _to_namespace(sample.setpoint)
        setpoint.t, setpoint.preview = sample.t, sample.preview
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
        readings: Any = _to_namespace(sensors)
        setpoint = vars(readings).pop("setpoint")
        setpoint.t, setpoint.preview = sensors.t, self.preview and preview_arrays(self.preview)
        readings.skipped = [_to_namespace(sample) for sample in samples[:-1]]
        readings.unmerged = _to_namespace(samples[-1]) if samples else None
        result = self._user.step(sensors.t, sensors.tick, readings, setpoint, self.outbox)
        try:
            motors = command.motors
            motors[0], motors[1], motors[2], motors[3] = map(float, result)
        except (TypeError, ValueError, OverflowError):
            problem = f"step must return four motor commands, not {result!r:.80}"
            if isinstance(result, Rates | Attitude | Acceleration):
                problem += "; only a control law may: class Law, with step(state, setpoint)"
            raise ControllerError(f"{self._user.label} at {sensors.t:g} s: {problem}") from None
