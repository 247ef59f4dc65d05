"""Flies the real stack and the bare echo in turns, and gathers their figures."""

import math
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from rotorloop.bus.address import private_bus
from rotorloop.bus.histogram import Histogram
from rotorloop.bus.node_context import NodeContext, NodeError
from rotorloop.bus.pacing import Pace
from rotorloop.launch.console import Console
from rotorloop.launch.processes.nodes import Setup
from rotorloop.launch.processes.placement import Scheduling
from rotorloop.launch.processes.supervisor import Supervisor
from rotorloop.launch.timing.echo import TimingRun, run_echo
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.load import load_scenario
from rotorloop.simulation.job import Job, prepare

MOST_MISSED = 0.01  # of the ticks, at a rate that is held
LEAST_SPEED = 0.99  # of real time, likewise
_LOCKSTEP_RATE, _LOCKSTEP_TICKS = 1000, 8000  # Hz, and ticks for each second asked for

TimingFigures = dict[str, Any]


class TimingPlan(NamedTuple):
    scenario: str
    overrides: Mapping[str, Any]
    controller: str
    rates: Sequence[int]  # Hz; 0 is lockstep, flat out
    seconds: float  # of each run
    rounds: int
    window: bool
    scheduling: Scheduling
    timeout: float


class _Quiet(Console):
    def status(self, status: Mapping[str, Any]) -> None:
        """The launcher's printing is no part of the loop."""


def measure(plan: TimingPlan, console: Console) -> TimingFigures:
    jobs = {rate: _prepare(plan, rate) for rate in plan.rates}
    rows: list[TimingFigures] = []
    for rate, job in jobs.items():
        console.note(f"Measuring {f'{rate} Hz' if rate else 'lockstep'}")
        stack, echo = [], []
        for _ in range(plan.rounds):
            stack.append(_run_stack(job, rate, plan))
            echo.append(run_echo(rate and 1 / rate, stack[-1].ticks, plan.scheduling))
        rows.append({"rate": rate, "stack": _figures(stack, rate), "echo": _figures(echo, rate)})
    held = [row["rate"] for row in rows if row["rate"] and holds(row["stack"])]
    return {"rates": rows, "highest_rate": max(held, default=None)}


def holds(figures: TimingFigures) -> bool:
    return bool(
        figures["missed"] <= MOST_MISSED * figures["ticks"]
        and figures["real_time_factor"] >= LEAST_SPEED
    )


def _prepare(plan: TimingPlan, rate: int) -> Job:
    control = rate or _LOCKSTEP_RATE
    steps = math.ceil(load_scenario(plan.scenario, plan.overrides).plant.rate / control)
    duration = plan.seconds if rate else plan.seconds * _LOCKSTEP_TICKS / control
    changes = {"controller.rate": control, "plant.rate": steps * control, "duration": duration}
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
        setup = Setup(job, pace, bus, Path(folder) / "flight.mcap")
        with Supervisor(setup, plan.window, plan.scheduling, _Quiet(), NodeContext()) as supervisor:
            supervisor.start()
            ending, nodes = supervisor.follow(), supervisor.nodes
    if ending.failure or not ending.summary:
        raise NodeError(ending.failure)
    timing, plant = ending.summary["timing"], nodes["plant"].status
    return TimingRun(
        timing["ticks"],
        timing["missed"],
        plant["seconds"],
        plant["latencies"],
        plant["jitters"],
        nodes["controller"].status["computing"],
        {name: node.cpu for name, node in nodes.items()},
    )


def _figures(runs: list[TimingRun], rate: int) -> TimingFigures:
    ticks, seconds = sum(run.ticks for run in runs), sum(run.seconds for run in runs)
    figures: TimingFigures = {"ticks": ticks, "missed": sum(run.missed for run in runs)}
    for name, field in (
        ("latency_us", "latencies"),
        ("jitter_us", "jitters"),
        ("compute_us", "computing"),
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
