"""When each motor command acts: never early, at once if late, and not at all if lost."""

from typing import Annotated

from rotorloop.bus.messages import Command
from rotorloop.geometry.vector import ZERO
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Array, Struct
from rotorloop.plant.noise import RandomStream, uniform
from rotorloop.scenario.model import MAX_DELAY_TICKS

_LOST = -1


class Slot(Struct):
    due: int  # for the answer to this slot's tick: the tick it is meant to act at, or _LOST
    filled_for: int  # the tick at which `command` acts
    command: Command


class CommandQueue(Struct):
    delay: int  # control ticks
    timeout: int  # control ticks
    extra_delay: int  # faults
    loss_probability: float

    stream: RandomStream
    acting: Command
    fresh_tick: int  # when `acting` last changed
    timed_out: bool
    mask: int  # one less than the power of two of slots that are in use
    slots: Annotated[Array[Slot], 2 << MAX_DELAY_TICKS.bit_length()]


@kernel
def expect_answer(command_queue: CommandQueue, tick: int) -> None:
    """Settle the answer's fate now, so that it does not depend on when the answer comes."""
    lost = (
        command_queue.loss_probability > 0.0
        and uniform(command_queue.stream) < command_queue.loss_probability
    )
    command_queue.slots[tick & command_queue.mask].due = (
        _LOST if lost else tick + command_queue.delay + command_queue.extra_delay
    )


@kernel
def post_command(command_queue: CommandQueue, tick: int, command: Command) -> None:
    """Take a command that arrives after the sensors of `tick` have left."""
    recent = tick - command.tick <= command_queue.mask
    due = command_queue.slots[command.tick & command_queue.mask].due if recent else 0
    if due == _LOST:
        return
    due = max(due, tick + min(command_queue.delay, 1))
    slot = command_queue.slots[due & command_queue.mask]
    if slot.filled_for != due or slot.command.tick < command.tick:
        slot.filled_for, slot.command = due, command


@kernel
def take_command(command_queue: CommandQueue, tick: int) -> None:
    """Update `acting` for `tick`: the newest command that is due, or stopped motors."""
    slot = command_queue.slots[tick & command_queue.mask]
    if slot.filled_for == tick and slot.command.tick > command_queue.acting.tick:
        command_queue.acting, command_queue.fresh_tick = slot.command, tick
    command_queue.timed_out = tick - command_queue.fresh_tick >= command_queue.timeout
    if command_queue.timed_out:
        command_queue.acting.thrust, command_queue.acting.moment = 0.0, ZERO
        for i in range(4):
            command_queue.acting.motors[i] = 0.0
