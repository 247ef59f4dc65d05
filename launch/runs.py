"""The implementation of the `fly`, `sim` and `node` commands. Each returns its exit status."""

import contextlib
import json
import math
import os
import signal
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from rotorloop.bus.address import parse_bus, private_bus, runtime_home
from rotorloop.bus.node_context import NodeContext, NodeError
from rotorloop.bus.pacing import Pace
from rotorloop.bus.summary import Summary, empty_summary, has_passed
from rotorloop.launch.console import Console, format_summary
from rotorloop.launch.exit_status import ExitStatus
from rotorloop.launch.processes.nodes import NodeSetup, run_node
from rotorloop.launch.processes.placement import Scheduling
from rotorloop.scenario.errors import InputError, InputWarning
from rotorloop.scenario.load import parse_overrides
from rotorloop.simulation.job import Job, prepare
from rotorloop.simulation.outputs import claim_export, claim_log, new_log

_INTERRUPTED = "interrupted"


class FlightOptions(NamedTuple):
    """The options that `fly`, `sim` and `node` share."""

    scenario: str
    settings: list[str]
    controller: str
    timeout: float
    log: Path | None
    csv: Path | None
    as_json: bool


class NodeOptions(NamedTuple):
    """The options of `fly` and `node` that set the clock and the bus."""

    clock: str | None
    speed: float | None
    bus: str | None
    key: Path | None


def sim(options: FlightOptions, console: Console) -> ExitStatus:
    """Fly a scenario in this process."""
    from rotorloop.bus.log.csv import CsvWriter
    from rotorloop.bus.log.writer import LogWriter
    from rotorloop.simulation.run import Sink, run_sim
    from rotorloop.simulation.start import start_controller

    job = _prepare(options, console)
    context = InterruptibleContext()
    _announce_autopilot(job, console)
    if not job.scenario.mission.autostart:
        console.note(
            "This scenario waits for an operator, and `sim` has none; try `rotorloop fly`."
        )
    try:
        with contextlib.ExitStack() as stack:
            target = stack.enter_context(start_controller(job, options.timeout, options.log))
            sinks: list[Sink] = []
            if options.log:
                sinks.append(
                    stack.enter_context(LogWriter(claim_log(options.log), job.info("sim")))
                )
            if options.csv:
                sinks.append(stack.enter_context(CsvWriter(options.csv)))
            summary, failure = run_sim(job, target, sinks, context)
    except OSError as error:
        files = " or ".join(str(path) for path in (options.log, options.csv) if path)
        raise NodeError(f"cannot write {files}: {error.strerror}") from None
    if failure:
        console.note(f"rotorloop: {failure}")
    return _report_result(options, job, summary, context, options.log)


def fly(
    options: FlightOptions,
    node_options: NodeOptions,
    headless: bool,
    scheduling: Scheduling,
    console: Console,
) -> ExitStatus:
    """Fly a scenario with each node in a supervised process."""
    from rotorloop.launch.processes.supervisor import Supervisor

    job = _prepare(options, console)
    window = not headless and has_display()
    pace = _choose_pace(job, node_options, options.timeout, window, console)
    if options.csv and options.log and options.log.exists() and not options.log.is_file():
        raise InputError(f"--csv is made from the log, so --log {options.log} must be a file")
    with contextlib.ExitStack() as stack:
        if node_options.bus:
            bus = parse_bus(node_options.bus, node_options.key)
        else:
            bus = stack.enter_context(private_bus(node_options.key))
        log = claim_log(options.log) if options.log else new_log(job.name)
        context = InterruptibleContext()
        context.ready()
        supervisor = stack.enter_context(
            Supervisor(NodeSetup(job, pace, bus, log), window, scheduling, console, context)
        )
        try:
            supervisor.start()
        except InputError:
            stack.close()  # or the recorder might still create the log
            if log.is_file():  # nothing was flown
                log.unlink()
            raise
        if job.controller.kind == "external":
            console.note(f"Waiting for your controller: connect a DEALER to {bus.control}")
        _announce_autopilot(job, console)
        if not (
            job.scenario.mission.autostart or supervisor.has_window or job.controller.autopilot
        ):
            console.note(
                "Waiting for an operator: `rotorloop gcs`, or rotorloop.connect() in Python."
            )
        result = supervisor.wait_for_end()
        console.clear()

        summary = result.summary or empty_summary(result.last_time, context.stop_reason or "")
        if result.failure:
            summary["outcome"] = "aborted"
            summary["reason"] = result.failure.partition("\n")[0]
            console.note(f"rotorloop: {result.failure}")
            context.fail(result.failure)
        written_log = log if log.is_file() and log.stat().st_size else None
        if not (written_log or options.log):
            log.unlink(missing_ok=True)
        if options.csv and written_log:
            from rotorloop.bus.log.csv import export_csv

            export_csv(log, options.csv)
        status = _report_result(options, job, summary, context, written_log)
        if (
            supervisor.has_window
            and sys.stdout.isatty()
            and not (options.as_json or context.stop_reason)
        ):
            console.note("The window stays open for review. Close it, or press Ctrl-C.")
            supervisor.wait_for_window()
    return status


