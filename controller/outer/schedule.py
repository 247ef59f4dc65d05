"""When a user's law runs, and when its answers act.

The answer to the sample of tick k is due at tick k + `law_delay_ticks` under every clock. Only in
real time can it be late. It then acts when it comes, and the law goes on with the newest sample.
"""

from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

from rotorloop.bus.histogram import Histogram
from rotorloop.bus.messages import Setpoint
from rotorloop.bus.user_messages import LawAnswer, Values
from rotorloop.controller.core.state import State
from rotorloop.controller.outer.inner_loop import Answer
from rotorloop.controller.outer.preview import extrapolate, preview_arrays
from rotorloop.scenario.model import ControllerConfig


class LawInput(NamedTuple):
    """All that a law gets for one step."""

    t: float  # s
    tick: int
    state: State
    setpoint: Setpoint  # the one that the flight core follows
    preview_message: Mapping[str, Any] | None
    own_axes: list[int]  # on which `setpoint` is not guidance's
    changes: Values  # of the parameters, since the law's last step

    @property
    def preview(self) -> SimpleNamespace | None:
        """The future of `setpoint` as arrays, if the scenario asks for it."""
        if self.preview_message is None:
            return None
        preview = preview_arrays(self.preview_message)
        if self.own_axes:
            extrapolate(preview, self.setpoint, self.own_axes)
        return preview


class LawOutput(NamedTuple):
    """The result of one step of a law."""

    answer: Answer
    compute: float  # s of wall time


def has_schedule(config: ControllerConfig) -> bool:
    """Whether a law runs beside the inner loop, and not within each of its ticks."""
    return config.law_ticks > 1 or config.law_delay_ticks > 0


class LawSchedule:
    """Gives a law one sample at a time, and takes each answer once it is due."""

    def __init__(self, config: ControllerConfig) -> None:
        self.logged_ticks: dict[int, int] = {}  # in a replay: when each late sample's answer acted
        self.running: LawInput | None = None  # the sample whose answer has not acted yet
        self.missed = 0  # samples that were answered late, or never
        self.compute_times = Histogram()
        self.steps = 0  # samples so far
        self._rate, self._period, self._delay = (
            config.rate,
            config.law_ticks,
            config.law_delay_ticks,
        )
        self._waiting: LawInput | None = None
        self._tick = 0

    def is_sample_tick(self, tick: int) -> bool:
        return tick % self._period == 0

    def add(self, sample: LawInput) -> None:
        """Queue a sample, in place of any that the law has had no time for."""
        self.steps += 1
        self.missed += self._waiting is not None
        self._waiting = sample

    def advance(
        self,
        tick: int,
        submit: Callable[[LawInput], None],
        collect: Callable[[bool], LawOutput | None],
    ) -> list[tuple[Answer, LawAnswer]]:
        """Return the answers that act from `tick` on, oldest first, each with its log message.

        `submit` starts a step. `collect` returns its result if there is one yet; its argument is
        true at the tick at which that is due.
        """
        self._tick = tick
        answers = []
        while sample := self.running or self._waiting:
            if not self.running:
                self.running, self._waiting = sample, None
                submit(sample)
            due = sample.tick + self._delay
            if tick < max(due, self.logged_ticks.get(sample.tick, 0)):
                break
            if not (output := collect(tick == due)):
                break
            answers.append((output.answer, self._complete(sample, output, tick)))
        return answers

    def finish(self, output: LawOutput) -> LawAnswer | None:
        """Take the answer that was owed when the flight ended. Return a message if it was late."""
        sample, waiting = self.running, self._waiting
        assert sample is not None
        if waiting and waiting.tick + self._delay <= self._tick:
            self.missed += 1
        self.running = self._waiting = None
        if sample.tick + self._delay > self._tick:
            return None
        return self._complete(sample, output, self._tick + 1)

    def _complete(self, sample: LawInput, output: LawOutput, tick: int) -> LawAnswer:
        late = tick > sample.tick + self._delay
        self.running = None
        self.missed += late
        self.compute_times.add(output.compute)
        return LawAnswer(
            t=tick / self._rate,
            tick=tick,
            sample_tick=sample.tick,
            compute=output.compute,
            missed=late,
        )
