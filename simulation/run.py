"""Flies a scenario in this process, as fast as possible."""

import time
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from rotorloop.bus.messages import Summary
from rotorloop.bus.node_context import NodeContext, NodeError
from rotorloop.bus.user_messages import ParameterChange
from rotorloop.controller.targets.base import ControllerError, Target
from rotorloop.plant.events import EventStream
from rotorloop.plant.flight_monitor import EndReason
from rotorloop.plant.stepper import Stepper
from rotorloop.plant.summary import summarize
from rotorloop.simulation.closed_loop import ClosedLoop
from rotorloop.simulation.job import Job


class Sink(Protocol):
    """A destination for a flight's messages, such as a log or a CSV file."""

    def write(self, topic: str, message: Mapping[str, Any]) -> None: ...
    def write_rows(self, topic: str, rows: bytes) -> None: ...
    def flush_if_due(self) -> None: ...


def run_sim(
    job: Job, target: Target, sinks: Sequence[Sink] = (), context: NodeContext | None = None
) -> tuple[Summary, NodeError | None]:
    """Fly `job` with the controller `target`. Return the summary, and any controller error.

    Memory use does not grow with the length of the flight, unless a sink keeps what it is given.
    """
    context = context or NodeContext()
    failure = None
    stepper = Stepper(job.scenario, job.mission)
    loop = ClosedLoop(stepper, target, record=bool(sinks))
    event_stream = EventStream(stepper.plant, job.scenario)
    monitor = stepper.plant.monitor
    if target.parameters:
        for sink in sinks:
            sink.write("parameters", ParameterChange(t=0.0, tick=0, values=target.parameters))
    context.ready()

    started = time.perf_counter()
    while monitor.end_reason == EndReason.NOT_YET and not context.stop_reason:
        try:
            loop.run_batch(context)
        except ControllerError as error:
            failure = error
            context.fail(str(error).partition("\n")[0])
        events = event_stream.take_new() if sinks else []
        for sink in sinks:
            for topic, rows in loop.rows():
                sink.write_rows(topic, rows)
            for topic, message in loop.messages:
                sink.write(topic, message)
            for event in events:
                sink.write("event", event)
            sink.flush_if_due()
    summary = summarize(
        stepper.plant, job.scenario, time.perf_counter() - started, context.stop_reason
    )
    if failure:
        summary["outcome"] = "aborted"
        summary["reason"] = context.stop_reason or ""
    if firmware := target.report():
        summary["firmware"] = firmware
    for sink in sinks:
        sink.write("summary", summary)
    return summary, failure
