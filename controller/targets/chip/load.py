"""When a processor would finish each tick, from the instructions that it needs. Time is in ticks.

It treats an overrun as the controller node does in real time. A law with a delay of its own runs as
a task of lower priority, in the time that the ticks leave.
"""

import math

from rotorloop.scenario.model import ControllerConfig

DEFAULT_CLOCK = 168e6  # Hz
# An assumption: most instructions take 1 cycle, loads and taken branches 2 or 3, and a division
# or square root 14. It leaves out interrupts, and flash waits that the cache does not hide.
CYCLES_PER_INSTRUCTION = 1.6


class ProcessorLoad:
    """The load of one processor. It counts missed deadlines, also if they have no effect."""

    def __init__(self, config: ControllerConfig) -> None:
        self.clock = config.cpu_clock or DEFAULT_CLOCK
        self.instruction_time = CYCLES_PER_INSTRUCTION * config.rate / self.clock
        self.missed = 0
        self.law_time = 0.0  # that the law's present step still needs
        self._has_effect = config.cpu_clock is not None
        self._delay = max(config.delay, 1)
        self._free_at = 0.0
        self._newest = 0  # the tick that the processor has skipped to

    def skips(self, tick: int) -> bool:
        """Whether the command of `tick` is already due when the processor could start on it."""
        if tick >= self._newest and self._free_at >= tick + self._delay:
            self._newest = math.floor(self._free_at)
        return tick < self._newest

    def wait_for(self, tick: int) -> None:
        """Give the law whatever time is free before `tick`."""
        self.law_time = max(self.law_time - max(tick - self._free_at, 0.0), 0.0)
        self._free_at = max(self._free_at, tick)

    def run(self, tick: int, instructions: int) -> int:
        """Spend the instructions of a tick. Return the tick at which its command can act."""
        self._free_at += instructions * self.instruction_time
        due = tick + self._delay
        finish = math.ceil(self._free_at)
        self.missed += tick < self._newest or finish > due
        if not self._has_effect:  # no tick is skipped, so the backlog must not grow
            self._free_at = min(self._free_at, due)
        return max(finish, due)
