"""The plant's side of the control link. Late commands and missed deadlines are counted here.

Each tick the plant sends the sensors, and the controller answers with a command. The command's
deadline is the tick at which it should act, `controller.delay` ticks later. A late command is a
missed deadline: `send_sensors` counts it. The plant holds the previous command until a newer one
arrives (plant/command_queue.py). A tick counts as skipped when a later one is answered first.
"""

import math
from enum import IntEnum
from typing import Annotated

from rotorloop.bus.codec import BadMessage, Message, codec
from rotorloop.bus.fast_link import (
    FastLink,
    Received,
    receive_record,
    release_message,
    send_record,
)
from rotorloop.bus.histogram import Histogram, add_duration
from rotorloop.bus.link import PeerGone
from rotorloop.bus.messages import Command, Sensors, Timing
from rotorloop.bus.pacing import Clock, read_clock
from rotorloop.kernels.jit import compiled, kernel, shared_kernel
from rotorloop.kernels.structs import Array, Struct
from rotorloop.plant.step import Plant, deliver
from rotorloop.scenario.model import MAX_DELAY_TICKS

_MAX_LATE_TICKS = 4096  # a command this far past its deadline is no longer accepted
_SLOTS = 1 << (MAX_DELAY_TICKS + _MAX_LATE_TICKS).bit_length()
_MAX_REASON_LENGTH = 400  # characters


def reason_for_leaving(end: Message) -> str:
    """Return the reason in a controller's `end`."""
    return str(end.get("reason") or "the controller left the flight")[:_MAX_REASON_LENGTH]


class Wait(IntEnum):
    """How a wait for a command ended."""

    ANSWERED = 0
    EXPIRED = 1
    MESSAGE = 2  # it is not over, but Python must first handle a message


class ControlLink(Struct):
    """The ticks that wait for an answer, and the figures of latency and missed deadlines."""

    delay: int  # ticks
    timeout: float  # s; 0 is no limit
    tick: int  # the last that was sent, or -1
    first_unanswered: int  # the tick after the newest that has been answered
    waiting_since: float  # s; for the controller's next answer. Infinite if none is needed.
    has_dropped: bool  # whether a bad message has come since the last tick was sent
    missed_deadlines: int  # commands that were late or never came
    skipped_ticks: int
    max_lateness: float  # s; of the plant's own ticks
    timing: Timing  # of the current tick
    command: Command  # the last that was received
    latencies: Histogram
    jitters: Histogram
    unanswered: Annotated[Array[bool], _SLOTS]  # a ring buffer, by tick
    send_times: Annotated[Array[float], _SLOTS]  # s; the same

    def __init__(self, delay: int, timeout: float) -> None:
        super().__init__(delay=delay, timeout=timeout, tick=-1, waiting_since=math.inf)

    def accept(self, topic: str, message: Message, clock: Clock, plant: Plant) -> range:
        """Deliver the command in a message that `await_tick` has left, and return skipped ticks.

        Raises `BadMessage`, or `PeerGone` if the controller leaves.
        """
        if topic == "end":
            raise PeerGone(reason_for_leaving(message))
        if topic != "command":
            raise BadMessage(f"{topic!r:.40} is not a topic for the plant")
        command = self.command
        codec(topic).fill(command, message)
        if not is_unanswered(self, command.tick):
            raise BadMessage(f"tick {command.tick} is not waiting for an answer")
        skipped = range(self.first_unanswered, command.tick)
        self.skipped_ticks += len(skipped)
        compiled(accept_command)(self, clock, plant)
        return skipped


@kernel
def is_unanswered(link: ControlLink, tick: int) -> bool:
    """Whether `tick` has been sent, and a command for it would still be accepted."""
    oldest = link.tick - link.delay - _MAX_LATE_TICKS
    return oldest < tick <= link.tick and link.unanswered[tick % _SLOTS]


@kernel
def send_time(link: ControlLink, tick: int) -> float:
    return link.send_times[tick % _SLOTS]


@kernel
def send_sensors(
    link: ControlLink, socket: FastLink, clock: Clock, sensors: Sensors, lateness: float
) -> bool:
    """Send this tick's sensors. Return false if the controller has disconnected.

    `lateness` is how long after its due time the plant started this tick, in seconds.
    """
    now = read_clock(clock)
    if not send_record(socket):
        return False
    tick = link.tick = sensors.tick
    link.unanswered[tick % _SLOTS] = True
    link.send_times[tick % _SLOTS] = now
    link.waiting_since = min(link.waiting_since, now)
    link.has_dropped = False

    timing = link.timing
    if tick:
        add_duration(link.jitters, abs(lateness - timing.lateness))
    link.max_lateness = max(link.max_lateness, lateness)
    timing.t = sensors.t
    timing.tick = tick
    timing.latency = 0.0
    timing.lateness = lateness
    timing.missed = link.delay > 0 and is_unanswered(link, tick - link.delay)
    if timing.missed:
        link.missed_deadlines += 1
    return True


@shared_kernel
def await_tick(
    link: ControlLink, socket: FastLink, clock: Clock, plant: Plant, tick: int, deadline: float
) -> int:
    """Deliver commands until `tick` is answered, and return how that `Wait` ended."""
    while is_unanswered(link, tick):
        # A flood of bad messages must not keep the plant past the deadline.
        if link.has_dropped and read_clock(clock) > deadline:
            return Wait.EXPIRED.value
        received = receive_record(socket, clock, deadline)
        if received == Received.NOTHING:
            return Wait.EXPIRED.value
        is_next = link.command.tick == link.first_unanswered
        if not (received == Received.RECORD and is_next and is_unanswered(link, link.command.tick)):
            return Wait.MESSAGE.value
        accept_command(link, clock, plant)
        release_message(socket)
    return Wait.ANSWERED.value


@shared_kernel
def accept_command(link: ControlLink, clock: Clock, plant: Plant) -> None:
    """Record the latency of `link.command`, whose tick is unanswered, and deliver it."""
    now = read_clock(clock)
    tick = link.command.tick
    link.unanswered[tick % _SLOTS] = False
    link.first_unanswered = max(link.first_unanswered, tick + 1)
    link.waiting_since = now if is_unanswered(link, link.tick) else math.inf
    latency = now - send_time(link, tick)
    link.timing.latency = max(link.timing.latency, latency)
    add_duration(link.latencies, latency)
    deliver(plant, link.command)


@kernel
def has_timed_out(link: ControlLink, now: float) -> bool:
    """Whether the controller has not answered for longer than `--timeout`."""
    return 0.0 < link.timeout < now - link.waiting_since
