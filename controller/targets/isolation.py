"""Runs a user's controller in a process of its own.

There its crash or hang can be reported. In real time, a law that runs beside the inner loop needs
one so as not to hold that loop up. `simulation/isolated.py` does the same for a whole flight.
"""

import contextlib
import functools
import gc
import os
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from rotorloop.bus.messages import Command, Sensors
from rotorloop.bus.pacing import Pace, freeze_garbage_collector
from rotorloop.bus.user_messages import Values
from rotorloop.controller.outer.schedule import LawStage, finish_schedule, has_schedule
from rotorloop.controller.targets.base import Messages, Target
from rotorloop.controller.targets.child import ForkedProcess, Progress, Service, new_shared
from rotorloop.controller.targets.choice import ControllerSpec, inspect_python, is_law, start
from rotorloop.controller.targets.parameters import Accepted
from rotorloop.controller.targets.user_law import UserLaw
from rotorloop.scenario.model import Scenario

_DUE_WAIT = 0.25  # of a control tick; how long the inner loop waits for an answer that is due
_SAME_TICK_WAIT = 0.5  # the same for a law with no delay, which has no other time
_POLL = 0.05  # s
_LAST_STEP_WAIT = 1.0  # s that a law has to complete its step, when a flight is stopped

T = TypeVar("T")


def precompile_for(spec: ControllerSpec) -> None:
    """Load what runs around a user's code, so that no child has to, within its time-out."""
    if spec.kind == "library":
        from rotorloop.controller.targets.c import library

        library.precompile()
    else:
        from rotorloop.controller.targets.python import script

        script.precompile()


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

    def inspect(stack: contextlib.ExitStack) -> Accepted:
        if spec.kind in ("script", "object"):
            return inspect_python(spec)
        return Accepted(stack.enter_context(start(spec, scenario)).parameters)

    if not spec.is_user_code:
        with contextlib.ExitStack() as stack:
            return inspect(stack)
    precompile_for(spec)
    child = ForkedProcess(spec.label, lambda stack: (inspect(stack), print), timeout)
    child.close()
    accepted: Accepted = child.first_answer
    return accepted


def use_isolated(
    spec: ControllerSpec, scenario: Scenario, timeout: float, use: Callable[[Target], T]
) -> T:
    """Start the controller, and return `use(target)`. For a user's code, a child process does both.

    `timeout` is in seconds for each `step` or `skip`. Raises `ControllerError` or `InputError`.
    """
    if not spec.is_user_code:
        with start(spec, scenario) as target:
            return use(target)
    progress = new_shared(Progress)

    def set_up(stack: contextlib.ExitStack) -> Service:
        target = _WatchedTarget(stack.enter_context(start(spec, scenario)), progress)
        return None, lambda _: use(target)

    precompile_for(spec)
    with contextlib.closing(ForkedProcess(spec.label, set_up, timeout)) as child:
        child.send(None)
        result: T = child.follow(lambda: progress)
    return result


class _WatchedTarget(Target):
    """Passes each call on to a user's target, and shows another process how far it is."""

    is_users = True

    def __init__(self, target: Target, progress: Progress) -> None:
        super().__init__()
        self._target, self._progress = target, progress

    def step(self, sensors: Sensors, command: Command) -> None:
        self._progress.t, self._progress.in_step = sensors.t, True
        self._target.step(sensors, command)
        self._progress.in_step = False

    def skip(self, sensors: Sensors) -> None:
        self._progress.t, self._progress.in_step = sensors.t, True
        self._target.skip(sensors)
        self._progress.in_step = False

    def receive(self, topic: str, message: Mapping[str, Any]) -> None:
        self._target.receive(topic, message)

    def take_messages(self) -> Messages:
        return self._target.take_messages()


class _ForkedLaw(UserLaw):
    """The estimator and the inner loop in this process, around a law in a child process."""

    def __init__(self, spec: ControllerSpec, scenario: Scenario, timeout: float) -> None:
        super().__init__(scenario)
        precompile_for(spec)
        set_up = functools.partial(_serve_law, spec, scenario)
        self._child = ForkedProcess(spec.label, set_up, timeout)
        self.resources.callback(self._child.close, _LAST_STEP_WAIT)
        self.law_pid, self.parameters = self._child.first_answer
        config = scenario.controller
        self._due_wait = (_DUE_WAIT if config.law_delay_ticks else _SAME_TICK_WAIT) / config.rate

    def assist(self, sensors: Sensors, command: Command) -> None:
        schedule = self._schedule
        self._collect_messages()
        if schedule.stage == LawStage.TO_START:
            self._child.send((bytes(self.sample), self.preview, self._take_changes()))
            schedule.stage = LawStage.BUSY
        else:
            is_due = sensors.tick == self.sample.tick + schedule.delay
            self._take_output(self._due_wait if is_due else 0.0)
            schedule.polled_tick = sensors.tick

    def finish(self) -> bool:
        if self._schedule.stage == LawStage.BUSY:
            self._take_output(_POLL)
        if self._schedule.stage == LawStage.ANSWERED:
            self._collect_messages()
            finish_schedule(self._schedule)
        return self._schedule.stage == LawStage.IDLE

    def _take_output(self, wait: float) -> None:
        if self._child.has_answer(self.sample.t, wait):
            answer, self._schedule.compute, messages = self._child.receive(self.sample.t)
            memoryview(self.answer).cast("B")[:] = answer
            self.outbox += messages
            self._schedule.stage = LawStage.ANSWERED


def _serve_law(spec: ControllerSpec, scenario: Scenario, stack: contextlib.ExitStack) -> Service:
    """Start the target in the child process, to run only its law."""
    gc.enable()
    target = stack.enter_context(start(spec, scenario))
    target.is_timed = True
    target.warm_up()
    freeze_garbage_collector()
    stack.callback(gc.unfreeze)  # so that the law's objects can be finalized

    def run_law(request: tuple[bytes, Any, Values]) -> tuple[bytes, float, Messages]:
        assert isinstance(target, UserLaw)
        memoryview(target.sample).cast("B")[:], target.preview, changes = request
        target.receive("parameters", {"values": changes})
        compute = target.run_law()
        return bytes(target.answer), compute, target.take_messages()

    return (os.getpid() if isinstance(target, UserLaw) else 0, target.parameters), run_law
