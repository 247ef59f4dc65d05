"""What `fly`, `sim` and `node` do once their options are parsed. Each returns its exit status."""

import contextlib
import json
import math
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from rotorloop.bus.address import parse_bus, private_bus, runtime_home
from rotorloop.bus.messages import Summary, no_summary
from rotorloop.bus.node_context import NodeContext, NodeError
from rotorloop.bus.pacing import Pace
from rotorloop.kernels.jit import on_compile
from rotorloop.launch.console import Console, describe
from rotorloop.launch.exit_status import ExitStatus
from rotorloop.launch.processes.nodes import Setup, run_node
from rotorloop.launch.processes.placement import Scheduling
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.load import parse_overrides
from rotorloop.simulation.job import Job, prepare
from rotorloop.simulation.outputs import claim_export, claim_log, new_log

_INTERRUPTED = "interrupted"


class FlightOptions(NamedTuple):
    """The options that the three share."""

    scenario: str
    settings: list[str]
    controller: str
    timeout: float
    log: Path | None
    csv: Path | None
    as_json: bool


class NodeOptions(NamedTuple):
    """Those of `fly` and `node`."""

    clock: str | None
    speed: float | None
    bus: str | None
    key: Path | None


def sim(request: FlightOptions, console: Console) -> ExitStatus:
    from rotorloop.bus.log.csv import CsvWriter
    from rotorloop.bus.log.writer import LogWriter
    from rotorloop.controller.targets.isolation import start_isolated
    from rotorloop.simulation.run import Sink, run_sim

    job, context = _prepare(request, console), InterruptibleContext()
    if not job.scenario.mission.autostart:
        console.note(
            "This scenario waits for an operator, and `sim` has none; try `rotorloop fly`."
        )
    try:
        with contextlib.ExitStack() as stack:
            target = stack.enter_context(
                start_isolated(job.controller, job.scenario, request.timeout)
            )
            sinks: list[Sink] = []
            if request.log:
                sinks.append(
                    stack.enter_context(LogWriter(claim_log(request.log), job.info("sim")))
                )
            if request.csv:
                sinks.append(stack.enter_context(CsvWriter(request.csv)))
            summary, failure = run_sim(job, target, sinks, context)
    except OSError as error:
        files = " or ".join(str(path) for path in (request.log, request.csv) if path)
        raise NodeError(f"cannot write {files}: {error.strerror}") from None
    if failure:
        console.note(f"rotorloop: {failure}")
    return _conclude(request, job, summary, context, request.log)


def fly(
    request: FlightOptions,
    wiring: NodeOptions,
    headless: bool,
    scheduling: Scheduling,
    console: Console,
) -> ExitStatus:
    from rotorloop.launch.processes.supervisor import Supervisor

    job, window = _prepare(request, console), not headless and has_display()
    pace = _choose_pace(job, wiring, request.timeout, window, console)
    if request.csv and request.log and request.log.exists() and not request.log.is_file():
        raise InputError(f"--csv is made from the log, so --log {request.log} must be a file")
    with contextlib.ExitStack() as stack:
        bus = (
            parse_bus(wiring.bus, wiring.key)
            if wiring.bus
            else stack.enter_context(private_bus(wiring.key))
        )
        log = claim_log(request.log) if request.log else new_log(job.name)
        context = InterruptibleContext()
        context.ready()
        supervisor = stack.enter_context(
            Supervisor(Setup(job, pace, bus, log), window, scheduling, console, context)
        )
        supervisor.start()
        if job.controller.kind == "external":
            console.note(f"Waiting for your controller: connect a DEALER to {bus.control}")
        if not (job.scenario.mission.autostart or supervisor.has_window):
            console.note(
                "Waiting for an operator: `rotorloop gcs`, or rotorloop.connect() in Python."
            )
        ending = supervisor.follow()
        console.clear()

        summary = ending.summary or no_summary(ending.reached, context.stop_reason or "")
        if ending.failure:
            summary["outcome"], summary["reason"] = "aborted", ending.failure.partition("\n")[0]
            console.note(f"rotorloop: {ending.failure}")
            context.fail(ending.failure)
        kept = log if log.is_file() and log.stat().st_size else None
        if not (kept or request.log):
            log.unlink(missing_ok=True)
        if request.csv and kept:
            from rotorloop.bus.log.csv import export_csv

            export_csv(log, request.csv)
        status = _conclude(request, job, summary, context, kept)
        if (
            supervisor.has_window
            and sys.stdout.isatty()
            and not (request.as_json or context.stop_reason)
        ):
            console.note("The window stays open for review. Close it, or press Ctrl-C.")
            supervisor.wait_for_window()
    return status


