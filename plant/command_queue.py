"""The queue that decides at which tick each motor command acts.

A command never acts before its delay has passed. A late command acts at once, and a lost one never.
Missed deadlines are counted in plant/node/control_link.py.
"""

from typing import Annotated

from rotorloop.bus.messages import Command
from rotorloop.geometry.vector import ZERO
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Array, Struct
from rotorloop.plant.noise import RandomStream, uniform
from rotorloop.scenario.model import MAX_DELAY_TICKS

_LOST = -1


class CommandSlot(Struct):
    """The entry of the queue's ring buffer for one tick."""

    due: int  # the tick at which the answer to this tick's sensors should act, or _LOST
    act_tick: int  # the tick at which `command` acts; a stale slot has an older one
    command: Command


class CommandQueue(Struct):
    """The commands that are waiting to act, and the one that is acting."""

    delay: int  # control ticks
    timeout: int  # control ticks without a new command, after which the motors stop
    extra_delay: int  # control ticks; set by faults
    loss_probability: float  # set by faults

    stream: RandomStream
    active: Command  # the command that drives the motors
    last_update_tick: int  # when `active` last changed
    timed_out: bool
    mask: int  # the number of slots in use, a power of two, minus one
    slots: Annotated[Array[CommandSlot], 2 << MAX_DELAY_TICKS.bit_length()]


@kernel
def schedule_answer(queue: CommandQueue, tick: int) -> None:
    """Decide when the answer to `tick` will act, or that it will be lost.

    This is decided in advance, so that it does not depend on when the answer arrives.
    """
    lost = queue.loss_probability > 0.0 and uniform(queue.stream) < queue.loss_probability
    queue.slots[tick & queue.mask].due = _LOST if lost else tick + queue.delay + queue.extra_delay


@kernel
def enqueue_command(queue: CommandQueue, tick: int, command: Command) -> None:
    """Queue a command that arrives after the sensors of `tick` have been sent."""
    recent = tick - command.tick <= queue.mask
    due = queue.slots[command.tick & queue.mask].due if recent else 0
    if due == _LOST:
        return
    # A late command acts as soon as it can: at the next tick, or at this one if the delay is 0.
    due = max(due, tick + min(queue.delay, 1))
    slot = queue.slots[due & queue.mask]
    if slot.act_tick != due or slot.command.tick < command.tick:
        slot.act_tick = due
        slot.command = command


@kernel
def update_active_command(queue: CommandQueue, tick: int) -> None:
    """Activate the newest command that is due at `tick`. After the timeout, stop the motors."""
    slot = queue.slots[tick & queue.mask]
    if slot.act_tick == tick and slot.command.tick > queue.active.tick:
        queue.active = slot.command
        queue.last_update_tick = tick
    queue.timed_out = tick - queue.last_update_tick >= queue.timeout
    if queue.timed_out:
        queue.active.thrust = 0.0
        queue.active.moment = ZERO
        for i in range(4):
            queue.active.motors[i] = 0.0
