"""Closes the loop between the stepper and a controller in this process, in batches of ticks."""

import ctypes
import functools
import mmap
from collections.abc import Iterator
from typing import Any

from rotorloop.bus.messages import mark_missing_demand
from rotorloop.bus.node_context import NodeContext
from rotorloop.controller.targets.base import CompiledTarget, Messages, PythonCore, Target
from rotorloop.kernels.jit import compiled
from rotorloop.plant.stepper import Stepper
from rotorloop.scenario.model import Scenario
from rotorloop.simulation.batch import BATCH_ROWS, Batch, Pause, run_ticks

_UNRECORDED_BATCH_TICKS = 16384  # between batches, Python handles Ctrl-C
_ASSIST, _PREVIEW, _MESSAGES = Pause.ASSIST.value, Pause.PREVIEW.value, Pause.MESSAGES.value


def _new_batch() -> Batch:
    """Return a batch whose rows take no memory, and no time to clear, until they are used."""
    memory = mmap.mmap(-1, ctypes.sizeof(Batch), mmap.MAP_PRIVATE)  # type: ignore[arg-type]
    return Batch.from_buffer(memory)  # type: ignore[attr-defined,no-any-return]


class ClosedLoop:
    """Runs a stepper and a controller together, one batch of ticks at a time.

    A controller with a compiled step runs in the compiled loop. Others are called tick by tick.
    """

    def __init__(
        self,
        scenario: Scenario,
        stepper: Stepper,
        target: Target,
        record: bool,
        batch: Batch | None = None,
    ) -> None:
        self.stepper = stepper
        self.messages: Messages = []  # of the last batch, besides its rows
        self._target = target
        self._batch = batch = batch or _new_batch()
        self._command = batch.command
        self._has_demand = False  # whether a command has had a thrust or a moment
        batch.record, batch.lacks_demand = record, not target.gives_demand
        if scenario.controller.preview and not isinstance(target, PythonCore):
            batch.preview_period = scenario.controller.law_ticks
        self.start_batch()
        # Compile now, so that the first batch is not slow.
        if target.compiled_step:
            batch.controller = target.compiled_step
            compiled(run_ticks)
        else:
            stepper.warm_up()

    def run_batch(self, context: NodeContext) -> None:
        """Run one batch of ticks, or fewer if the flight ends or is stopped."""
        if isinstance(self._target, CompiledTarget):
            self._run_compiled(self._target, context)
            return
        flying = True
        while flying and not (self.is_full or context.stop_reason):
            self.start_tick()
            flying = self.finish_tick()

    def start_tick(self) -> None:
        """Sample the sensors and the setpoint."""
        self.stepper.sense()
        self._give_preview()

    def finish_tick(self) -> bool:
        """Run the controller and the physics. Return false if the flight has ended."""
        stepper, target, batch = self.stepper, self._target, self._batch
        target.step(stepper.sensors, self._command)
        self._keep(target.take_messages())
        stepper.deliver(self._command)
        flying = stepper.advance()
        if batch.record:
            row = batch.count
            if not (target.gives_demand or self._has_demand):
                self._has_demand = not mark_missing_demand(stepper.truth.command)
            batch.sensors[row], batch.truth[row] = stepper.sensors, stepper.truth
            batch.has_control = target.fill_telemetry(stepper.sensors, batch.control[row])
        batch.count += 1
        return flying

    @property
    def is_full(self) -> bool:
        return self._batch.count >= self._batch.limit

    def start_batch(self) -> None:
        """Forget the last batch."""
        batch = self._batch
        batch.count, batch.limit = 0, BATCH_ROWS if batch.record else _UNRECORDED_BATCH_TICKS
        self.messages = []

    def rows(self) -> Iterator[tuple[str, bytes]]:
        """Yield each topic with its rows from the last batch."""
        batch = self._batch
        tables: dict[str, Any] = {"sensors": batch.sensors, "truth": batch.truth}
        if batch.has_control:
            tables["control"] = batch.control
        if batch.count:
            for topic, array in tables.items():
                yield topic, memoryview(array)[: batch.count].tobytes()

    def _run_compiled(self, target: CompiledTarget, context: NodeContext) -> None:
        stepper, batch, command = self.stepper, self._batch, self._command
        sensors, assist = stepper.sensors, target.assist
        state = stepper.plant, stepper.guidance, stepper.mission, sensors, batch
        resume = functools.partial(compiled(run_ticks), *state)
        while pause := resume():
            if target.outbox or pause == _MESSAGES:
                self._keep(target.take_messages())
            if pause == _ASSIST:
                assist(sensors, command)
            elif pause == _PREVIEW:
                self._give_preview()
            if context.stop_reason:
                batch.limit = 0
        self._keep(target.take_messages())

    def _give_preview(self) -> None:
        if preview := self.stepper.preview():
            self._target.receive("preview", preview)
            self._keep([("preview", preview)])

    def _keep(self, messages: Messages) -> None:
        if self._batch.record:
            self.messages += messages