def node(name: str, request: FlightOptions, wiring: NodeOptions, console: Console) -> ExitStatus:
    job = _prepare(request, console)
    pace = _choose_pace(job, wiring, request.timeout, False, console)
    bus = parse_bus(wiring.bus or str(runtime_home() / "by-hand"), wiring.key)
    log = None
    if name == "recorder":
        log = claim_log(request.log) if request.log else new_log(job.name)
    context = InterruptibleContext(
        lambda: console.note(f"The {name} is ready on {bus.control}; waiting for its peers.")
    )
    summary = run_node(name, Setup(job, pace, bus, log or Path()), context)
    if summary:
        return _conclude(request, job, summary, context, None)
    if context.failed:
        raise NodeError(context.stop_reason)
    console.note(f"The {name} has finished" + (f"; the log is {log}" if log else "."))
    return ExitStatus.INTERRUPTED if context.stop_reason else ExitStatus.FLOWN


class InterruptibleContext(NodeContext):
    """Once it is ready, Ctrl-C and SIGTERM end the flight in good order."""

    def __init__(self, announce: Callable[[], None] = lambda: None) -> None:
        super().__init__()
        self._announce = announce

    def ready(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._stop)
        self._announce()

    def _stop(self, *_: object) -> None:
        self.stop_reason = _INTERRUPTED


def has_display() -> bool:
    names = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    return sys.platform == "darwin" or any(os.environ.get(name) for name in names)


def _prepare(request: FlightOptions, console: Console) -> Job:
    on_compile(console.compiling)
    job = prepare(request.scenario, parse_overrides(request.settings), request.controller)
    if request.csv:
        from rotorloop.bus.log.csv import HEADER

        claim_export(request.csv, HEADER.encode(), [job.scenario.mission.path, request.log])
    return job


def _choose_pace(
    job: Job, wiring: NodeOptions, timeout: float, window: bool, console: Console
) -> Pace:
    clock, speed = wiring.clock, wiring.speed
    if speed is not None and not (speed == 0 or (math.isfinite(speed) and speed >= 1e-3)):
        raise InputError(f"--speed {speed:g}: must be at least 0.001, or 0 for as fast as it goes")
    if clock == "realtime" and speed not in (None, 1):
        raise InputError(f"--speed {speed:g}: real time runs at 1; use --clock lockstep")
    if clock == "lockstep" or speed not in (None, 1):
        watched = window or not job.scenario.mission.autostart
        return Pace("lockstep", float(watched) if speed is None else speed, timeout)
    if job.scenario.controller.delay == 0:
        console.note(
            "controller.delay = 0 leaves no time for an answer, so this flies in lockstep."
        )
        return Pace("lockstep", 1.0, timeout)
    if job.controller.kind == "serial":
        from rotorloop.controller.targets.serial_port import check_real_time

        check_real_time(job.scenario, job.controller.baud)
    return Pace("realtime", 1.0, timeout)


def _conclude(
    request: FlightOptions, job: Job, summary: Summary, context: NodeContext, log: Path | None
) -> ExitStatus:
    if request.as_json:
        figures = {name: value for name, value in summary.items() if name != "t"}
        print(json.dumps(figures | {"log": log and str(log)}), flush=True)
    else:
        csv = request.csv if request.csv and request.csv.exists() else None
        print(describe(job.name, summary, {"log": log, "csv": csv}), flush=True)
    if context.stop_reason == _INTERRUPTED:
        return ExitStatus.INTERRUPTED
    if context.failed:
        return ExitStatus.NODE_FAILED
    flown = summary["outcome"] == "completed" and not summary["broken"]
    return ExitStatus.FLOWN if flown else ExitStatus.NOT_AS_ASKED
