"""Runs the real stack and the bare echo alternately, and combines their measurements."""

import math
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from rotorloop.bus.address import private_bus
from rotorloop.bus.histogram import Histogram
from rotorloop.bus.node_context import NodeContext, NodeError
from rotorloop.bus.pacing import Pace
from rotorloop.controller.targets.autopilot_choice import autopilot_in
from rotorloop.launch.console import Console
from rotorloop.launch.processes.nodes import NodeSetup
from rotorloop.launch.processes.placement import Scheduling
from rotorloop.launch.processes.supervisor import Supervisor
from rotorloop.launch.timing.echo import TimingRun, run_echo
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.load import load_scenario
from rotorloop.simulation.job import Job, prepare

# A control rate is held if both of these are met.
MAX_MISSED_FRACTION = 0.01  # of the deadlines
MIN_REAL_TIME_FACTOR = 0.99

_LOCKSTEP_RATE = 1000  # Hz; the control rate of the lockstep run
_LOCKSTEP_TICKS = 8000  # of the lockstep run, for each second of --seconds

TimingFigures = dict[str, Any]


class TimingPlan(NamedTuple):
    """The options of `rotorloop timing`."""

    scenario: str
    overrides: Mapping[str, Any]
    controller: str
    rates: Sequence[int]  # Hz; 0 is lockstep, as fast as possible
    seconds: float  # the length of each run
    rounds: int
    window: bool
    scheduling: Scheduling
    timeout: float


class _QuietConsole(Console):
    def status(self, status: Mapping[str, Any]) -> None:
        """Print no status line, so that printing does not affect the measurement."""


def measure(plan: TimingPlan, console: Console) -> TimingFigures:
    """Return the figures of the stack and the echo at each rate, and the highest rate held."""
    jobs = {rate: _prepare(plan, rate) for rate in plan.rates}
    rows: list[TimingFigures] = []
    for rate, job in jobs.items():
        console.note(f"Measuring {f'{rate} Hz' if rate else 'lockstep'}")
        stack, echo = [], []
        for _ in range(plan.rounds):
            stack.append(_run_stack(job, rate, plan))
            echo.append(run_echo(1 / rate if rate else 0.0, stack[-1].ticks, plan.scheduling))
        rows.append({"rate": rate, "stack": _combine(stack, rate), "echo": _combine(echo, rate)})
    held = [row["rate"] for row in rows if row["rate"] and holds_rate(row["stack"])]
    return {"rates": rows, "highest_rate": max(held, default=None)}


def holds_rate(figures: TimingFigures) -> bool:
    """Whether the runs met enough deadlines, and kept up with real time."""
    return bool(
        figures["missed"] <= MAX_MISSED_FRACTION * figures["ticks"]
        and figures["real_time_factor"] >= MIN_REAL_TIME_FACTOR
    )


def _prepare(plan: TimingPlan, rate: int) -> Job:
    """Return the job for one control rate, with the plant's rate raised to a multiple of it."""
    control_rate = rate or _LOCKSTEP_RATE
    substeps = math.ceil(load_scenario(plan.scenario, plan.overrides).plant.rate / control_rate)
    duration = plan.seconds if rate else plan.seconds * _LOCKSTEP_TICKS / control_rate
    changes = {
        "controller.rate": control_rate,
        "plant.rate": substeps * control_rate,
        "duration": duration,
    }
    if autopilot_in(plan.controller):
        raise InputError("an autopilot runs in lockstep, so it has no deadlines to measure")
    job = prepare(plan.scenario, {**plan.overrides, **changes}, plan.controller)
    if job.controller.kind == "external":
        raise InputError("--controller external flies only once; `rotorloop fly` gives its latency")
    if rate and not job.scenario.controller.delay:
        raise InputError(
            "controller.delay = 0 leaves no time for an answer; use --set controller.delay=1"
        )
    return job


def _run_stack(job: Job, rate: int, plan: TimingPlan) -> TimingRun:
    pace = Pace("realtime", 1.0, plan.timeout) if rate else Pace("lockstep", 0.0, plan.timeout)
    with tempfile.TemporaryDirectory() as folder, private_bus() as bus:
        setup = NodeSetup(job, pace, bus, Path(folder) / "flight.mcap")
        with Supervisor(
            setup, plan.window, plan.scheduling, _QuietConsole(), NodeContext()
        ) as supervisor:
            supervisor.start()
            result = supervisor.wait_for_end()
    if result.failure or not result.summary:
        raise NodeError(result.failure)
    nodes = supervisor.nodes
    timing = result.summary["timing"]
    plant = nodes["plant"].status
    return TimingRun(
        timing["ticks"],
        timing["missed"],
        plant["seconds"],
        plant["latencies"],
        plant["jitters"],
        nodes["controller"].status["compute_times"],
        {name: node.cpu for name, node in nodes.items()},
    )


def _combine(runs: list[TimingRun], rate: int) -> TimingFigures:
    """Merge the runs at one rate into one set of figures."""
    ticks = sum(run.ticks for run in runs)
    seconds = sum(run.seconds for run in runs)
    figures: TimingFigures = {"ticks": ticks, "missed": sum(run.missed for run in runs)}
    for name, field in (
        ("latency_us", "latencies"),
        ("jitter_us", "jitters"),
        ("compute_us", "compute_times"),
    ):
        merged = Histogram()
        for run in runs:
            merged.merge(getattr(run, field))
        figures[name] = merged.microseconds()
    return figures | {
        "ticks_per_second": ticks / seconds,
        "real_time_factor": (ticks - len(runs)) / (rate or _LOCKSTEP_RATE) / seconds,
        "cpu": {
            name: sum(run.cpu.get(name, 0.0) for run in runs) / len(runs) for name in runs[0].cpu
        },
    }
