"""A flight that is ready to be flown: its scenario checked, its mission planned, its code built."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from rotorloop.bus.messages import Info
from rotorloop.bus.release import RELEASE
from rotorloop.controller.targets.choice import ControllerSpec, choose
from rotorloop.guidance.missions.plan import plan_mission
from rotorloop.guidance.segment import Segment
from rotorloop.scenario.load import ScenarioSource, load_scenario, name_of
from rotorloop.scenario.model import Scenario


class Job(NamedTuple):
    """Everything that is needed to start one flight."""

    name: str
    scenario: Scenario
    mission: list[Segment]
    controller: ControllerSpec

    def info(self, clock: str) -> Info:
        """Return the `info` message, which opens the flight's log."""
        scenario = self.scenario.model_dump(mode="json")
        # A file name may hold bytes that are not valid UTF-8.
        name = self.name.encode(errors="replace").decode()
        label = self.controller.label.encode(errors="replace").decode()
        return Info(
            t=0.0, name=name, clock=clock, controller=label, scenario=scenario, release=RELEASE
        )


def prepare(
    source: ScenarioSource,
    overrides: Mapping[str, Any] | None = None,
    controller: str | os.PathLike[str] = "python",
) -> Job:
    """Load the scenario, plan its mission and choose the controller.

    Raises `InputError` for anything that can be known to be wrong before the flight.
    """
    scenario = load_scenario(source, overrides)
    return Job(name_of(source), scenario, plan_mission(scenario), choose(controller))
