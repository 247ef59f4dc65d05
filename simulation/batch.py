"""The compiled loop, which runs the plant and a controller for a batch of ticks."""

from enum import IntEnum
from typing import Annotated

from rotorloop.bus.messages import Command, Control, Sensors, Truth, mark_missing_demand
from rotorloop.controller.targets.compiled import (
    CompiledStep,
    StepResult,
    call_step,
    call_telemetry,
)
from rotorloop.guidance.segment import Segment
from rotorloop.guidance.state import Guidance
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Array, Struct
from rotorloop.plant.step import Plant, advance, deliver
from rotorloop.plant.stepper import sense

BATCH_ROWS = 512


class Batch(Struct):
    """The state of the loop, and a row for each tick that it has recorded."""

    controller: CompiledStep
    preview_period: int  # ticks, or 0 for no preview
    record: bool  # if false, only the first row of `truth` is used
    limit: int  # ticks; it may be lowered while the loop runs, to stop it
    count: int  # ticks that are complete
    has_sensed: bool  # in the tick after those
    has_control: bool  # false for a controller that does not show its internals
    lacks_demand: bool  # until a controller that need not give a thrust and a moment gives them
    command: Command
    sensors: Annotated[Array[Sensors], BATCH_ROWS]
    truth: Annotated[Array[Truth], BATCH_ROWS]
    control: Annotated[Array[Control], BATCH_ROWS]


class Pause(IntEnum):
    """Why the loop has returned."""

    FINISHED = 0  # the batch or the flight
    ASSIST = 1  # the controller's step needs Python
    PREVIEW = 2  # one is due before the controller's step
    MESSAGES = 3  # the last tick has left some to record


@kernel
def run_ticks(
    plant: Plant, guidance: Guidance, mission: Array[Segment], sensors: Sensors, batch: Batch
) -> int:
    """Run until Python is needed, and return the `Pause`. The next call goes on from there."""
    while batch.has_sensed or batch.count < batch.limit:
        if not batch.has_sensed:
            sense(plant, guidance, mission, sensors)
            batch.has_sensed = True
            if batch.preview_period and plant.tick % batch.preview_period == 0:
                return Pause.PREVIEW.value
        result = call_step(batch.controller, sensors, batch.command)
        if result == StepResult.NEEDS_PYTHON:
            return Pause.ASSIST.value
        batch.has_sensed = False
        deliver(plant, batch.command)
        row = batch.count if batch.record else 0
        flying = advance(plant, sensors.setpoint, batch.truth[row])
        if batch.record:
            batch.sensors[row] = sensors
            batch.has_control = call_telemetry(batch.controller, sensors, batch.control[row])
            if batch.lacks_demand:
                batch.lacks_demand = mark_missing_demand(batch.truth[row].command)
        batch.count += 1
        if not flying:
            break
        if batch.record and result == StepResult.HAS_MESSAGES:
            return Pause.MESSAGES.value
    return Pause.FINISHED.value
