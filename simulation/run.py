"""Flies a scenario in this process, as fast as it goes."""

import time
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from rotorloop.bus.messages import Summary
from rotorloop.bus.node_context import NodeContext, NodeError
from rotorloop.controller.targets.base import ControllerError, Target
from rotorloop.plant.flight_monitor import EndReason
from rotorloop.plant.stepper import Stepper
from rotorloop.plant.summary import EventStream, summarize
from rotorloop.simulation.closed_loop import ClosedLoop
from rotorloop.simulation.job import Job


class Sink(Protocol):
    def write(self, topic: str, message: Mapping[str, Any]) -> None: ...
    def write_rows(self, topic: str, rows: bytes) -> None: ...
    def flush_if_due(self) -> None: ...


def run_sim(
    job: Job, target: Target, sinks: Sequence[Sink] = (), context: NodeContext | None = None
) -> tuple[Summary, NodeError | None]:
    """The summary, and how the controller failed, if it did. Only a sink's memory can grow."""
    context, failure = context or NodeContext(), None
    stepper = Stepper(job.scenario, job.mission)
    loop = ClosedLoop(stepper, target, record=bool(sinks))
    event_stream, monitor = EventStream(stepper.plant, job.scenario), stepper.plant.monitor
    context.ready()

    started = time.perf_counter()
    while monitor.end == EndReason.NOT_YET and not context.stop_reason:
        try:
            loop.run_batch(context)
        except ControllerError as error:
            failure = error
            context.fail(str(error).partition("\n")[0])
        events = event_stream.news() if sinks else []
        for sink in sinks:
            for topic, rows in loop.rows():
                sink.write_rows(topic, rows)
            for event in events:
                sink.write("event", event)
            sink.flush_if_due()
    summary = summarize(
        stepper.plant, job.scenario, time.perf_counter() - started, context.stop_reason
    )
    if failure:
        summary["outcome"], summary["reason"] = "aborted", context.stop_reason or ""
    if firmware := target.report():
        summary["firmware"] = firmware
    for sink in sinks:
        sink.write("summary", summary)
    return summary, failure
