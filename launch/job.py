"""A flight that is ready to be flown: its scenario checked and its mission planned."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from rotorloop.bus.messages import Info
from rotorloop.controller.missions.plan import plan_mission
from rotorloop.controller.segment import Segment
from rotorloop.scenario.load import Source, load_scenario, name_of
from rotorloop.scenario.model import Scenario


class Job(NamedTuple):
    name: str
    scenario: Scenario
    mission: list[Segment]

    def info(self, clock: str) -> Info:
        return Info(
            t=0.0, name=self.name, clock=clock, scenario=self.scenario.model_dump(mode="json")
        )


def prepare(source: Source, overrides: Mapping[str, Any] | None = None) -> Job:
    """Raises `InputError` for anything that can be known to be wrong before the flight."""
    scenario = load_scenario(source, overrides)
    return Job(name_of(source), scenario, plan_mission(scenario))
