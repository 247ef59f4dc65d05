"""Flies a scenario in this process, as fast as possible."""

import time
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from rotorloop.bus.node_context import NodeContext, NodeError
from rotorloop.bus.summary import Summary
from rotorloop.bus.user_messages import ParameterChange
from rotorloop.controller.targets.base import ControllerError, Target
from rotorloop.plant.budgets import check_budgets
from rotorloop.plant.events import EventStream
from rotorloop.plant.flight_monitor import EndReason
from rotorloop.plant.stepper import Stepper
from rotorloop.plant.summary import summarize
from rotorloop.scenario.errors import InputError
from rotorloop.simulation.attached import AttachedTarget
from rotorloop.simulation.closed_loop import ClosedLoop
from rotorloop.simulation.isolated import IsolatedFlight, ParentLoop
from rotorloop.simulation.job import Job


class Sink(Protocol):
    """A destination for a flight's messages, such as a log or a CSV file."""

    def write(self, topic: str, message: Mapping[str, Any]) -> None: ...
    def write_rows(self, topic: str, rows: bytes) -> None: ...
    def flush_if_due(self) -> None: ...


class Run:
    """One flight's loop, and the sinks that get its messages."""

    def __init__(self, job: Job, target: Target, sinks: Sequence[Sink]) -> None:
        self.loop: ClosedLoop
        if not isinstance(target, IsolatedFlight):
            stepper = Stepper(job.scenario, job.mission)
            self.loop = ClosedLoop(job.scenario, stepper, target, record=bool(sinks))
        elif target.job is job:
            self.loop = ParentLoop(target, record=bool(sinks))
        else:
            raise ValueError("the controller was started for another job")
        self.stepper = self.loop.stepper
        self._scenario, self._target, self._sinks = job.scenario, target, sinks
        self._events = EventStream(self.stepper.plant, job.scenario)
        self._monitor = self.stepper.plant.monitor
        self._started = time.perf_counter()

    def begin(self, context: NodeContext) -> None:
        """Do what comes before the first tick. Raises `ControllerError`."""
        target = self._target
        if target.parameters:
            for sink in self._sinks:
                sink.write("parameters", ParameterChange(t=0.0, tick=0, values=target.parameters))
        if isinstance(target, AttachedTarget):
            try:
                target.attach(self.stepper, context)
            except InputError as refusal:  # the log has begun, so it gets its end too
                summary = self.end(context, ControllerError(str(refusal)))
                for sink in self._sinks:
                    sink.write("summary", summary)
                raise
        self._started = time.perf_counter()

    def end(self, context: NodeContext, failure: ControllerError | None) -> Summary:
        """Write what is left to the sinks, and return the summary, which they do not get."""
        if failure:
            context.fail(str(failure).partition("\n")[0])
        if isinstance(self._target, AttachedTarget):  # its last words may explain a failure
            self.loop.messages += self._target.take_messages()
        self.flush()
        summary = self.summarize(context.stop_reason)
        if failure:
            summary["outcome"] = "aborted"
            summary["reason"] = context.stop_reason or ""
        return summary

    @property
    def has_ended(self) -> bool:
        return self._monitor.end_reason != EndReason.NOT_YET

    def flush(self) -> None:
        """Write the loop's batch to the sinks, and start a new one."""
        events = self._events.take_new() if self._sinks else []
        for sink in self._sinks:
            for topic, rows in self.loop.rows():
                sink.write_rows(topic, rows)
            for topic, message in self.loop.messages:
                sink.write(topic, message)
            for event in events:
                sink.write("event", event)
            sink.flush_if_due()
        self.loop.start_batch()

    def summarize(self, stop_reason: str | None = None) -> Summary:
        seconds = time.perf_counter() - self._started
        summary = summarize(self.stepper.plant, self._scenario, seconds, stop_reason)
        if firmware := self._target.report():
            summary["firmware"] = firmware
        if isinstance(self._target, AttachedTarget):
            self._target.amend(summary)
        check_budgets(summary, self._scenario.expect)
        return summary


def run_sim(
    job: Job, target: Target, sinks: Sequence[Sink] = (), context: NodeContext | None = None
) -> tuple[Summary, NodeError | None]:
    """Fly `job` with the controller `target`. Return the summary, and any controller error.

    Memory use does not grow with the length of the flight, unless a sink keeps what it is given.
    """
    context = context or NodeContext()
    failure = None
    run = Run(job, target, sinks)
    context.ready()
    try:
        run.begin(context)
        while not (run.has_ended or context.stop_reason):
            run.loop.run_batch(context)
            run.flush()
    except ControllerError as error:
        failure = error
    summary = run.end(context, failure)
    for sink in sinks:
        sink.write("summary", summary)
    return summary, failure
