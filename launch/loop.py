"""Plant, guidance and flight core in one compiled loop: the same kernels that the nodes call."""

from rotorloop.bus.messages import Command, Control, Sensors, Truth
from rotorloop.controller.core.step import Core, step_core
from rotorloop.controller.guidance import Guidance, guide
from rotorloop.controller.segment import Segment
from rotorloop.controller.telemetry import describe_core
from rotorloop.geometry.jit import kernel
from rotorloop.geometry.layout import Array
from rotorloop.plant.step import Plant, advance, deliver, observe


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
    """Run until the flight ends, but at most `limit` ticks; returns how many it ran.

    To `record` is to fill one row of each array per tick; else only their first rows are used.
    """
    for count in range(limit):
        row = count if record else 0
        told = sensors[row]
        observe(plant, told)
        finished = guide(guidance, mission, plant.tick, plant.referee.landed, told.setpoint)
        step_core(core, told, told.setpoint, command)
        deliver(plant, command)
        if record:
            describe_core(core, told, control[row])
        if not advance(plant, told.setpoint, finished, truth[row]):
            return count + 1
    return limit
