"""When each motor command acts: never early, at once if late, and not at all if lost."""

from typing import Annotated

from rotorloop.bus.messages import Command
from rotorloop.geometry.jit import kernel
from rotorloop.geometry.layout import Array, Struct
from rotorloop.geometry.vector import ZERO
from rotorloop.plant.noise import Stream, uniform
from rotorloop.scenario.model import MAX_DELAY_TICKS

_LOST = -1


class Slot(Struct):
    due: int  # for the answer to this slot's tick: the tick it is meant to act at, or _LOST
    filled_for: int  # the tick at which `command` acts
    command: Command


class Inbox(Struct):
    delay: int  # control ticks
    timeout: int  # control ticks
    extra_delay: int  # faults
    loss_probability: float

    stream: Stream
    acting: Command
    fresh_tick: int  # when `acting` last changed
    timed_out: bool
    mask: int  # one less than the power of two of slots that are in use
    slots: Annotated[Array[Slot], 2 << MAX_DELAY_TICKS.bit_length()]


@kernel
def expect_answer(inbox: Inbox, tick: int) -> None:
    """Settle the answer's fate now, so that it does not depend on when the answer comes."""
    lost = inbox.loss_probability > 0.0 and uniform(inbox.stream) < inbox.loss_probability
    inbox.slots[tick & inbox.mask].due = _LOST if lost else tick + inbox.delay + inbox.extra_delay


@kernel
def post_command(inbox: Inbox, tick: int, command: Command) -> None:
    """Take a command that arrives after the sensors of `tick` have left."""
    recent = tick - command.tick <= inbox.mask
    due = inbox.slots[command.tick & inbox.mask].due if recent else 0
    if due == _LOST:
        return
    due = max(due, tick + min(inbox.delay, 1))
    slot = inbox.slots[due & inbox.mask]
    if slot.filled_for != due or slot.command.tick < command.tick:
        slot.filled_for, slot.command = due, command


@kernel
def take_command(inbox: Inbox, tick: int) -> None:
    """Update `acting` for `tick`: the newest command that is due, or stopped motors."""
    slot = inbox.slots[tick & inbox.mask]
    if slot.filled_for == tick and slot.command.tick > inbox.acting.tick:
        inbox.acting, inbox.fresh_tick = slot.command, tick
    inbox.timed_out = tick - inbox.fresh_tick >= inbox.timeout
    if inbox.timed_out:
        inbox.acting.thrust, inbox.acting.moment = 0.0, ZERO
        for i in range(4):
            inbox.acting.motors[i] = 0.0
