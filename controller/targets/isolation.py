"""Runs a user's controller in a process of its own.

Under `sim` that is so that its crash or hang can be reported. In real time, a law that runs beside
the inner loop needs one so as not to hold that loop up.
"""

import contextlib
import ctypes
import functools
import gc
import os
import signal
import sys
from collections.abc import Callable, Mapping
from typing import Any

from rotorloop.bus.messages import Command, Control, Sensors
from rotorloop.bus.pacing import Pace, freeze_garbage_collector
from rotorloop.controller.outer.schedule import LawInput, LawOutput, has_schedule
from rotorloop.controller.targets.base import Messages, Target, UserLaw, precompile_for_user_code
from rotorloop.controller.targets.child import ForkedProcess
from rotorloop.controller.targets.choice import ControllerSpec, inspect_python, is_law, start
from rotorloop.controller.targets.parameters import Accepted
from rotorloop.scenario.model import Scenario

_DUE_WAIT = 0.25  # of a control tick; how long the inner loop waits for an answer that is due
_SAME_TICK_WAIT = 0.5  # the same for a law with no delay, which has no other time
_POLL = 0.05  # s
_LAST_STEP_WAIT = 1.0  # s that a law has to complete its step, when a flight is stopped
_PR_SET_PDEATHSIG = 1

_Served = tuple[Any, Callable[[Any], Any]]


def start_isolated(spec: ControllerSpec, scenario: Scenario, timeout: float) -> Target:
    """Start the controller, in a child process if it is a user's code."""
    return _ForkedTarget(spec, scenario, timeout) if spec.is_user_code else start(spec, scenario)


def start_in_node(spec: ControllerSpec, scenario: Scenario, pace: Pace) -> Target:
    """Start the controller of a node, whose process may crash or hang."""
    realtime = pace.clock == "realtime"
    if realtime and has_schedule(scenario.controller) and spec.is_user_code and is_law(spec):
        target = _ForkedLaw(spec, scenario, pace.timeout)
        if target.law_pid:
            return target
        target.close()  # only running the file showed that it is a whole core
    return start(spec, scenario, realtime)


def accepted_parameters(spec: ControllerSpec, scenario: Scenario, timeout: float) -> Accepted:
    """Return the parameters that a controller takes, and run none of its code in this process."""
    if spec.kind in ("script", "object"):
        child = ForkedProcess(spec.label, lambda _: (inspect_python(spec), print), timeout)
        child.close()
        accepted: Accepted = child.first_answer
        return accepted
    with start_isolated(spec, scenario, timeout) as target:
        return Accepted(target.parameters)


class _ForkedTarget(Target):
    """A proxy for a target that runs in a child process."""

    is_users = True

    def __init__(self, spec: ControllerSpec, scenario: Scenario, timeout: float) -> None:
        super().__init__()
        precompile_for_user_code()
        set_up = functools.partial(_serve_target, spec, scenario)
        self._child = ForkedProcess(spec.label, set_up, timeout)
        self.resources.callback(self._child.close)
        self.gives_demand, self.parameters = self._child.first_answer
        self._inbox: Messages = []
        self._control = b""

    def step(self, sensors: Sensors, command: Command) -> None:
        memoryview(command).cast("B")[:] = self._run_tick(sensors, skip=False)

    def skip(self, sensors: Sensors) -> None:
        self._run_tick(sensors, skip=True)

    def receive(self, topic: str, message: Mapping[str, Any]) -> None:
        self._inbox.append((topic, message))

    def fill_telemetry(self, sensors: Sensors, control: Control) -> bool:
        if self._control:
            memoryview(control).cast("B")[:] = self._control
        return bool(self._control)

    def _run_tick(self, sensors: Sensors, skip: bool) -> bytes:
        self._child.send((self._inbox, bytes(sensors), skip))
        self._inbox.clear()
        command, self._control, messages = self._child.receive(sensors.t)
        self.outbox += messages
        return bytes(command)


def _serve_target(spec: ControllerSpec, scenario: Scenario, stack: contextlib.ExitStack) -> _Served:
    """Start the target in the child process, to run whole ticks."""
    target = stack.enter_context(start(spec, scenario))
    sensors, command, control = Sensors(), Command(), Control()
    sensors_memory = memoryview(sensors).cast("B")

    def run_tick(request: tuple[Messages, bytes, bool]) -> tuple[bytes, bytes, Messages]:
        inbox, sensors_memory[:], skip = request
        for topic, message in inbox:
            target.receive(topic, message)
        if skip:
            target.skip(sensors)
        else:
            target.step(sensors, command)
        has_control = target.fill_telemetry(sensors, control)
        return bytes(command), bytes(control) if has_control else b"", target.take_messages()

    return (target.gives_demand, target.parameters), run_tick


class _ForkedLaw(UserLaw):
    """The estimator and the inner loop in this process, around a law in a child process."""

    def __init__(self, spec: ControllerSpec, scenario: Scenario, timeout: float) -> None:
        super().__init__(scenario)
        precompile_for_user_code()
        set_up = functools.partial(_serve_law, spec, scenario)
        self._child = ForkedProcess(spec.label, set_up, timeout)
        self.resources.callback(self._child.close, _LAST_STEP_WAIT)
        self.law_pid, self.parameters = self._child.first_answer
        config = scenario.controller
        self._due_wait = (_DUE_WAIT if config.law_delay_ticks else _SAME_TICK_WAIT) / config.rate
        self._t = 0.0  # s; of the sample that the child has

    def finish(self) -> bool:
        if not (self.schedule and self.schedule.running):
            return True
        if not (output := self._take_output(_POLL)):
            return False
        if message := self.schedule.finish(output):
            self.outbox.append(("law", message))
        return True

    def submit(self, sample: LawInput) -> None:
        self._t = sample.t
        self._child.send(sample)

    def collect(self, is_due: bool) -> LawOutput | None:
        return self._take_output(self._due_wait if is_due else 0.0)

    def _take_output(self, wait: float) -> LawOutput | None:
        if not self._child.has_answer(self._t, wait):
            return None
        answer: tuple[LawOutput, Messages] = self._child.receive(self._t)
        self.outbox += answer[1]
        return answer[0]


def _serve_law(spec: ControllerSpec, scenario: Scenario, stack: contextlib.ExitStack) -> _Served:
    """Start the target in the child process, to run only its law."""
    if sys.platform == "linux":  # a law that hangs with the GIL would stop a watching thread too
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL.value, 0, 0, 0)
    gc.enable()
    target = stack.enter_context(start(spec, scenario))
    target.is_timed = True
    target.warm_up()
    freeze_garbage_collector()
    stack.callback(gc.unfreeze)  # so that the law's objects can be finalized

    def run_law(sample: LawInput) -> tuple[LawOutput, Messages]:
        assert isinstance(target, UserLaw)
        return target.run_law(sample), target.take_messages()

    return (os.getpid() if isinstance(target, UserLaw) else 0, target.parameters), run_law
