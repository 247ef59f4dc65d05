"""Flies several flights at once in the lanes of vector registers, with the built-in controller."""

import os
import time
from collections.abc import Sequence

from rotorloop.bus.messages import Command, Sensors, Truth
from rotorloop.bus.summary import Summary
from rotorloop.controller.build import build_parameters
from rotorloop.controller.build_prior import build_prior
from rotorloop.controller.core.step import Core, step_core
from rotorloop.guidance.build import build_guidance
from rotorloop.guidance.segment import Segment
from rotorloop.guidance.state import Guidance
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.lanes.arrays import LaneArray, Snapshot, run_in_lanes, snapshot, spans_in_use
from rotorloop.kernels.lanes.native import supported_widths
from rotorloop.kernels.structs import Array, Struct
from rotorloop.plant.budgets import check_budgets
from rotorloop.plant.build import build_plant
from rotorloop.plant.flight_monitor import EVENT_CAPACITY, EndReason
from rotorloop.plant.step import Plant, advance, deliver
from rotorloop.plant.stepper import sense
from rotorloop.plant.summary import summarize
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.model import Scenario

WIDTH_VARIABLE = "ROTORLOOP_LANES"
MIN_GROUP = 3  # flights; fewer are quicker one after the other

_UNKNOWN_KEYS = {
    "seed",
    "faults",
    "expect",
    "plant",
    "plant.vehicle",
    "plant.world",
    "plant.sensors",
}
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

    guidance: Guidance
    mission: Array[Segment]

    def __init__(
        self, scenario: Scenario, mission: Sequence[Segment], other: "Start | None" = None
    ) -> None:
        """An `other` flight saves work, if the two differ only in their seed and their truth."""
        self.scenario = scenario
        self.plant = build_plant(scenario)
        self._belief = _belief(scenario), mission
        if other and other._belief == self._belief:
            self.guidance, self.mission = other.guidance, other.mission
            self.core: Core = Core(parameters=other.core.parameters)
            self.core.parameters.prior = build_prior(scenario)  # its errors come from the seed
        else:
            self.guidance, self.mission = build_guidance(scenario, mission)
            self.core = Core(parameters=build_parameters(scenario))

    def snapshots(self, controller: Struct) -> list[Snapshot]:
        """Return what `FlightBatch.put` takes."""
        commands = {"schedule": self.guidance.schedule_length}
        return [
            snapshot(self.plant, _plant_in_use(self.plant, events=0)),
            snapshot(self.guidance, spans_in_use(Guidance, commands)),
            snapshot(self.mission),
            snapshot(controller),
        ]


class FlightBatch:
    """The whole state of `count` flights, with a struct of the type `controller` for each."""

    def __init__(self, count: int, width: int, controller: type[Struct]) -> None:
        kinds = Plant, Guidance, Segment, controller, Command, Sensors, Truth
        # In the order of the arguments of `fly_ticks`.
        self.parts = [LaneArray(kind, count, width) for kind in kinds]
        self.plant, _, _, self.controller, _, _, self.truth = self.parts

    def make_room(self, segments: int) -> None:
        """Let each flight have a mission of this many segments."""
        if segments > (old := self.parts[2]).length:
            new = self.parts[2] = LaneArray(Segment, old.count, old.width, segments)
            new.words[:, : old.words.shape[1]] = old.words

    def put(self, flight: int, snapshots: list[Snapshot]) -> None:
        for part, values in zip(self.parts, snapshots, strict=False):
            part.put(flight, values)


def _belief(scenario: Scenario) -> list[object]:
    """Return the parts of a scenario that guidance and the flight core may know."""
    parts = vars(scenario) | {f"plant.{key}": value for key, value in vars(scenario.plant).items()}
    return [value for key, value in parts.items() if key not in _UNKNOWN_KEYS]


def _plant_in_use(plant: Plant, events: int = EVENT_CAPACITY) -> list[slice]:
    """Return the words of `plant`, but for the unused ends of its long arrays."""
    lengths = {
        "monitor.events": events,
        "air.gusts": plant.air.gust_count,
        "faults.table": plant.faults.count,
        "suite.history": plant.suite.history_mask + 1,
        "command_queue.slots": plant.command_queue.mask + 1,
    }
    return spans_in_use(Plant, lengths)


def fly_together(starts: Sequence[Start], width: int) -> list[Summary]:
    """Fly in groups of `width`, and return what `run_sim` would. Each `plant` ends as flown."""
    started = time.perf_counter()
    flights = FlightBatch(len(starts), width, Core)
    flights.make_room(max(len(start.mission) for start in starts))
    for i, start in enumerate(starts):
        flights.put(i, start.snapshots(start.core))
    while (flights.plant.read("monitor.end_reason") == EndReason.NOT_YET).any():
        run_in_lanes(fly_ticks, *flights.parts, _TICKS_PER_CALL)
    seconds = (time.perf_counter() - started) / len(starts)
    summaries = []
    for i, start in enumerate(starts):
        flights.plant.get(i, start.plant, _plant_in_use(start.plant))
        summaries.append(summarize(start.plant, start.scenario, seconds, None))
        check_budgets(summaries[-1], start.scenario.expect)
    return summaries
