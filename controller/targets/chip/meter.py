"""Adds up what each tick costs the emulated processor, for the flight's summary."""

from rotorloop.bus.summary import FirmwareSummary, UserShare
from rotorloop.controller.targets.chip.device import NO_TICK
from rotorloop.controller.targets.chip.load import CYCLES_PER_INSTRUCTION, ProcessorLoad
from rotorloop.controller.targets.chip.processor import Processor
from rotorloop.controller.targets.chip.profile import costliest_functions, double_precision
from rotorloop.scenario.model import ControllerConfig


class _Tally:
    """The sum and the largest of the instructions in each tick."""

    def __init__(self) -> None:
        self.sum = self.max = self.max_tick = 0

    def add(self, tick: int, instructions: int) -> None:
        self.sum += instructions
        if instructions > self.max:
            self.max, self.max_tick = instructions, tick


class Meter:
    """The cost of one flight. Start-up and constructors are not part of it."""

    def __init__(self, processor: Processor, config: ControllerConfig, is_law: bool) -> None:
        self.load = ProcessorLoad(config)
        self._processor, self._config = processor, config
        self._has_task = is_law and config.law_delay_ticks > 0  # the law runs between the ticks
        self._all, self._user, self._in_ticks = _Tally(), _Tally(), _Tally()
        self._ticks = 0
        self._excused = 0  # late answers of the law that were allowed to act in time
        processor.counter.forget()

    def start_tick(self, tick: int) -> bool:
        """Return whether the law's last step is to be still running at `tick`."""
        load, config = self.load, self._config
        load.wait_for(tick)
        self._processor.counter.restart()
        due = self._processor.law_status.running + config.law_delay_ticks
        if config.cpu_clock is None and load.law_time and tick >= due:
            load.law_time = 0.0
            self._excused += 1
        return config.cpu_clock is not None and load.law_time > 0.0

    def end_tick(self, tick: int) -> int:
        """Count the tick that has just run. Return the tick at which its command can act."""
        counter, load = self._processor.counter, self.load
        in_task = counter.user if self._has_task else 0
        if in_task and self._processor.law_status.started != NO_TICK:
            load.law_time = in_task * load.instruction_time
        self._ticks += 1
        self._all.add(tick, counter.total)
        self._user.add(tick, counter.user)
        self._in_ticks.add(tick, counter.total - in_task)
        return load.run(tick, counter.total - in_task)

    def report(self) -> FirmwareSummary:
        processor, config, load = self._processor, self._config, self.load
        image, counter, ticks = processor.image, processor.counter, max(self._ticks, 1)
        task_share = self._user.max / config.law_ticks if self._has_task else 0.0
        summary = FirmwareSummary(
            flash_bytes=len(image.flash),
            ram_bytes=image.ram_size,
            stack_bytes=len(image.stack),
            stack_peak_bytes=processor.stack_peak(),
            instructions_mean=self._all.sum / ticks,
            instructions_max=self._all.max,
            instructions_max_t=self._all.max_tick / config.rate,
            cycles_per_instruction=CYCLES_PER_INSTRUCTION,
            cpu_clock=load.clock,
            cpu_share=(self._in_ticks.max + task_share) * load.instruction_time,
            missed=load.missed + processor.law_status.missed + self._excused,
            delays_commands=config.cpu_clock is not None,
            functions=costliest_functions(image, counter, ticks),
        )
        if image.user_code:
            flash, ram = image.user_sizes()
            double_cost, double_places = double_precision(image, counter, ticks)
            summary["user"] = UserShare(
                flash_bytes=flash,
                ram_bytes=ram,
                instructions_mean=self._user.sum / ticks,
                instructions_max=self._user.max,
                instructions_max_t=self._user.max_tick / config.rate,
                double_instructions_mean=double_cost,
                double_places=double_places,
            )
        return summary
