"""The operator's changes to the plant in flight: wind, gusts and faults.

`replay` applies the logged ones again.
"""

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
    """Applies the operator's requests for wind, gusts and faults to a running plant."""

    def __init__(self, plant: Plant, scenario: Scenario) -> None:
        self._plant = plant
        self._scenario = scenario.as_true()
        self._faults = dict(enumerate(scenario.faults))  # by index in the plant's fault table
        plant.command_queue.mask = len(plant.command_queue.slots) - 1  # room for any delay

    def apply(self, arguments: Section) -> None:
        """Apply a request, before `observe` of the tick at which it acts. Raises `InputError`."""
        plant = self._plant
        air = plant.air
        if isinstance(arguments, requests.Wind):
            set_wind(air, air.steady_wind if arguments.velocity is None else arguments.velocity)
            if arguments.turbulence is not None:
                air.turbulence = arguments.turbulence
        elif isinstance(arguments, requests.NewGust):
            slot = self._free_slot([gust.start + gust.duration for gust in air.gusts], "gusts")
            duration = self._scenario.ticks(arguments.duration)
            air.gusts[slot] = Gust(start=plant.tick, duration=duration, peak=arguments.velocity)
            air.gust_count = max(air.gust_count, slot + 1)
        elif isinstance(arguments, requests.NewFault):
            self._add_fault(arguments.fault)
        else:  # `mend`: end every fault that has started
            for fault in plant.faults.table:
                if fault.start <= plant.tick:
                    fault.end = min(fault.end, plant.tick)
            plant.faults.next_change = plant.tick

    def _add_fault(self, fault: FaultConfig) -> None:
        faults = self._plant.faults
        tick = self._plant.tick
        slot = self._free_slot([entry.end for entry in faults.table], "faults")
        others = [other for i, other in self._faults.items() if faults.table[i].end > tick]
        scenario = self._scenario.model_copy(update={"faults": (fault, *others)})
        problems = list(fault_problems(scenario))
        if problems:
            raise InputError(problems[0].replace("faults[1]", "fault"))
        self._faults[slot] = fault
        faults.table[slot] = build_fault(fault, self._scenario)
        faults.count = max(faults.count, slot + 1)
        faults.next_change = tick

    def _free_slot(self, ends: list[int], what: str) -> int:
        """Return the index of a table entry that has ended, given each entry's end tick."""
        for index, end in enumerate(ends):
            if end <= self._plant.tick:
                return index
        raise InputError(f"{MAX_ENTRIES} {what} are acting or planned, which is the limit")
