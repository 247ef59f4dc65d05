"""The base of the targets that run a user's control law."""

import time
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

from rotorloop.bus.messages import Command, Sensors
from rotorloop.controller.build import build_parameters
from rotorloop.controller.outer.law_tick import (
    LawLoop,
    configure_law_loop,
    fill_law_telemetry,
    run_law_tick,
)
from rotorloop.controller.outer.preview import extrapolate, preview_arrays
from rotorloop.controller.outer.schedule import LawInput, LawSchedule, LawStage
from rotorloop.controller.targets.base import CompiledTarget
from rotorloop.controller.targets.compiled import CompiledStep, StepResult, compile_step
from rotorloop.kernels.jit import shared_kernel
from rotorloop.scenario.model import Scenario

_ANSWERED = LawStage.ANSWERED.value


@shared_kernel
def step_law(loop: LawLoop, sensors: Sensors, command: Command) -> int:
    """The compiled step around a law that Python calls."""
    if not run_law_tick(loop, sensors, command):
        return StepResult.NEEDS_PYTHON.value
    if loop.is_scheduled and loop.schedule.taken.present:
        return StepResult.HAS_MESSAGES.value
    return StepResult.DONE.value


def compile_law_step(loop: LawLoop) -> CompiledStep:
    return compile_step(loop, step_law, fill_law_telemetry)


class UserLaw(CompiledTarget):
    """A user's law inside the built-in estimator, modes and allocation, without compensation."""

    is_users = True

    def __init__(
        self, scenario: Scenario, loop: LawLoop | None = None, step: CompiledStep | None = None
    ) -> None:
        """A subclass with a compiled `step` of its own gives that, and the `loop` that it runs."""
        self._loop = loop = loop or LawLoop()
        super().__init__(step or compile_law_step(loop))
        config = scenario.controller
        configure_law_loop(loop, build_parameters(scenario), config)
        self._schedule = schedule = loop.schedule
        self.schedule = LawSchedule(schedule, config.rate) if loop.is_scheduled else None
        self.sample, self.answer = schedule.running, schedule.output  # of the law's step
        self._logged_ticks: dict[int, int] = {}  # in a replay: when each late sample's answer acted

    def law(self) -> None:
        """Fill in all of `answer`, from `sample` alone: the flight core may be elsewhere."""
        raise NotImplementedError

    def run_law(self) -> float:
        """Run one step of the law. Return the seconds that it took, or 0 unless `is_timed`."""
        started = time.perf_counter() if self.is_timed else 0.0
        if self._changes:
            self.tune(self.sample.t, self._take_changes())
        self.law()
        return time.perf_counter() - started if self.is_timed else 0.0

    def assist(self, sensors: Sensors, command: Command) -> None:
        schedule = self._schedule
        if self.schedule:
            self._collect_messages()
            schedule.held_until = self._logged_ticks.get(self.sample.tick, 0)
        schedule.compute = self.run_law()
        schedule.stage = _ANSWERED

    def skip(self, sensors: Sensors) -> None:
        self._loop.is_skipping = True
        super().skip(sensors)

    def receive(self, topic: str, message: Mapping[str, Any]) -> None:
        if topic == "law" and self.schedule:
            self._logged_ticks[message["sample_tick"]] = message["tick"]
        super().receive(topic, message)

    def preview_of(self, sample: LawInput) -> SimpleNamespace | None:
        """Return the future of the sample's setpoint as arrays, if the scenario asks for it."""
        if self.preview is None:
            return None
        preview = preview_arrays(self.preview)
        if own_axes := list(range(sample.guided_axes, 3)):
            extrapolate(preview, sample.setpoint, own_axes)
        return preview

    def _collect_messages(self) -> None:
        if self.schedule and (message := self.schedule.take_message()):
            self.outbox.append(("law", message))
