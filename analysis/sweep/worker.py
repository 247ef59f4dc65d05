"""Flies some of a sweep's flights, here or on a cluster's worker."""

import os
import time
from pathlib import Path
from typing import Any

from rotorloop.analysis.sweep.design import Design, release, to_toml
from rotorloop.analysis.sweep.table import FIGURES
from rotorloop.bus.messages import Summary, no_summary
from rotorloop.bus.node_context import NodeError
from rotorloop.controller.targets.choice import choose
from rotorloop.controller.targets.isolation import start_isolated
from rotorloop.guidance.missions.plan import plan_mission
from rotorloop.guidance.segment import Segment
from rotorloop.kernels.cache import cached_copy
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.fields import merge
from rotorloop.scenario.load import FILE_KEYS, Variations, lookup, nest, to_changes
from rotorloop.simulation.job import Job
from rotorloop.simulation.run import run_sim

# Planning a path takes many flights' time, so it is done once if only these keys vary.
_BESIDE_THE_PATH = (
    "seed", "faults", "sensors", "expect", "initial.attitude", "initial.angular_velocity",
    "plant.vehicle", "controller.gains", "controller.delay",
    "world.wind", "world.turbulence", "world.gusts",
)  # fmt: skip

Row = list[Any]


class Worker:
    def __init__(self, design: Design) -> None:
        if design.release != release():
            raise NodeError(f"a worker has rotorloop {release()}, and this is {design.release}")
        self._design = design
        self._here = {path: _find_or_copy(path, content) for path, content in design.files.items()}
        self._variations = Variations(self._localise(design.data), design.name)
        self._controller = choose(self._here.get(design.controller, design.controller))
        self._one_path = all(axis.key.startswith(_BESIDE_THE_PATH) for axis in design.axes)
        self._path: list[Segment] = []

    def prepare(self, settings: dict[str, Any]) -> Job:
        """Raises `InputError` if these settings cannot be flown."""
        scenario = self._variations.resolve(self._localise(to_changes(settings)))
        if not (self._path and self._one_path):
            mission = plan_mission(scenario)
            self._path = mission if self._one_path else []
        return Job(self._design.name, scenario, self._path or mission, self._controller)

    def fly(self, index: int) -> Row:
        inputs, settings = self._design.flight(index)
        summary, outcome = self._summarize(settings)
        passed = outcome == "completed" and not summary["broken"]
        reason = (
            summary["broken"][0] if outcome == "completed" and not passed else summary["reason"]
        )
        figures = [dict(summary)[name] if summary["digest"] else "" for name in FIGURES]
        values = (inputs[name] for name in self._design.columns)
        return [
            index,
            *(to_toml(v) if isinstance(v, list | dict | bool) else v for v in values),
            int(passed),
            outcome,
            summary["failsafe"] or "",
            reason.partition("\n")[0],
            *figures,
            summary["digest"],
            self._design.command(settings),
        ]

    def _localise(self, data: dict[str, Any]) -> dict[str, Any]:
        for key in FILE_KEYS:
            if isinstance(path := lookup(data, key), str) and path in self._here:
                data = merge(data, nest(key, self._here[path]))
        return data

    def _summarize(self, settings: dict[str, Any]) -> tuple[Summary, str]:
        try:
            job = self.prepare(settings)
            with start_isolated(job.controller, job.scenario, self._design.timeout) as target:
                summary, _ = run_sim(job, target)
        except InputError as error:
            return no_summary(0.0, str(error)), "invalid"
        except NodeError as error:
            return no_summary(0.0, str(error)), "aborted"
        return summary, summary["outcome"]


_workers: dict[str, Worker] = {}


def worker_for(design: Design) -> Worker:
    """The last one is kept, with the controller that it built and the path that it planned."""
    name = f"{design.fingerprint} {design.command({})} {design.timeout}"
    if not (worker := _workers.get(name)):
        _workers.clear()
        worker = _workers[name] = Worker(design)
    return worker


def fly_batch(design: Design, flights: range) -> tuple[list[Row], float]:
    """The rows, and the seconds that each took."""
    worker, started = worker_for(design), time.perf_counter()
    return [worker.fly(index) for index in flights], (time.perf_counter() - started) / len(flights)


def _find_or_copy(path: str, content: bytes) -> str:
    if os.path.isfile(path) and Path(path).read_bytes() == content:  # noqa: PTH113  (never raises)
        return path
    return str(cached_copy(Path(path).name, content))
