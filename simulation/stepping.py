"""`rotorloop.Simulation`: a flight that the user's own loop steps."""

import warnings
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

from rotorloop.bus.log.flight import Flight
from rotorloop.bus.log.memory import MemoryLog
from rotorloop.bus.messages import Truth
from rotorloop.controller.targets.choice import ControllerSpec
from rotorloop.controller.targets.python.driven import DrivenTarget
from rotorloop.controller.targets.python.namespaces import (
    core_arguments,
    to_namespace,
    vehicle_namespace,
)
from rotorloop.kernels.jit import compiled
from rotorloop.plant.step import fill_truth
from rotorloop.scenario.errors import InputError, InputWarning
from rotorloop.scenario.load import ScenarioSource, load_resolved
from rotorloop.simulation.job import changed_gains, check_fits_memory, plan_job
from rotorloop.simulation.reference import Reference
from rotorloop.simulation.run import Run

_INNER_GAINS = ("controller.gains.attitude", "controller.gains.rate")


class Simulation:
    """A flight that your own loop steps. It gives the same bits as `simulate` for the same actions.

    One step is one control tick, or one period of `controller.law_rate` if that is set.
    """

    vehicle: SimpleNamespace  # as a controller gets it

    def __init__(
        self,
        scenario: ScenarioSource = "demo",
        overrides: Mapping[str, Any] | None = None,
        *,
        reference: Reference | None = None,
    ) -> None:
        """The arguments are those of `simulate`."""
        job = plan_job(scenario, overrides, reference)
        check_fits_memory(job)
        controller = job.scenario.controller
        unused = [key for key in changed_gains(job.scenario) if key not in _INNER_GAINS]
        unused += ["controller.parameters"] if controller.parameters else []
        unused += [] if controller.compensation else ["controller.compensation"]
        if unused:
            message = f"a Simulation has no control law of its own to use {', '.join(unused)}"
            warnings.warn(message, InputWarning, stacklevel=2)
        self._job = job._replace(controller=ControllerSpec("Simulation"))
        self.vehicle = vehicle_namespace(job.scenario)
        self.reset()

    def reset(self, seed: int | None = None) -> SimpleNamespace:
        """Start a new flight, by default with the scenario's seed, and return its first sensors."""
        job = self._job
        if seed is not None:
            tables = job.scenario.model_dump(mode="json")
            job = job._replace(scenario=load_resolved(tables, {"seed": seed}, "reset"))
        self._memory = MemoryLog()
        self._memory.write("info", job.info("sim"))
        self._target = DrivenTarget(job.scenario)
        self._run = Run(job, self._target, [self._memory])
        self._sensors = self._run.stepper.sensors
        self._start_tick()
        return self._readings()

    def step(self, action: Any) -> SimpleNamespace:
        """Apply `action`, and return the next sensors, which also hold `setpoint`.

        The action is four motor commands, or whatever a control law may return.
        """
        if self.done:
            raise InputError("the flight has ended; test `done` before `step`, or call `reset`")
        run = self._run
        self._target.hold(action)
        for _ in range(self._job.scenario.controller.law_ticks):
            run.loop.finish_tick()
            if self.done:
                run.flush()
                summary = run.summarize()
                self._memory.write("summary", summary)
                for warning in summary["warnings"]:
                    warnings.warn(warning, InputWarning, stacklevel=2)
                break
            if run.loop.is_full:
                run.flush()
            self._start_tick()
        return self._readings()

    @property
    def done(self) -> bool:
        """Whether the flight has ended, for any reason. `flight().summary` gives the reason."""
        return self._run.has_ended

    @property
    def armed(self) -> bool:
        """Whether a control law would be called now. If not, its action has no effect."""
        return self._target.armed

    @property
    def state(self) -> SimpleNamespace:
        """rotorloop's estimate of the present state, as a control law gets it."""
        return self._target.law_arguments(self._sensors)[0]

    @property
    def setpoint(self) -> SimpleNamespace:
        """The setpoint as a control law gets it: in a failsafe, that is the descent."""
        return self._target.law_arguments(self._sensors)[1]

    @property
    def truth(self) -> SimpleNamespace:
        """The true state, at the time of the latest sensors or at the end of the flight."""
        truth = Truth()
        compiled(fill_truth)(self._run.stepper.plant, self._sensors.setpoint, truth)
        return to_namespace(truth)

    def flight(self) -> Flight:
        """Return the flight so far. It has no summary until it is `done`."""
        self._run.flush()
        return Flight(self._memory)

    def __repr__(self) -> str:
        progress = "done" if self.done else f"at {self._sensors.t:g} s"
        return f"<Simulation {self._job.name}: {progress}>"

    def _start_tick(self) -> None:
        self._run.loop.start_tick()
        self._target.look(self._sensors)

    def _readings(self) -> SimpleNamespace:
        readings, setpoint = core_arguments(to_namespace(self._sensors), (), self._target.preview)
        readings.setpoint = setpoint
        return readings
