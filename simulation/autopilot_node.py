"""The plant node of a flight with an autopilot, which takes the place of the controller node."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rotorloop.bus.address import Bus
from rotorloop.bus.heartbeat import Heartbeat
from rotorloop.bus.link import Router
from rotorloop.bus.log.recorder_client import RecorderClient
from rotorloop.bus.node_context import NodeContext
from rotorloop.bus.pacing import Clock, Pace, Pacer
from rotorloop.bus.summary import Summary
from rotorloop.bus.user_messages import ParameterChange, Values
from rotorloop.controller.targets.base import ControllerError
from rotorloop.plant.node.operator_server import OperatorServer
from rotorloop.scenario import requests
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.fields import Section
from rotorloop.simulation.autopilots.target import Autopilot
from rotorloop.simulation.job import Job
from rotorloop.simulation.run import Run

_MAX_CATCH_UP = 0.25  # s of lateness; after more, the schedule starts again


def run_autopilot_plant(job: Job, pace: Pace, bus: Bus, log: Path, context: NodeContext) -> Summary:
    """Fly in lockstep with the autopilot, serve the operator, and return the summary."""
    with (
        Router(bus.operator, bus.key) as operator,
        RecorderClient(bus, pace, context) as recorder,
        Autopilot(job.controller, job.scenario, pace.timeout, log) as target,
    ):
        node = _AutopilotNode(job, pace, context, target, operator, recorder)
        context.ready()
        recorder.connect()
        return node.fly()


class _AutopilotNode:
    """Paces a `Run`. It is also that run's sink, and the operator's way to the parameters."""

    def __init__(
        self,
        job: Job,
        pace: Pace,
        context: NodeContext,
        target: Autopilot,
        operator: Router,
        recorder: RecorderClient,
    ) -> None:
        self.parameters = target.parameters
        self._context, self._target, self._recorder = context, target, recorder
        self._run = run = Run(job, target, [self])
        self._plant = run.stepper.plant
        self._operator = OperatorServer(run.stepper, job.scenario, pace, operator, recorder, self)
        self._operator.veto = self._refusal
        self._heartbeat = Heartbeat("plant")

    def fly(self) -> Summary:
        run, context = self._run, self._context
        failure = None
        try:
            run.begin(context)
            self._run_ticks()
        except ControllerError as error:
            failure = error
        summary = run.end(context, failure)
        if failure:
            context.stop_reason = str(failure)  # with the autopilot's last output
        elif self._operator.ended and summary["outcome"] == "completed":
            summary["reason"] = "the operator ended it"
        self.write("summary", summary)
        return summary

    def _run_ticks(self) -> None:
        run, operator, plant = self._run, self._operator, self._plant
        pacer = Pacer(self._operator.period, Clock())
        while not (run.has_ended or self._context.stop_reason):
            if pacer.wait_for(plant.tick) > _MAX_CATCH_UP:
                pacer.restart_at(plant.tick)
            run.loop.start_tick()
            flying = run.loop.finish_tick()
            is_due = self._recorder.is_due(plant.tick / plant.rate) or operator.paused
            if flying and (is_due or run.loop.is_full):
                operator.between_ticks(self._publish_status, pacer, self._context)

    def _publish_status(self) -> None:
        truth, operator = self._run.stepper.truth, self._operator
        self._run.flush()
        counts = {"missed": 0, "skipped": 0}
        if health := self._heartbeat.beat(truth.t, operator.dropped):
            pace = {"paused": operator.paused, "speed": operator.speed}
            self._recorder.send("health", {**health, **pace, **counts})
        self._context.status = counts | {
            "t": truth.t,
            "mode": truth.command.mode,
            "position": tuple(truth.position),
            "reference": tuple(truth.reference),
        }
        self._context.housekeeping()

    def _refusal(self, action: str, arguments: Section) -> str | None:
        firmware = self._target.firmware
        if action == "gains":
            return f"{firmware.name} has its own gains; list them in controller.parameters"
        if action in requests.FOR_GUIDANCE and not self._target.pilot.follows_guidance:
            return f"{firmware.name} is not following our setpoints; use its own ground station"
        if isinstance(arguments, requests.NewFault):
            return firmware.fault_problem(arguments.fault)
        return None

    def change(self, values: Values) -> Values:
        """Set some of `controller.parameters` in flight. Raises `InputError`."""
        for name, value in values.items():
            if name not in self.parameters or isinstance(value, list):
                raise InputError(f"{name} must be one number, and listed in controller.parameters")
        tick = self._plant.tick
        self._target.tune(tick / self._plant.rate, values)
        self.parameters = self.parameters | values
        self.write(
            "parameters", ParameterChange(t=tick / self._plant.rate, tick=tick, values=values)
        )
        return values

    def write(self, topic: str, message: Mapping[str, Any]) -> None:
        self._recorder.send(topic, message)

    def write_rows(self, topic: str, rows: bytes) -> None:
        self._recorder.send("rows", {"t": self._recorder.t, "topic": topic, "data": rows})

    def flush_if_due(self) -> None:
        self._recorder.flush()
