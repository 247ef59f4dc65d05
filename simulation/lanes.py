"""Flies several flights at once in the lanes of vector registers, with the built-in controller."""

import ctypes
import os
import time
from collections.abc import Sequence

from rotorloop.bus.messages import Command, Sensors, Truth
from rotorloop.bus.summary import Summary
from rotorloop.controller.build import build_parameters
from rotorloop.controller.core.step import Core, step_core
from rotorloop.guidance.build import build_guidance
from rotorloop.guidance.segment import Segment
from rotorloop.guidance.state import Guidance
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.lanes.batch import Batch, run_in_lanes
from rotorloop.kernels.lanes.native import supported_widths
from rotorloop.kernels.lanes.values import WORD
from rotorloop.kernels.structs import Array
from rotorloop.plant.budgets import check_budgets
from rotorloop.plant.build import build_plant
from rotorloop.plant.flight_monitor import EndReason
from rotorloop.plant.step import Plant, advance, deliver
from rotorloop.plant.stepper import sense
from rotorloop.plant.summary import summarize
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.model import Scenario

WIDTH_VARIABLE = "ROTORLOOP_LANES"

_TICKS_PER_CALL = 16384  # between calls, Python handles Ctrl-C


def lane_width() -> int:
    """Return how many flights run at once: the user's choice, or the most that is possible here."""
    widths = supported_widths()
    if not (choice := os.environ.get(WIDTH_VARIABLE)):
        return widths[-1]
    if choice not in map(str, widths):
        choices = " or ".join(map(str, widths))
        raise InputError(f"{WIDTH_VARIABLE} = {choice}: on this machine it can be {choices}")
    return int(choice)


@kernel
def fly_ticks(
    plant: Plant,
    guidance: Guidance,
    mission: Array[Segment],
    core: Core,
    command: Command,
    sensors: Sensors,
    truth: Truth,
    limit: int,
) -> None:
    """Fly until the flight has ended, or for `limit` ticks."""
    for _ in range(limit):
        if plant.monitor.end_reason != EndReason.NOT_YET:
            return
        sense(plant, guidance, mission, sensors)
        step_core(core, sensors, sensors.setpoint, command)
        deliver(plant, command)
        advance(plant, sensors.setpoint, truth)


class Start:
    """One flight's state at tick 0."""

    def __init__(self, scenario: Scenario, mission: Sequence[Segment]) -> None:
        self.scenario = scenario
        self.plant = build_plant(scenario)
        self.guidance, self.mission = build_guidance(scenario, mission)
        self.core = Core(parameters=build_parameters(scenario))
        self.plant_spans = _words_in_use(self.plant)


class FlightBatch:
    """The whole state of `count` flights, whose missions have at most `segments` segments."""

    def __init__(self, count: int, width: int, segments: int) -> None:
        self.plant, self.guidance, self.core, self.command, self.sensors, self.truth = (
            Batch(kind, count, width) for kind in (Plant, Guidance, Core, Command, Sensors, Truth)
        )
        self.mission = Batch(Segment, count, width, segments)

    @property
    def parts(self) -> tuple[Batch, ...]:
        """The batches, in the order of the arguments of `fly_ticks`."""
        others = self.core, self.command, self.sensors, self.truth
        return self.plant, self.guidance, self.mission, *others

    def put(self, flight: int, start: Start) -> None:
        self.plant.put(flight, start.plant, start.plant_spans)
        self.guidance.put(flight, start.guidance)
        self.mission.put(flight, start.mission)
        self.core.put(flight, start.core)


def _words_in_use(plant: Plant) -> list[slice]:
    """Return all of `plant` but the unused ends of its ring buffers, which are most of its size."""
    suite, queue = plant.suite, plant.command_queue
    spans, start = [], 0
    for ring, length in ((suite.history, suite.history_mask + 1), (queue.slots, queue.mask + 1)):
        first = (ctypes.addressof(ring) - ctypes.addressof(plant)) // WORD  # type: ignore[arg-type]
        size = memoryview(ring).itemsize // WORD
        spans.append(slice(start, first + length * size))
        start = first + len(ring) * size
    return [*spans, slice(start, None)]


def fly_together(starts: Sequence[Start], width: int) -> list[Summary]:
    """Fly in groups of `width`, and return what `run_sim` would. Each `plant` ends as flown."""
    started = time.perf_counter()
    flights = FlightBatch(len(starts), width, max(len(start.mission) for start in starts))
    for i, start in enumerate(starts):
        flights.put(i, start)
    while (flights.plant.read("monitor.end_reason") == EndReason.NOT_YET).any():
        run_in_lanes(fly_ticks, *flights.parts, _TICKS_PER_CALL)
    seconds = (time.perf_counter() - started) / len(starts)
    summaries = []
    for i, start in enumerate(starts):
        flights.plant.get(i, start.plant, start.plant_spans)
        summaries.append(summarize(start.plant, start.scenario, seconds, None))
        check_budgets(summaries[-1], start.scenario.expect)
    return summaries
