"""The controller node's compiled loop. It returns to Python only for what it cannot do itself.

It skips to the newest sample once the oldest that waits has missed its deadline, and no sooner. So
a flight with no missed deadline does not depend on the timing.
"""

from enum import IntEnum
from typing import Annotated

from rotorloop.bus.fast_link import (
    FastLink,
    Received,
    receive_record,
    release_message,
    send_record,
    wait_readable,
)
from rotorloop.bus.histogram import Histogram, add_duration
from rotorloop.bus.messages import Command, Control, Sensors
from rotorloop.bus.pacing import Clock, read_clock
from rotorloop.controller.targets.compiled import (
    CompiledStep,
    StepResult,
    call_step,
    call_telemetry,
)
from rotorloop.kernels.jit import kernel, shared_kernel
from rotorloop.kernels.structs import Array, Struct

POLL_INTERVAL = 0.05  # s; the longest wait for a sample before Python runs
NO_TICK = 2**63 - 1
_MAX_ROWS = 128
_DELIVERY_TIME = 100e-6  # s of sleep before chores, which would delay the command on a shared core


class ControllerExit(IntEnum):
    """What Python must do before it calls `serve` again."""

    NOTHING = 0  # `serve` goes on
    STEP = 1  # step the controller on `sample`, and call `send_command`
    SKIP = 2  # let the controller skip `sample`
    MESSAGE = 3  # handle the message that the socket holds
    QUEUE_FULL = 4
    LOG = 5  # take the rows and the controller's messages
    CHORES = 6
    IDLE = 7  # nothing has come for `POLL_INTERVAL`
    ENDED = 8


class ControllerLoop(Struct):
    """The state of the loop, and the rows that it has kept for the log."""

    realtime: bool
    delay: int  # ticks; 0 until the plant sends it
    ended: bool  # whether the plant has sent `end`
    inbox_tick: int  # the first tick before which the controller must get a message from Python
    chores_time: float  # s of wall time
    clock: Clock
    controller: CompiledStep  # all zero if only Python can step it

    # Samples are numbered as they come, and wait in a ring buffer.
    queue_size: int
    first: int  # the number of the oldest that waits
    end: int  # the number that the next one will get
    chosen: int  # the number of the one to answer next; those before it are skipped
    last_tick: int  # the newest that has been received

    received: Sensors  # the socket's incoming struct
    sample: Sensors  # the one that is being answered or skipped
    command: Command  # the socket's outgoing struct
    step_started: float  # s of wall time
    t: float  # s; the simulated time of the last answer
    has_answered: bool  # whether it has just sent a command
    compute_times: Histogram
    row_count: int
    rows: Annotated[Array[Control], _MAX_ROWS]

    def __init__(self, clock: Clock, controller: CompiledStep | None, queue_size: int) -> None:
        super().__init__(clock=clock, controller=controller or CompiledStep())
        self.queue_size = queue_size
        self.chosen = self.last_tick = -1
        self.inbox_tick = NO_TICK


@kernel
def serve(loop: ControllerLoop, socket: FastLink, queue: Array[Sensors]) -> int:
    """Answer samples until Python is needed, and return the `ControllerExit`."""
    while True:
        if loop.has_answered:
            loop.has_answered = False
            now = read_clock(loop.clock)
            if now >= loop.chores_time:
                wait_readable(socket, loop.clock, now + _DELIVERY_TIME)
                return ControllerExit.CHORES.value
        if loop.first > loop.chosen:
            reason = _choose_sample(loop, socket, queue)
            if reason != ControllerExit.NOTHING:
                return reason
        loop.sample = queue[loop.first % loop.queue_size]
        sample = loop.sample
        loop.first += 1
        if loop.first <= loop.chosen:
            return ControllerExit.SKIP.value

        loop.step_started = read_clock(loop.clock)
        if not loop.controller.step or sample.tick >= loop.inbox_tick:
            return ControllerExit.STEP.value
        result = call_step(loop.controller, sample, loop.command)
        if result == StepResult.NEEDS_PYTHON:
            return ControllerExit.STEP.value
        compute_time = send_command(loop, socket)
        control = loop.rows[loop.row_count]
        if call_telemetry(loop.controller, sample, control):
            control.compute = compute_time
            loop.row_count += 1
        if result == StepResult.HAS_MESSAGES or loop.row_count == _MAX_ROWS:
            return ControllerExit.LOG.value


@kernel
def _choose_sample(loop: ControllerLoop, socket: FastLink, queue: Array[Sensors]) -> int:
    """Wait for a sample, in real time take all that have come, and choose the one to answer."""
    while not loop.ended and (loop.realtime or loop.first == loop.end):
        if loop.end - loop.first == loop.queue_size:
            return ControllerExit.QUEUE_FULL.value
        is_idle = loop.first == loop.end
        deadline = read_clock(loop.clock) + POLL_INTERVAL if is_idle else 0.0
        received = receive_record(socket, loop.clock, deadline)
        if received == Received.NOTHING:
            if is_idle:
                return ControllerExit.IDLE.value
            break
        if not (received == Received.RECORD and queue_sample(loop, queue)):
            return ControllerExit.MESSAGE.value
        release_message(socket)
    if loop.first == loop.end:
        return ControllerExit.ENDED.value
    has_overrun = loop.last_tick - queue[loop.first % loop.queue_size].tick >= loop.delay > 0
    loop.chosen = loop.end - 1 if has_overrun else loop.first
    return ControllerExit.NOTHING.value


@kernel
def queue_sample(loop: ControllerLoop, queue: Array[Sensors]) -> bool:
    """Append `loop.received` to the queue, which has room. False if its tick is not new."""
    if loop.received.tick <= loop.last_tick:
        return False
    loop.last_tick = loop.received.tick
    queue[loop.end % loop.queue_size] = loop.received
    loop.end += 1
    return True


@shared_kernel
def send_command(loop: ControllerLoop, socket: FastLink) -> float:
    """Send `loop.command`, and return the seconds that its step took."""
    compute_time = read_clock(loop.clock) - loop.step_started
    send_record(socket)
    add_duration(loop.compute_times, compute_time)
    loop.t = loop.sample.t
    loop.has_answered = True
    return compute_time
