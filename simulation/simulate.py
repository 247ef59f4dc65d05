"""`rotorloop.simulate`: flies a scenario and returns the whole flight as arrays."""

import contextlib
import math
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rotorloop.bus.log.flight import Flight
from rotorloop.bus.log.memory import MemoryLog
from rotorloop.bus.log.writer import LogWriter
from rotorloop.controller.targets.choice import start
from rotorloop.scenario.errors import InputError, InputWarning
from rotorloop.scenario.load import ScenarioSource
from rotorloop.simulation.job import prepare
from rotorloop.simulation.outputs import claim_log
from rotorloop.simulation.run import Sink, run_sim

MAX_TICKS_IN_MEMORY = 5_000_000  # about 7 GB


def simulate(
    scenario: ScenarioSource = "demo",
    overrides: Mapping[str, Any] | None = None,
    *,
    controller: object = "python",
    log: str | os.PathLike[str] | None = None,
) -> Flight:
    """Fly `scenario` as `rotorloop sim` does, and return the whole flight.

    `scenario` is a bundled name, a TOML file, or a dictionary of the same form. `overrides` maps
    dotted keys to values, as `--set` does. `log` also writes an MCAP file. `controller` is what
    `--controller` takes, or a class, an instance or a function. It runs in this process, and if it
    fails, `NodeError` is raised. An instance is not copied, so it keeps its state afterwards.
    """
    job = prepare(scenario, overrides, controller)
    memory = MemoryLog()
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
        summary, failure = run_sim(job, target, sinks)
    for warning in summary["warnings"]:
        warnings.warn(warning, InputWarning, stacklevel=2)
    if failure:
        raise failure
    return Flight(memory)
