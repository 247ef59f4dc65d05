"""What an operator can do to the plant in flight. `replay` does the same again."""

from rotorloop.plant.build import build_fault, set_wind
from rotorloop.plant.physics.air import Gust
from rotorloop.plant.step import Plant
from rotorloop.scenario import requests
from rotorloop.scenario.checks import fault_problems
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.fields import Section
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.timeline import MAX_ENTRIES, FaultConfig


class Interventions:
    def __init__(self, plant: Plant, scenario: Scenario) -> None:
        self._plant, self._scenario = plant, scenario
        self._faults = dict(enumerate(scenario.faults))  # by their place in the plant's table
        plant.command_queue.mask = len(plant.command_queue.slots) - 1  # room for any delay

    def apply(self, arguments: Section) -> None:
        """Before `observe` of the tick at which it acts. Raises `InputError` if it cannot."""
        plant, air = self._plant, self._plant.air
        if isinstance(arguments, requests.Wind):
            set_wind(air, air.steady if arguments.velocity is None else arguments.velocity)
            if arguments.turbulence is not None:
                air.turbulence = arguments.turbulence
        elif isinstance(arguments, requests.NewGust):
            free = self._free([gust.start + gust.length for gust in air.gusts], "gusts")
            length = self._scenario.ticks(arguments.duration)
            air.gusts[free] = Gust(start=plant.tick, length=length, peak=arguments.velocity)
            air.gust_count = max(air.gust_count, free + 1)
        elif isinstance(arguments, requests.NewFault):
            self._add(arguments.fault)
        else:
            for fault in plant.faults.table:
                if fault.start <= plant.tick:
                    fault.end = min(fault.end, plant.tick)
            plant.faults.next_change = plant.tick

    def _add(self, fault: FaultConfig) -> None:
        faults, tick = self._plant.faults, self._plant.tick
        free = self._free([entry.end for entry in faults.table], "faults")
        others = [other for i, other in self._faults.items() if faults.table[i].end > tick]
        for problem in fault_problems(
            self._scenario.model_copy(update={"faults": (fault, *others)})
        ):
            raise InputError(problem.replace("faults[1]", "fault"))
        self._faults[free], faults.table[free] = fault, build_fault(fault, self._scenario)
        faults.count, faults.next_change = max(faults.count, free + 1), tick

    def _free(self, ends: list[int], what: str) -> int:
        for place, end in enumerate(ends):
            if end <= self._plant.tick:
                return place
        raise InputError(f"{MAX_ENTRIES} {what} are acting or planned, which is the limit")