def node(
    name: str, options: FlightOptions, node_options: NodeOptions, console: Console
) -> ExitStatus:
    """Run one node in this process, without a supervisor."""
    job = _prepare(options, console)
    if name == "controller" and job.controller.autopilot:
        raise InputError("an autopilot needs no controller node; run the plant and the recorder")
    pace = _choose_pace(job, node_options, options.timeout, False, console)
    bus = parse_bus(node_options.bus or str(runtime_home() / "by-hand"), node_options.key)
    log = None
    if name == "recorder":
        log = claim_log(options.log) if options.log else new_log(job.name)
    context = InterruptibleContext(
        lambda: console.note(f"The {name} is ready on {bus.control}; waiting for its peers.")
    )
    summary = run_node(name, NodeSetup(job, pace, bus, log or Path()), context)
    if summary:
        return _report_result(options, job, summary, context, None)
    if context.failed:
        raise NodeError(context.stop_reason)
    console.note(f"The {name} has finished" + (f"; the log is {log}" if log else "."))
    return ExitStatus.INTERRUPTED if context.stop_reason else ExitStatus.SUCCESS


class InterruptibleContext(NodeContext):
    """A context in which, after `ready`, Ctrl-C, SIGTERM and SIGHUP end the flight cleanly."""

    def __init__(self, on_ready: Callable[[], None] = lambda: None) -> None:
        super().__init__()
        self._on_ready = on_ready

    def ready(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._stop)
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as it is under nohup
            signal.signal(signal.SIGHUP, self._stop)
        self._on_ready()

    def _stop(self, *_: object) -> None:
        self.stop_reason = _INTERRUPTED


def has_display() -> bool:
    names = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    return sys.platform == "darwin" or any(os.environ.get(name) for name in names)


def _prepare(options: FlightOptions, console: Console) -> Job:
    job = prepare(options.scenario, parse_overrides(options.settings), options.controller)
    if options.csv:
        from rotorloop.bus.log.csv import HEADER

        claim_export(options.csv, HEADER.encode(), [job.scenario.mission.path, options.log])
    return job


def _announce_autopilot(job: Job, console: Console) -> None:
    if not job.controller.autopilot:
        return
    from rotorloop.simulation.autopilots.kinds import FIRMWARES

    firmware = FIRMWARES[job.controller.autopilot]
    if not job.controller.location:
        console.note(f"Waiting for {firmware.name}: {firmware.connect_advice}.")
    if not job.scenario.mission.autostart:
        console.note(f"Fly {firmware.name} from a MAVLink ground station; see docs/autopilots.md.")


def _choose_pace(
    job: Job, node_options: NodeOptions, timeout: float, window: bool, console: Console
) -> Pace:
    """Choose the clock and its speed from the options and the scenario."""
    clock, speed = node_options.clock, node_options.speed
    if speed is not None and not (speed == 0 or (math.isfinite(speed) and speed >= 1e-3)):
        raise InputError(f"--speed {speed:g}: must be at least 0.001, or 0 for as fast as it goes")
    if clock == "realtime" and speed not in (None, 1):
        raise InputError(f"--speed {speed:g}: real time runs at 1; use --clock lockstep")
    if job.controller.autopilot and clock == "realtime":
        raise InputError("--clock realtime: an autopilot runs in lockstep; use --speed 1")
    if job.controller.autopilot or clock == "lockstep" or speed not in (None, 1):
        if speed is None:  # real time for a person who watches or commands; else no pacing
            watched = window or not job.scenario.mission.autostart
            speed = 1.0 if watched else 0.0
        return Pace("lockstep", speed, timeout)
    if job.scenario.controller.delay == 0:
        console.note(
            "controller.delay = 0 leaves no time for an answer, so this flies in lockstep."
        )
        return Pace("lockstep", 1.0, timeout)
    if job.controller.kind == "serial":
        from rotorloop.controller.targets.chip.serial_link import SerialLink, check_real_time

        check_real_time(job.scenario, SerialLink(job.controller.baud))  # the node measures the rest
    return Pace("realtime", 1.0, timeout)


def _report_result(
    options: FlightOptions, job: Job, summary: Summary, context: NodeContext, log: Path | None
) -> ExitStatus:
    """Print the summary, and return the exit status."""
    for warning in summary["warnings"]:
        warnings.warn(warning, InputWarning, stacklevel=2)
    if options.as_json:
        figures = {name: value for name, value in summary.items() if name != "t"}
        print(json.dumps(figures | {"log": log and str(log)}), flush=True)
    else:
        csv = options.csv if options.csv and options.csv.exists() else None
        print(format_summary(job.name, summary, {"log": log, "csv": csv}), flush=True)
    if context.stop_reason == _INTERRUPTED:
        return ExitStatus.INTERRUPTED
    if context.failed:
        return ExitStatus.NODE_FAILED
    return ExitStatus.SUCCESS if has_passed(summary) else ExitStatus.FLIGHT_FAILED
