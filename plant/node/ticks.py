"""The plant node's compiled loop. It returns to Python only for what it cannot do itself."""

from enum import IntEnum
from typing import Annotated

from rotorloop.bus.fast_link import FastLink
from rotorloop.bus.messages import Sensors, Timing, Truth, mark_missing_demand
from rotorloop.bus.pacing import Pacer, due_time, read_clock, wait_for_tick
from rotorloop.guidance.segment import Segment
from rotorloop.guidance.state import Guidance
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Array, Struct
from rotorloop.plant.node.control_link import (
    ControlLink,
    Wait,
    await_tick,
    has_timed_out,
    is_unanswered,
    send_sensors,
    send_time,
)
from rotorloop.plant.node.early_timer import EarlyTimer, set_early_timer
from rotorloop.plant.step import Plant, advance
from rotorloop.plant.stepper import sense

POLL_INTERVAL = 0.05  # s; the longest wait for a command before Python runs
_MAX_ROWS = 128
_MAX_CATCH_UP = 0.25  # s; lockstep catches up on less lateness, and else restarts its schedule


class PlantExit(IntEnum):
    """Why `run_paced_ticks` has returned."""

    # Between two ticks
    CHORES = 0
    ENDED = 1
    # Within a tick, which the next call continues
    MESSAGE = 2
    NO_ANSWER = 3  # in lockstep, after `POLL_INTERVAL`
    DISCONNECTED = 4


class PlantLoop(Struct):
    """The settings of the loop, and the rows that it has kept for the log."""

    realtime: bool
    gives_demand: bool  # whether a thrust and moment of zero in a command are meant
    chores_time: float  # s of wall time; the loop returns after the first tick that ends later
    chores_tick: int  # it also returns before this tick
    timer: EarlyTimer
    row_count: int
    sensors: Annotated[Array[Sensors], _MAX_ROWS]
    truth: Annotated[Array[Truth], _MAX_ROWS]
    timing: Annotated[Array[Timing], _MAX_ROWS]


@kernel
def run_paced_ticks(
    loop: PlantLoop,
    link: ControlLink,
    socket: FastLink,
    pacer: Pacer,
    plant: Plant,
    guidance: Guidance,
    mission: Array[Segment],
    sensors: Sensors,
    truth: Truth,
) -> int:
    """Run the tick that `sensors` was filled in for, and further ones. Return a `PlantExit`."""
    clock = pacer.clock
    while True:
        tick = sensors.tick
        if link.tick < tick:
            time_left = due_time(pacer, tick) - read_clock(clock)
            if loop.realtime and time_left > 0.0:
                set_early_timer(loop.timer, time_left + pacer.period)
            lateness = wait_for_tick(pacer, tick)
            if not send_sensors(link, socket, clock, sensors, lateness):
                return PlantExit.DISCONNECTED.value
        if loop.realtime:
            wait = _await_next_tick(link, socket, pacer, plant)
        else:
            deadline = send_time(link, tick) + POLL_INTERVAL
            wait = await_tick(link, socket, clock, plant, tick, deadline)
        if wait == Wait.MESSAGE:
            return PlantExit.MESSAGE.value
        if not loop.realtime:
            if wait == Wait.EXPIRED:
                return PlantExit.NO_ANSWER.value
            if link.timing.lateness > _MAX_CATCH_UP:  # do not rush after a breakpoint
                pacer.start = read_clock(clock) - tick * pacer.period
        flying = advance(plant, sensors.setpoint, truth)

        loop.gives_demand = loop.gives_demand or not mark_missing_demand(truth.command)
        row = loop.row_count
        loop.sensors[row] = sensors
        loop.truth[row] = truth
        loop.timing[row] = link.timing
        loop.row_count += 1
        if not flying:
            return PlantExit.ENDED.value
        now = read_clock(clock)
        is_due = now >= loop.chores_time or tick + 1 == loop.chores_tick
        if is_due or loop.row_count == _MAX_ROWS or has_timed_out(link, now):
            return PlantExit.CHORES.value
        sense(plant, guidance, mission, sensors)


@kernel
def _await_next_tick(link: ControlLink, socket: FastLink, pacer: Pacer, plant: Plant) -> int:
    """Deliver commands until the next tick is due, or until none is outstanding.

    The command that should act at that tick gets its full delay, even if the plant sent the
    sensors late. So the plant's own lateness never causes a missed deadline.
    """
    due = due_time(pacer, link.tick + 1)
    needed = link.tick + 1 - link.delay
    if is_unanswered(link, needed):
        deadline = max(due, send_time(link, needed) + link.delay * pacer.period)
        if await_tick(link, socket, pacer.clock, plant, needed, deadline) == Wait.MESSAGE:
            return Wait.MESSAGE.value
    return await_tick(link, socket, pacer.clock, plant, link.tick, due)
