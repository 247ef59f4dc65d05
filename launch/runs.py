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
from rotorloop.bus.host import Host
from rotorloop.bus.messages import Summary, no_summary
from rotorloop.bus.pacing import Pace
from rotorloop.geometry.jit import on_compile
from rotorloop.launch.console import Console, describe
from rotorloop.launch.job import Job, prepare
from rotorloop.launch.nodes import Setup, run_node
from rotorloop.launch.outputs import claim_csv, claim_log, new_log
from rotorloop.launch.status import Status
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.load import parse_overrides

_INTERRUPTED = "interrupted"


class Request(NamedTuple):
    """The options that the three share."""

    scenario: str
    settings: list[str]
    log: Path | None
    csv: Path | None = None
    as_json: bool = False


def sim(request: Request, console: Console) -> Status:
    from rotorloop.bus.csv import CsvWriter
    from rotorloop.bus.log import LogWriter
    from rotorloop.launch.sim import Sink, run_sim

    job = _prepare(request)
    on_compile(console.compiling)
    host = _Interruptible()
    with contextlib.ExitStack() as stack:
        sinks: list[Sink] = []
        if request.log:
            sinks.append(stack.enter_context(LogWriter(claim_log(request.log), job.info("sim"))))
        if request.csv:
            sinks.append(stack.enter_context(CsvWriter(request.csv)))
        summary = run_sim(job, sinks, host)
    return _conclude(request, job, summary, host, request.log)


def fly(
    request: Request,
    clock: str | None,
    speed: float | None,
    headless: bool,
    bus: str | None,
    console: Console,
) -> Status:
    from rotorloop.launch.supervisor import Supervisor

    job, window = _prepare(request), not headless and _has_display()
    pace = _choose_pace(job, clock, speed, window, console)
    with contextlib.ExitStack() as stack:
        sockets = parse_bus(bus) if bus else stack.enter_context(private_bus())
        log = claim_log(request.log) if request.log else new_log(job.name)
        host = _Interruptible()
        host.ready()
        supervisor = stack.enter_context(
            Supervisor(Setup(job, pace, sockets, log), window, console, host)
        )
        ending = supervisor.fly()
        console.clear()

        summary = ending.summary or no_summary(ending.reached, host.stop_reason or "")
        if ending.failure:
            summary["outcome"], summary["reason"] = "aborted", ending.failure
            console.note(f"rotorloop: {ending.failure}")
        kept = log if log.is_file() and log.stat().st_size else None
        if not (kept or request.log):
            log.unlink(missing_ok=True)
        if request.csv and kept:
            from rotorloop.bus.csv import export_csv

            export_csv(log, request.csv)
        status = _conclude(request, job, summary, host, kept)
        if (
            supervisor.has_window
            and sys.stdout.isatty()
            and not (request.as_json or host.stop_reason)
        ):
            console.note("The window stays open for review. Close it, or press Ctrl-C.")
            supervisor.wait_for_window()
    return Status.NODE_FAILED if ending.failure else status


def node(
    name: str,
    request: Request,
    clock: str | None,
    speed: float | None,
    bus: str | None,
    console: Console,
) -> Status:
    job = _prepare(request)
    pace = _choose_pace(job, clock, speed, False, console)
    sockets = parse_bus(bus or str(runtime_home() / "by-hand"))
    log = None
    if name == "recorder":
        log = claim_log(request.log) if request.log else new_log(job.name)
    on_compile(console.compiling)
    host = _Interruptible(
        lambda: console.note(f"The {name} is ready on {sockets.control}; waiting for its peers.")
    )
    summary = run_node(name, Setup(job, pace, sockets, log or Path()), host)
    if summary:
        return _conclude(request, job, summary, host, None)
    console.note(f"The {name} has finished" + (f"; the log is {log}" if log else "."))
    return Status.INTERRUPTED if host.stop_reason else Status.FLOWN


class _Interruptible(Host):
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


def _prepare(request: Request) -> Job:
    job = prepare(request.scenario, parse_overrides(request.settings))
    if request.csv:
        scenario = job.scenario
        inputs = [request.scenario, scenario.mission.path, scenario.vehicle.preset, request.log]
        claim_csv(request.csv, inputs)
    return job


def _has_display() -> bool:
    names = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    return sys.platform == "darwin" or any(os.environ.get(name) for name in names)


def _choose_pace(
    job: Job, clock: str | None, speed: float | None, window: bool, console: Console
) -> Pace:
    if speed is not None and not (speed == 0 or (math.isfinite(speed) and speed >= 1e-3)):
        raise InputError(f"--speed {speed:g}: must be at least 0.001, or 0 for as fast as it goes")
    if clock == "realtime" and speed not in (None, 1):
        raise InputError(f"--speed {speed:g}: real time runs at 1; use --clock lockstep")
    if clock != "lockstep" and speed in (None, 1):
        if job.scenario.controller.delay > 0:
            return Pace("realtime", 1.0)
        console.note(
            "controller.delay = 0 leaves no time for an answer, so this flies in lockstep."
        )
        return Pace("lockstep", 1.0)
    return Pace("lockstep", float(window) if speed is None else speed)


def _conclude(request: Request, job: Job, summary: Summary, host: Host, log: Path | None) -> Status:
    if request.as_json:
        figures = {name: value for name, value in summary.items() if name != "t"}
        print(json.dumps(figures | {"log": log and str(log)}), flush=True)
    else:
        print(describe(job.name, summary, {"log": log, "csv": request.csv}), flush=True)
    if host.stop_reason == _INTERRUPTED:
        return Status.INTERRUPTED
    flown = summary["outcome"] == "completed" and not summary["broken"]
    return Status.FLOWN if flown else Status.NOT_AS_ASKED
