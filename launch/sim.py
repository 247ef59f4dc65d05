"""Flies a scenario in this process, as fast as it goes."""

import contextlib
import math
import os
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

from rotorloop.bus.flight import Flight
from rotorloop.bus.host import Host, NodeError
from rotorloop.bus.log import LogWriter
from rotorloop.bus.messages import Command, Control, Sensors, Summary, Truth
from rotorloop.controller.build_guidance import build_guidance
from rotorloop.controller.guidance import guide
from rotorloop.controller.targets.base import ControllerError, PythonCore, Target
from rotorloop.controller.targets.choice import start
from rotorloop.geometry.jit import compiled
from rotorloop.geometry.layout import new_array
from rotorloop.launch.job import Job, prepare
from rotorloop.launch.loop import run_ticks
from rotorloop.launch.outputs import claim_log
from rotorloop.plant.build import build_plant
from rotorloop.plant.referee import End
from rotorloop.plant.report import Chronicle, summarize
from rotorloop.plant.step import advance, deliver, observe
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.load import Source

# Ticks between visits to Python, which empties the rows and hears Ctrl-C.
_RECORDED_CHUNK, _BARE_CHUNK = 512, 16384
MAX_TICKS_IN_MEMORY = 5_000_000  # about 7 GB


class Sink(Protocol):
    def write(self, topic: str, message: Mapping[str, Any]) -> None: ...
    def write_rows(self, topic: str, rows: bytes) -> None: ...
    def flush_if_due(self) -> None: ...


class _Loop:
    """Runs ticks into rows: compiled as a whole for our Python core, else tick by tick."""

    def __init__(self, job: Job, target: Target, record: bool, host: Host) -> None:
        self.plant, self._command = build_plant(job.scenario), Command()
        self._guidance, self._mission = build_guidance(job.scenario, job.mission)
        self._target, self._record, self._host = target, record, host
        rows = _RECORDED_CHUNK if record else 1
        self._sensors, self._truth = new_array(Sensors, rows), new_array(Truth, rows)
        self._control, self._described = new_array(Control, rows), True
        self.count = 0  # of rows, from the last `run`
        stepwise: list[Any] = [observe, guide, deliver, advance]
        kernels: list[Any] = [run_ticks] if isinstance(target, PythonCore) else stepwise
        self._kernels: list[Any] = [compiled(kernel) for kernel in kernels]

    def run(self) -> None:
        if isinstance(self._target, PythonCore):
            state = self.plant, self._guidance, self._mission, self._target.core, self._command
            limit = _RECORDED_CHUNK if self._record else _BARE_CHUNK
            self.count = self._kernels[0](
                *state, self._sensors, self._truth, self._control, self._record, limit
            )
            return
        plant, referee, target, command = (
            self.plant,
            self.plant.referee,
            self._target,
            self._command,
        )
        observe, guide, deliver, advance = self._kernels
        sensors, truth, flying, self.count = Sensors(), Truth(), True, 0
        setpoint = sensors.setpoint
        while flying and self.count < _RECORDED_CHUNK and not self._host.stop_reason:
            observe(plant, sensors)
            finished = guide(self._guidance, self._mission, plant.tick, referee.landed, setpoint)
            target.step(sensors, command)
            deliver(plant, command)
            flying = advance(plant, setpoint, finished, truth)
            if self._record:
                self._sensors[self.count], self._truth[self.count] = sensors, truth
                self._described = target.describe(sensors, self._control[self.count])
            self.count += 1

    def write_to(self, sink: Sink) -> None:
        tables: dict[str, Any] = {
            "sensors": self._sensors,
            "truth": self._truth,
            "control": self._control,
        }
        for topic, array in tables.items():
            if self.count and (self._described or topic != "control"):
                sink.write_rows(topic, memoryview(array)[: self.count].tobytes())


def run_sim(
    job: Job, target: Target, sinks: Sequence[Sink] = (), host: Host | None = None
) -> tuple[Summary, NodeError | None]:
    """The summary, and how the controller failed, if it did. Only a sink's memory can grow."""
    host, failure = host or Host(), None
    loop = _Loop(job, target, bool(sinks), host)
    chronicle, referee = Chronicle(loop.plant, job.scenario), loop.plant.referee
    host.ready()

    started = time.perf_counter()
    while referee.end == End.NOT_YET and not host.stop_reason:
        try:
            loop.run()
        except ControllerError as error:
            failure = error
            host.fail(str(error).partition("\n")[0])
        events = chronicle.news() if sinks else []
        for sink in sinks:
            loop.write_to(sink)
            for event in events:
                sink.write("event", event)
            sink.flush_if_due()
    summary = summarize(loop.plant, job.scenario, time.perf_counter() - started, host.stop_reason)
    if failure:
        summary["outcome"], summary["reason"] = "aborted", host.stop_reason or ""
    if firmware := target.report():
        summary["firmware"] = firmware
    for sink in sinks:
        sink.write("summary", summary)
    return summary, failure


class _Memory:
    def __init__(self) -> None:
        self.rows: dict[str, bytearray] = {}
        self.notes: list[tuple[str, Any]] = []

    def write(self, topic: str, message: Mapping[str, Any]) -> None:
        self.notes.append((topic, message))

    def write_rows(self, topic: str, rows: bytes) -> None:
        self.rows.setdefault(topic, bytearray()).extend(rows)

    def flush_if_due(self) -> None:
        """It is where it belongs."""


def simulate(
    scenario: Source = "demo",
    overrides: Mapping[str, Any] | None = None,
    *,
    controller: str | os.PathLike[str] = "python",
    log: str | os.PathLike[str] | None = None,
) -> Flight:
    """Fly `scenario` as `rotorloop sim` does, and return the whole flight.

    `scenario` is a bundled name, a TOML file, or a dictionary of the same form. `overrides` maps
    dotted keys to values, as `--set` does. `log` also writes an MCAP file. `controller` is what
    `--controller` takes; it runs in this process, and if it fails, `NodeError` is raised.
    """
    job, memory = prepare(scenario, overrides, controller), _Memory()
    seconds = job.scenario.duration or math.fsum(segment.duration for segment in job.mission)
    if job.scenario.ticks(seconds) > MAX_TICKS_IN_MEMORY:
        raise InputError(
            f"{job.name}: {seconds:g} s is over the {MAX_TICKS_IN_MEMORY:,} control ticks that "
            "`simulate` holds in memory; use `rotorloop sim`, which holds none"
        )
    memory.write("info", job.info("sim"))
    with contextlib.ExitStack() as stack:
        target = stack.enter_context(start(job.controller, job.scenario))
        sinks: list[Sink] = [memory]
        if log is not None:
            sinks.append(stack.enter_context(LogWriter(claim_log(Path(log)), job.info("sim"))))
        _, failure = run_sim(job, target, sinks)
    if failure:
        raise failure
    return Flight(memory.rows, memory.notes)
