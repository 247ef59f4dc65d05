"""`rotorloop.simulate`: flies a scenario and returns the whole flight as arrays."""

import contextlib
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rotorloop.bus.log.flight import Flight
from rotorloop.bus.log.memory import MemoryLog
from rotorloop.bus.log.writer import LogWriter
from rotorloop.scenario.errors import InputWarning
from rotorloop.scenario.load import ScenarioSource
from rotorloop.simulation.job import check_fits_memory, prepare
from rotorloop.simulation.outputs import claim_log
from rotorloop.simulation.reference import Reference
from rotorloop.simulation.run import Sink, run_sim
from rotorloop.simulation.start import start_controller

_AUTOPILOT_TIMEOUT = 10.0  # s


def simulate(
    scenario: ScenarioSource = "demo",
    overrides: Mapping[str, Any] | None = None,
    *,
    controller: object = "python",
    log: str | os.PathLike[str] | None = None,
    reference: Reference | None = None,
) -> Flight:
    """Fly `scenario` as `rotorloop sim` does, and return the whole flight.

    `scenario` is a bundled name, a TOML file, or a dictionary of the same form. `overrides` maps
    dotted keys to values, as `--set` does. `log` also writes an MCAP file. `controller` is what
    `--controller` takes, or a class, an instance or a function. If it fails, `NodeError` is raised.
    Python code runs in this process, and C in a child, so that its crash is such a failure too.
    An instance is not copied, so it keeps its state afterwards.
    `reference` replaces the mission: rows of t, x, y, z and optionally yaw, or a function of t.
    """
    job = prepare(scenario, overrides, controller, reference)
    check_fits_memory(job)
    memory = MemoryLog()
    memory.write("info", job.info("sim"))
    with contextlib.ExitStack() as stack:
        path = None if log is None else Path(log)
        timeout = _AUTOPILOT_TIMEOUT if job.controller.autopilot else 0.0
        isolated = job.controller.kind == "library"
        target = stack.enter_context(start_controller(job, timeout, path, isolated))
        sinks: list[Sink] = [memory]
        if path:
            sinks.append(stack.enter_context(LogWriter(claim_log(path), job.info("sim"))))
        summary, failure = run_sim(job, target, sinks)
    for warning in summary["warnings"]:
        warnings.warn(warning, InputWarning, stacklevel=2)
    if failure:
        raise failure
    return Flight(memory)
