"""Flies an image on the emulated Cortex-M4, and measures its use of memory and time."""

import copy
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rotorloop.bus.messages import Command, Control, Replayed, Sensors
from rotorloop.bus.summary import FirmwareSummary
from rotorloop.bus.user_messages import LawAnswer
from rotorloop.controller.core.step import Core, begin_tick, step_core
from rotorloop.controller.firmware.debug_info import debug_info
from rotorloop.controller.firmware.float32_copy import Float32Copy
from rotorloop.controller.firmware.image import read_image
from rotorloop.controller.outer.law_tick import hide_unknown_signals
from rotorloop.controller.outer.schedule import has_schedule
from rotorloop.controller.targets.base import Messages, Target
from rotorloop.controller.targets.chip.device import NO_TICK
from rotorloop.controller.targets.chip.meter import Meter
from rotorloop.controller.targets.chip.processor import Processor
from rotorloop.controller.targets.chip.programs import CoreProgram, LawProgram, start_program
from rotorloop.controller.telemetry import fill_telemetry
from rotorloop.kernels.jit import compiled
from rotorloop.scenario.model import Scenario


class Emulator(Target):
    """The built-in core or a user's code, with the serial framing that it would have on a board."""

    def __init__(self, elf: Path, label: str, scenario: Scenario) -> None:
        super().__init__()
        self._config = config = scenario.controller
        self._processor = processor = Processor(read_image(elf), label)
        self._program = program = start_program(processor, scenario)
        self.parameters, self.gives_demand = program.parameters, program.gives_demand
        self.is_users = program.is_users
        self._is_law = isinstance(program, LawProgram)
        self._has_schedule = self._is_law and has_schedule(config)
        self._core = None if isinstance(program, CoreProgram) else _CoreCopy(processor)
        self._meter = Meter(processor, config, self._is_law)
        self._logged_ticks: dict[int, int] = {}  # in a replay: when each late answer acted
        self._finished = deque[tuple[int, Command]]()  # each command, with the tick when it acts

    def step(self, sensors: Sensors, command: Command) -> None:
        tick = sensors.tick
        if self._config.cpu_clock and sensors.replayed.present:
            sensors = copy.copy(sensors)
            sensors.replayed = Replayed()  # its bytes would take time that the flight did not
        is_skipped = self._meter.load.skips(tick)
        acts_at = self._run(sensors, None if is_skipped else command)
        if self._config.cpu_clock is None:
            return
        # The plant gets the command that would be acting when this tick's is due.
        finished = self._finished
        if not is_skipped:
            finished.append((acts_at, copy.copy(command)))
        while len(finished) > 1 and finished[1][0] <= tick + self._config.delay:
            finished.popleft()
        memoryview(command).cast("B")[:] = bytes(finished[0][1])
        command.t, command.tick = sensors.t, tick

    def skip(self, sensors: Sensors) -> None:
        """Run the Python core on the image's state if it can: the emulator is slow to catch up."""
        config, status = self._config, self._processor.law_status
        law_acts = self._has_schedule and (
            sensors.tick % config.law_ticks == 0
            or NO_TICK != status.running <= sensors.tick - config.law_delay_ticks
        )
        if not self._core:
            self._program.skip(sensors)
        elif law_acts or sensors.setpoint.gains.present:
            self._run(sensors, None)
        else:
            self._core.run_in_python(sensors, self._is_law)

    def receive(self, topic: str, message: Mapping[str, Any]) -> None:
        if topic == "law":
            self._logged_ticks[message["sample_tick"]] = message["tick"]
        self._program.receive(topic, message)

    def take_messages(self) -> Messages:
        return self._program.take_messages()

    def fill_telemetry(self, sensors: Sensors, control: Control) -> bool:
        if self._core:
            compiled(fill_telemetry)(self._core.read(), sensors, control)
        if self._is_law:
            hide_unknown_signals(control, self._processor.law_status.level)
        return bool(self._core)

    def warm_up(self) -> None:
        debug_info(self._processor.image)
        for function in (fill_telemetry, begin_tick if self._is_law else step_core):
            compiled(function)

    def report(self) -> FirmwareSummary:
        return self._meter.report()

    def _run(self, sensors: Sensors, command: Command | None) -> int:
        """Run a tick, or with no `command` skip it. Return the tick at which its command acts."""
        processor, tick = self._processor, sensors.tick
        is_busy = self._meter.start_tick(tick)
        late_until = self._logged_ticks.get(processor.law_status.running, 0)
        processor.hold_law(is_busy or tick < late_until)
        if self._core:
            self._core.write_back()
        if command is None:
            self._program.skip(sensors)
        else:
            self._program.step(sensors, command)
        if self._has_schedule and (sample := processor.law_status.taken) != NO_TICK:
            is_late = tick > sample + self._config.law_delay_ticks
            answer = LawAnswer(
                t=sensors.t, tick=tick, sample_tick=sample, compute=0.0, missed=is_late
            )
            self._program.outbox.append(("law", answer))
        return self._meter.end_tick(tick)


class _CoreCopy:
    """A Python copy of the built-in core's state in the emulated memory."""

    def __init__(self, processor: Processor) -> None:
        self._processor = processor
        self._core, self._words = Core(), Float32Copy(Core)
        self._sensors = Float32Copy(Sensors)
        self._is_ahead = False  # of the emulated memory

    def read(self) -> Core:
        if not self._is_ahead:
            memory = self._words.memory
            memory[:] = self._processor.read(self._processor.core_address, len(memory))
            self._words.copy_to(self._core)
        return self._core

    def run_in_python(self, sensors: Sensors, only_estimator: bool) -> None:
        core = self.read()
        self._is_ahead = True
        rounded = Sensors()  # so that a stuck sensor's reading still equals its last one
        self._sensors.copy_from(sensors).copy_to(rounded)
        if only_estimator:
            compiled(begin_tick)(core, rounded, rounded.setpoint)
        else:
            compiled(step_core)(core, rounded, rounded.setpoint, Command())

    def write_back(self) -> None:
        if self._is_ahead:
            content = bytes(self._words.copy_from(self._core).memory)
            self._processor.write(self._processor.core_address, content)
            self._is_ahead = False
