"""Closes the loop between the stepper and a controller in this process, in batches of ticks."""

from collections.abc import Iterator
from typing import Any

from rotorloop.bus.messages import Command, Control, Sensors, Truth, mark_missing_demand
from rotorloop.bus.node_context import NodeContext
from rotorloop.bus.user_messages import Preview
from rotorloop.controller.core.step import Core, step_core
from rotorloop.controller.targets.base import Messages, PythonCore, Target
from rotorloop.controller.telemetry import fill_telemetry
from rotorloop.guidance.segment import Segment
from rotorloop.guidance.state import Guidance
from rotorloop.kernels.jit import compiled, kernel
from rotorloop.kernels.structs import Array, new_array
from rotorloop.plant.step import Plant, advance, deliver
from rotorloop.plant.stepper import Stepper, sense

# Between batches, Python writes the rows and handles Ctrl-C.
_RECORDED_BATCH_TICKS = 512
_UNRECORDED_BATCH_TICKS = 16384


@kernel
def run_ticks(
    plant: Plant,
    guidance: Guidance,
    mission: Array[Segment],
    core: Core,
    command: Command,
    sensors: Array[Sensors],
    truth: Array[Truth],
    control: Array[Control],
    record: bool,
    limit: int,
) -> int:
    """Run the stepper's kernels and the built-in core as one loop. Return the number of ticks.

    It stops when the flight ends, or after `limit` ticks. With `record` it fills one row of each
    array per tick; otherwise it uses only their first rows.
    """
    for count in range(limit):
        row = count if record else 0
        sample = sensors[row]
        sense(plant, guidance, mission, sample)
        step_core(core, sample, sample.setpoint, command)
        deliver(plant, command)
        if record:
            fill_telemetry(core, sample, control[row])
        if not advance(plant, sample.setpoint, truth[row]):
            return count + 1
    return limit


class ClosedLoop:
    """Runs a stepper and a controller together, one batch of ticks at a time.

    The built-in Python core runs inside the compiled loop. Other controllers are called tick by
    tick.
    """

    def __init__(self, stepper: Stepper, target: Target, record: bool) -> None:
        self._stepper = stepper
        self._target = target
        self._record = record
        self._command = Command()
        rows = _RECORDED_BATCH_TICKS if record else 1
        self._sensors = new_array(Sensors, rows)
        self._truth = new_array(Truth, rows)
        self._control = new_array(Control, rows)
        self._has_control = True  # false for a controller that does not show its internals
        self._has_demand = False  # whether a command has had a thrust or a moment
        self._preview: Preview | None = None
        self._tick_count = 0  # in the last batch
        self.messages: Messages = []  # of the last batch, besides its rows
        if isinstance(target, PythonCore):
            compiled(run_ticks)  # compile now, so that the first batch is not slow
        else:
            stepper.warm_up()

    def run_batch(self, context: NodeContext) -> None:
        """Run one batch of ticks, or fewer if the flight ends."""
        stepper = self._stepper
        target = self._target
        if isinstance(target, PythonCore):
            state = stepper.plant, stepper.guidance, stepper.mission, target.core, self._command
            rows = self._sensors, self._truth, self._control
            limit = _RECORDED_BATCH_TICKS if self._record else _UNRECORDED_BATCH_TICKS
            self._tick_count = compiled(run_ticks)(*state, *rows, self._record, limit)
            return

        flying = True
        while flying and not (self.is_full or context.stop_reason):
            self.start_tick()
            flying = self.finish_tick()

    def start_tick(self) -> None:
        """Sample the sensors and the setpoint."""
        self._stepper.sense()
        self._preview = self._stepper.preview()
        if self._preview:
            self._target.receive("preview", self._preview)

    def finish_tick(self) -> bool:
        """Run the controller and the physics. Return false if the flight has ended."""
        stepper, target, row = self._stepper, self._target, self._tick_count
        target.step(stepper.sensors, self._command)
        messages = target.take_messages()
        stepper.deliver(self._command)
        flying = stepper.advance()
        if self._record:
            self.messages += [("preview", self._preview), *messages] if self._preview else messages
            if not (target.gives_demand or self._has_demand):
                self._has_demand = not mark_missing_demand(stepper.truth.command)
            self._sensors[row], self._truth[row] = stepper.sensors, stepper.truth
            self._has_control = target.fill_telemetry(stepper.sensors, self._control[row])
        self._tick_count += 1
        return flying

    @property
    def is_full(self) -> bool:
        return self._tick_count >= _RECORDED_BATCH_TICKS

    def start_batch(self) -> None:
        """Forget the last batch."""
        self._tick_count = 0
        self.messages = []

    def rows(self) -> Iterator[tuple[str, bytes]]:
        """Yield each topic with its rows from the last batch."""
        tables: dict[str, Any] = {"sensors": self._sensors, "truth": self._truth}
        if self._has_control:
            tables["control"] = self._control
        if self._tick_count:
            for topic, array in tables.items():
                yield topic, memoryview(array)[: self._tick_count].tobytes()
