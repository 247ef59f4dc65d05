"""Flies a scenario in this process, as fast as it goes."""

import contextlib
import os
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

from rotorloop.bus.flight import Flight
from rotorloop.bus.host import Host
from rotorloop.bus.log import LogWriter
from rotorloop.bus.messages import Command, Control, Sensors, Summary, Truth
from rotorloop.controller.build import build_parameters
from rotorloop.controller.build_guidance import build_guidance
from rotorloop.controller.core.step import Core
from rotorloop.geometry.jit import compiled
from rotorloop.geometry.layout import new_array
from rotorloop.launch.job import Job, prepare
from rotorloop.launch.loop import run_ticks
from rotorloop.launch.outputs import claim_log
from rotorloop.plant.build import build_plant
from rotorloop.plant.referee import End
from rotorloop.plant.report import Chronicle, summarize
from rotorloop.scenario.load import Source

# Ticks between visits to Python, which empties the rows and hears Ctrl-C.
_RECORDED_CHUNK, _BARE_CHUNK = 512, 16384


class Sink(Protocol):
    def write(self, topic: str, message: Mapping[str, Any]) -> None: ...
    def write_rows(self, topic: str, rows: bytes | memoryview) -> None: ...


def run_sim(job: Job, sinks: Sequence[Sink] = (), host: Host | None = None) -> Summary:
    """Its memory does not grow with the flight, unless a sink's does."""
    scenario, host = job.scenario, host or Host()
    plant, core, command = (
        build_plant(scenario),
        Core(parameters=build_parameters(scenario)),
        Command(),
    )
    guidance, mission = build_guidance(scenario, job.mission)
    chronicle, record = Chronicle(plant, scenario), bool(sinks)
    limit, rows = (_RECORDED_CHUNK, _RECORDED_CHUNK) if record else (_BARE_CHUNK, 1)
    sensors, truth, control = (
        new_array(Sensors, rows),
        new_array(Truth, rows),
        new_array(Control, rows),
    )
    run = compiled(run_ticks)
    host.ready()

    started = time.perf_counter()
    while plant.referee.end == End.NOT_YET and not host.stop_reason:
        count = run(plant, guidance, mission, core, command, sensors, truth, control, record, limit)
        events = chronicle.news() if record else []
        for sink in sinks:
            for topic, array in (("sensors", sensors), ("truth", truth), ("control", control)):
                sink.write_rows(topic, memoryview(array)[:count].cast("B"))
            for event in events:
                sink.write("event", event)
    summary = summarize(plant, scenario, time.perf_counter() - started, host.stop_reason)
    for sink in sinks:
        sink.write("summary", summary)
    return summary


class _Memory:
    def __init__(self) -> None:
        self.rows: dict[str, bytearray] = {}
        self.notes: list[tuple[str, Any]] = []

    def write(self, topic: str, message: Mapping[str, Any]) -> None:
        self.notes.append((topic, message))

    def write_rows(self, topic: str, rows: bytes | memoryview) -> None:
        self.rows.setdefault(topic, bytearray()).extend(rows)


def simulate(
    scenario: Source = "demo",
    overrides: Mapping[str, Any] | None = None,
    *,
    log: str | os.PathLike[str] | None = None,
) -> Flight:
    """Fly `scenario` as `rotorloop sim` does, and return the whole flight.

    `scenario` is a bundled name, a TOML file, or a dictionary of the same form. `overrides` maps
    dotted keys to values, as `--set` does. `log` also writes an MCAP file.
    """
    job, memory = prepare(scenario, overrides), _Memory()
    memory.write("info", job.info("sim"))
    with contextlib.ExitStack() as stack:
        sinks: list[Sink] = [memory]
        if log is not None:
            sinks.append(stack.enter_context(LogWriter(claim_log(Path(log)), job.info("sim"))))
        run_sim(job, sinks)
    return Flight(memory.rows, memory.notes)
