"""A flight that is ready to be flown: its scenario checked, its mission planned, its code built."""

import math
import os
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

from rotorloop.bus.messages import Info
from rotorloop.bus.release import RELEASE
from rotorloop.controller.targets.autopilot_choice import autopilot_in
from rotorloop.controller.targets.choice import ControllerSpec, choose
from rotorloop.controller.targets.gain_use import (
    COMPENSATION,
    CPU_CLOCK,
    PARAMETER_FILE,
    unused_gains_warning,
)
from rotorloop.guidance.missions.plan import plan_mission
from rotorloop.guidance.segment import Segment
from rotorloop.scenario.errors import InputError, InputWarning
from rotorloop.scenario.load import ScenarioSource, load_scenario, name_of, read_vehicle
from rotorloop.scenario.model import Scenario
from rotorloop.simulation.reference import Reference, with_reference

MAX_TICKS_IN_MEMORY = 5_000_000  # about 7 GB


class Job(NamedTuple):
    """Everything that is needed to start one flight."""

    name: str
    scenario: Scenario
    mission: list[Segment]
    controller: ControllerSpec

    @property
    def planned_duration(self) -> float:
        """The seconds that it is set to last, or else those of its mission."""
        return self.scenario.duration or math.fsum(segment.duration for segment in self.mission)

    def info(self, clock: str) -> Info:
        """Return the `info` message, which opens the flight's log."""
        scenario = self.scenario.model_dump(mode="json")
        # A file name may hold bytes that are not valid UTF-8.
        name = self.name.encode(errors="replace").decode()
        label = self.controller.label.encode(errors="replace").decode()
        return Info(
            t=0.0, name=name, clock=clock, controller=label, scenario=scenario, release=RELEASE
        )


def plan_job(
    source: ScenarioSource,
    overrides: Mapping[str, Any] | None,
    reference: Reference | None,
    autopilot: ControllerSpec | None = None,
) -> Job:
    """Load the scenario and plan its mission, for the built-in controller or an `autopilot`."""
    if overrides is not None and not isinstance(overrides, Mapping):
        raise InputError(
            f'overrides must be a dictionary such as {{"duration": 5}}, not {overrides!r:.80}; '
            "give a controller as controller=..."
        )
    if not isinstance(source, str | os.PathLike | Mapping):
        raise InputError(
            f"the scenario must be a name, a file or a dictionary, not {source!r:.80}; "
            "give a controller as controller=..."
        )
    name = name_of(source)
    spec = autopilot or ControllerSpec()
    overrides = with_implied_settings(spec, source, overrides or {})
    if reference is not None:
        source, overrides = with_reference(source, overrides, reference)
    scenario = load_scenario(source, overrides)
    mission = plan_mission(scenario)
    return Job(name, adapted(spec, scenario), mission, spec)


def with_implied_settings(
    spec: ControllerSpec, source: ScenarioSource, overrides: Mapping[str, Any]
) -> Mapping[str, Any]:
    """Return `overrides`, with the sensors and rates that an autopilot needs."""
    if not spec.autopilot:
        return overrides
    from rotorloop.simulation.autopilots.settings import implied_settings

    return {**overrides, **implied_settings(spec.autopilot, source, overrides)}


def adapted(spec: ControllerSpec, scenario: Scenario) -> Scenario:
    """Return `scenario`, at the place on the Earth that an autopilot needs."""
    if not spec.autopilot:
        return scenario
    from rotorloop.simulation.autopilots.settings import adapt_scenario

    return adapt_scenario(spec.autopilot, scenario)


def check_fits_memory(job: Job) -> None:
    """Raise `InputError` if the flight is too long to be kept as arrays."""
    seconds = job.planned_duration
    if job.scenario.ticks(seconds) > MAX_TICKS_IN_MEMORY:
        raise InputError(
            f"{job.name}: {seconds:g} s is over the {MAX_TICKS_IN_MEMORY:,} control ticks that "
            "`simulate` holds in memory; use `rotorloop sim`, which holds none"
        )


def prepare(
    source: ScenarioSource,
    overrides: Mapping[str, Any] | None = None,
    controller: object = "python",
    reference: Reference | None = None,
) -> Job:
    """Load the scenario, plan its mission and choose the controller.

    Raises `InputError` for anything that can be known to be wrong before the flight. Warns of
    changed keys that the controller cannot use.
    """
    if autopilot_in(controller):
        job = plan_job(source, overrides, reference, choose(controller))
    else:
        job = plan_job(source, overrides, reference)._replace(controller=choose(controller))
    scenario = job.scenario
    compensation = scenario.controller.compensation
    changed = changed_gains(scenario) + scenario.controller.user_keys
    if scenario.controller.cpu_clock:
        changed.append(CPU_CLOCK)
    if scenario.controller.parameter_file:
        changed.append(PARAMETER_FILE)
    if not compensation or COMPENSATION in (overrides or {}):
        changed.append(COMPENSATION)
    if warning := unused_gains_warning(job.controller, changed, compensation):
        warnings.warn(warning, InputWarning, stacklevel=3)
    return job


def changed_gains(scenario: Scenario) -> list[str]:
    """Return the dotted keys of the gains that differ from those in the vehicle's preset."""
    preset = read_vehicle(scenario.vehicle.preset, "vehicle.preset").get("gains", {})
    return [
        f"controller.gains.{name}"
        for name, value in scenario.controller.gains
        if name in preset and preset[name] not in _written_forms(value)
    ]


def _written_forms(gain: float | tuple[float, ...]) -> list[Any]:
    """Return the ways to write a gain in a file: equal axes may be one number."""
    if not isinstance(gain, tuple):
        return [gain]
    return [list(gain), gain[0]] if len(set(gain)) == 1 else [list(gain)]
