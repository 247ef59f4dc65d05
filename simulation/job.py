"""A flight that is ready to be flown: its scenario checked, its mission planned, its code built."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from rotorloop.bus.messages import Info
from rotorloop.controller.targets.choice import ControllerSpec, choose
from rotorloop.guidance.missions.plan import plan_mission
from rotorloop.guidance.segment import Segment
from rotorloop.scenario.load import ScenarioSource, load_scenario, name_of
from rotorloop.scenario.model import Scenario


class Job(NamedTuple):
    name: str
    scenario: Scenario
    mission: list[Segment]
    controller: ControllerSpec

    def info(self, clock: str) -> Info:
        scenario = self.scenario.model_dump(mode="json")
        name, label = (
            text.encode(errors="replace").decode() for text in (self.name, self.controller.label)
        )
        return Info(t=0.0, name=name, clock=clock, controller=label, scenario=scenario)


def prepare(
    source: ScenarioSource,
    overrides: Mapping[str, Any] | None = None,
    controller: str | os.PathLike[str] = "python",
) -> Job:
    """Raises `InputError` for anything that can be known to be wrong before the flight."""
    scenario = load_scenario(source, overrides)
    return Job(name_of(source), scenario, plan_mission(scenario), choose(controller))
