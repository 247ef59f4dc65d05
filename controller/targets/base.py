"""The interface through which the node, `sim` and `replay` run a controller, and base classes."""

import contextlib
from collections.abc import Mapping
from typing import Any, Self

from rotorloop.bus.messages import Command, Control, Sensors
from rotorloop.bus.node_context import NodeError
from rotorloop.bus.summary import FirmwareSummary
from rotorloop.bus.user_messages import Values
from rotorloop.controller.build import build_parameters
from rotorloop.controller.core.step import Core, step_core
from rotorloop.controller.outer.schedule import LawSchedule
from rotorloop.controller.targets.compiled import (
    CompiledStep,
    StepResult,
    call_step,
    call_telemetry,
    compile_step,
)
from rotorloop.controller.telemetry import fill_telemetry
from rotorloop.kernels.jit import compiled, kernel
from rotorloop.scenario.model import Scenario

Messages = list[tuple[str, Mapping[str, Any]]]  # each with its topic
_NEEDS_PYTHON = StepResult.NEEDS_PYTHON.value


class ControllerError(NodeError):
    """The controller under test has failed. The message says how."""


def describe_time(t: float | None) -> str:
    """Return when a controller failed, for a message. `t` is None before the first tick."""
    return "on start-up" if t is None else f"at {t:g} s"


class Target:
    """A running controller of any kind, for one flight."""

    gives_demand = True  # false if a command may have only the motors, and no thrust or moment
    is_users = False  # whether it is a user's code, which may take parameters and a preview
    is_timed = False  # whether its messages give wall-clock times; `sim` must repeat exactly
    compiled_step: CompiledStep | None = None  # None if only `step` can run this controller
    law_pid = 0  # of the process in which its law runs, if that is not the inner loop's
    schedule: LawSchedule | None = None  # of a law that runs beside the inner loop

    def __init__(self) -> None:
        self.resources = contextlib.ExitStack()  # what `close` releases
        self.parameters: Values = {}  # those that `tune` can change, with their first values
        self.preview: Mapping[str, Any] | None = None  # the latest such message
        self.outbox: Messages = []  # for the log
        self._changes: Values = {}  # of parameters, which `tune` has not had yet

    def step(self, sensors: Sensors, command: Command) -> None:
        """Run one control tick, and fill in `command`."""
        raise NotImplementedError

    def skip(self, sensors: Sensors) -> None:
        """Take in the readings of a tick that is too old to answer. A newer tick follows."""
        self.step(sensors, Command())

    def receive(self, topic: str, message: Mapping[str, Any]) -> None:
        """Take a `parameters` or `preview` message, just before the step or skip of its tick.

        A replay also gives the `law` message of each late answer, before its sample's tick.
        """
        if topic == "parameters":
            self._changes |= message["values"]
        elif topic == "preview":
            self.preview = message

    def tune(self, t: float, changes: Mapping[str, Any]) -> None:
        """Change some of the `parameters`, just before the user's code runs for the time `t`."""

    def take_messages(self) -> Messages:
        """Return the topic and message of each `user`, `law` or `event` since the last call."""
        messages, self.outbox = self.outbox, []
        return messages

    def finish(self) -> bool:
        """After the last tick, wait briefly for a step that still runs. True once none does."""
        return True

    def fill_telemetry(self, sensors: Sensors, control: Control) -> bool:
        """Fill in the telemetry in `control` for the last tick. False if this target has none."""
        return False

    def warm_up(self) -> None:
        """Compile now what would otherwise be compiled on first use."""

    def report(self) -> FirmwareSummary | None:
        """Return the firmware's size and cost, if this target measures them."""
        return None

    def close(self) -> None:
        """End the controller in good order."""
        self.resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _take_changes(self) -> Values:
        changes, self._changes = self._changes, {}
        return changes


class CompiledTarget(Target):
    """A target whose every tick goes through its compiled step, with help from Python if needed."""

    compiled_step: CompiledStep

    def __init__(self, step: CompiledStep) -> None:
        super().__init__()
        self.compiled_step = step
        self._call_step, self._call_telemetry = compiled(call_step), compiled(call_telemetry)

    def step(self, sensors: Sensors, command: Command) -> None:
        step = self.compiled_step
        while (result := self._call_step(step, sensors, command)) == _NEEDS_PYTHON:
            self.assist(sensors, command)
        if result:
            self._collect_messages()

    def assist(self, sensors: Sensors, command: Command) -> None:
        """Do what the compiled step needs Python for. Call that step again afterwards."""
        raise NotImplementedError

    def take_messages(self) -> Messages:
        self._collect_messages()
        return super().take_messages()

    def fill_telemetry(self, sensors: Sensors, control: Control) -> bool:
        return self._call_telemetry(self.compiled_step, sensors, control)

    def _collect_messages(self) -> None:
        """Put in `outbox` what the compiled step has left to be logged."""


class BuiltInCore(CompiledTarget):
    """The built-in flight core. Its step never needs Python, and it takes no messages."""


@kernel
def _step_python_core(core: Core, sensors: Sensors, command: Command) -> int:
    step_core(core, sensors, sensors.setpoint, command)
    return StepResult.DONE.value


class PythonCore(BuiltInCore):
    """The built-in flight core in Python, compiled by numba."""

    def __init__(self, scenario: Scenario) -> None:
        self.core = Core(parameters=build_parameters(scenario))
        super().__init__(compile_step(self.core, _step_python_core, fill_telemetry))
