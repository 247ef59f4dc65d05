"""When a user's law runs, and when its answers act.

The answer to the sample of tick k is due at tick k + `law_delay_ticks` under every clock. Only in
real time can it be late. It then acts when it comes, and the law goes on with the newest sample.
"""

from enum import IntEnum

from rotorloop.bus.histogram import Histogram
from rotorloop.bus.messages import Setpoint
from rotorloop.bus.user_messages import LawAnswer
from rotorloop.controller.core.state import State
from rotorloop.controller.outer.inner_loop import Answer
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Struct
from rotorloop.scenario.model import ControllerConfig


class LawInput(Struct):
    """The sample that a law gets for one step."""

    t: float  # s
    tick: int
    state: State
    setpoint: Setpoint  # the one that the flight core follows
    guided_axes: int  # on this many, from x on, `setpoint` is guidance's


class LawStage(IntEnum):
    """How far the law is with a sample."""

    IDLE = 0
    TO_START = 1
    BUSY = 2  # in another process
    ANSWERED = 3  # and the answer does not act yet


class TakenAnswer(Struct):
    """The latest answer that has begun to act, until it is logged."""

    present: bool
    tick: int
    sample_tick: int
    compute: float  # s


class Schedule(Struct):
    """Gives a law one sample at a time, and takes each answer once it is due."""

    period: int  # ticks
    delay: int  # ticks
    tick: int  # the latest
    is_waiting: bool
    waiting: LawInput
    stage: int  # a LawStage
    running: LawInput
    output: Answer  # to `running`
    compute: float  # s of wall time that it took
    held_until: int  # tick; in a replay, that at which a late answer acted
    polled_tick: int  # the latest at which a busy law had no answer
    has_answer: bool
    answer: Answer  # the one that acts
    taken: TakenAnswer
    steps: int  # samples so far
    missed: int  # samples that were answered late, or never


def has_schedule(config: ControllerConfig) -> bool:
    """Whether a law runs beside the inner loop, and not within each of its ticks."""
    return config.law_ticks > 1 or config.law_delay_ticks > 0


@kernel
def add_law_sample(schedule: Schedule) -> LawInput:
    """Return the next sample to fill in. It replaces any that the law has had no time for."""
    schedule.steps += 1
    schedule.missed += schedule.is_waiting
    schedule.is_waiting = True
    return schedule.waiting


@kernel
def advance_schedule(schedule: Schedule, tick: int) -> bool:
    """Take an answer that is due. True if the law must now be started, or asked for its answer.

    Call it again after that, until it returns false.
    """
    schedule.tick = tick
    due = schedule.running.tick + schedule.delay
    if schedule.stage == LawStage.ANSWERED and tick >= max(due, schedule.held_until):
        take_answer(schedule, tick)
    if schedule.stage == LawStage.IDLE and schedule.is_waiting:
        schedule.running, schedule.is_waiting = schedule.waiting, False
        schedule.stage, schedule.polled_tick = LawStage.TO_START.value, -1
    if schedule.stage == LawStage.BUSY:
        return tick >= due and tick != schedule.polled_tick
    return schedule.stage == LawStage.TO_START


@kernel
def take_answer(schedule: Schedule, tick: int) -> None:
    """Make the law's output act from `tick` on."""
    taken = schedule.taken
    taken.present, taken.tick = True, tick
    taken.sample_tick, taken.compute = schedule.running.tick, schedule.compute
    schedule.missed += tick > taken.sample_tick + schedule.delay
    schedule.answer, schedule.has_answer = schedule.output, True
    schedule.stage = LawStage.IDLE.value


def finish_schedule(schedule: Schedule) -> None:
    """Account for the samples that are left when the flight ends, once the law has answered."""
    if schedule.is_waiting and schedule.waiting.tick + schedule.delay <= schedule.tick:
        schedule.missed += 1
    if schedule.running.tick + schedule.delay <= schedule.tick:
        take_answer(schedule, schedule.tick + 1)
    schedule.stage, schedule.is_waiting = LawStage.IDLE, False


class LawSchedule:
    """The messages and the figures of a `Schedule`."""

    def __init__(self, schedule: Schedule, rate: int) -> None:
        self.compute_times = Histogram()
        self._schedule, self._taken, self._rate = schedule, schedule.taken, rate

    @property
    def steps(self) -> int:
        return self._schedule.steps

    @property
    def missed(self) -> int:
        return self._schedule.missed

    def take_message(self) -> LawAnswer | None:
        """Return the message for an answer that has begun to act since the last call."""
        taken = self._taken
        if not taken.present:
            return None
        taken.present = False
        self.compute_times.add(taken.compute)
        return LawAnswer(
            t=taken.tick / self._rate,
            tick=taken.tick,
            sample_tick=taken.sample_tick,
            compute=taken.compute,
            missed=taken.tick > taken.sample_tick + self._schedule.delay,
        )
