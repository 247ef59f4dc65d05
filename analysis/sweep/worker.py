"""Flies a batch of a sweep's flights, in a local process or on a cluster's worker."""

import contextlib
import os
import sysconfig
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rotorloop.analysis.sweep.design import Design, release, to_toml
from rotorloop.analysis.sweep.lanes import fly_in_lanes
from rotorloop.analysis.sweep.table import BATTERY_COLUMNS, METRICS, WARNING_SEPARATOR
from rotorloop.bus.node_context import NodeError
from rotorloop.bus.summary import Summary, empty_summary
from rotorloop.controller.targets.choice import ControllerSpec, choose
from rotorloop.controller.targets.parameters import ParameterError
from rotorloop.kernels.cache import cached_copy
from rotorloop.plant.budgets import budget_figures
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.fields import merge
from rotorloop.scenario.load import FILE_KEYS, lookup, nest, to_changes
from rotorloop.simulation.ensemble.variants import Planner
from rotorloop.simulation.job import Job, adapted
from rotorloop.simulation.run import run_sim
from rotorloop.simulation.start import start_controller

Row = list[Any]


class Worker:
    """Flies the flights of one design, and keeps what they have in common."""

    def __init__(self, design: Design) -> None:
        if design.release != release():
            raise NodeError(f"a worker has rotorloop {release()}, and this is {design.release}")
        self._design = design
        self._local_paths = {
            path: _find_or_copy(path, content) for path, content in design.files.items()
        }
        self._planner = Planner(self._localise(design.data), design.name, design.axes)
        # Each flight runs in a forked process, so an object starts each as it is here.
        self._controller = design.object_spec or self._find_controller()

    def prepare(self, settings: dict[str, Any]) -> Job:
        """Return the job for one flight's settings. Raises `InputError` if they are invalid."""
        scenario, mission = self._planner.plan(self._localise(to_changes(settings)))
        scenario = adapted(self._controller, scenario)
        return Job(self._design.name, scenario, mission, self._controller)

    def fly(self, flights: Sequence[int], in_lanes: bool) -> list[Row]:
        """Fly these flights, and return their rows for the CSV file. Raises `LaneError`."""
        drawn = {index: self._design.flight(index) for index in flights}
        jobs, results = {}, {}
        if in_lanes:
            for index, (_, settings) in drawn.items():
                with contextlib.suppress(InputError):  # flying it alone will give the reason
                    jobs[index] = self.prepare(settings)
            for index, summary in fly_in_lanes(jobs, self._fly_alone).items():
                results[index] = summary, summary["outcome"]
        return [
            self._row(index, inputs, settings, *(results.get(index) or self._summarize(settings)))
            for index, (inputs, settings) in drawn.items()
        ]

    def _row(
        self,
        index: int,
        inputs: dict[str, Any],
        settings: dict[str, Any],
        summary: Summary,
        outcome: str,
    ) -> Row:
        passed = outcome == "completed" and not summary["broken"]
        reason = (
            summary["broken"][0] if outcome == "completed" and not passed else summary["reason"]
        )
        figures = dict(summary) | budget_figures(summary)
        metrics = [figures[name] if summary["digest"] else "" for name in METRICS]
        if self._design.has_battery:
            metrics += [summary.get("battery", {}).get(name) for name in BATTERY_COLUMNS]
        values = (inputs[name] for name in self._design.columns)
        return [
            index,
            *(to_toml(v) if isinstance(v, list | dict | bool) else v for v in values),
            int(passed),
            outcome,
            summary["failsafe"] or "",
            reason.partition("\n")[0],
            *metrics,  # a figure with no samples is None, which gives an empty cell
            WARNING_SEPARATOR.join(summary["warnings"]),
            summary["digest"],
            self._design.command(settings),
        ]

    def _find_controller(self) -> ControllerSpec:
        """Return the controller. C is not built again, unless this is another kind of machine."""
        design = self._design
        built = design.built
        if built and (built.kind == "emulator" or design.machine == sysconfig.get_platform()):
            return built._replace(location=self._local_paths[built.location])
        return choose(self._local_paths.get(design.controller, design.controller))

    def _localise(self, data: dict[str, Any]) -> dict[str, Any]:
        """Replace the file paths in scenario data with their paths on this machine."""
        for key in FILE_KEYS:
            if isinstance(path := lookup(data, key), str) and path in self._local_paths:
                data = merge(data, nest(key, self._local_paths[path]))
        return data

    def _summarize(self, settings: dict[str, Any]) -> tuple[Summary, str]:
        """Fly with these settings, and return the summary and the outcome."""
        try:
            summary = self._fly_alone(self.prepare(settings))
        except ParameterError:  # every flight has the same names
            raise
        except InputError as error:
            return empty_summary(0.0, str(error)), "invalid"
        except NodeError as error:
            return empty_summary(0.0, str(error)), "aborted"
        return summary, summary["outcome"]

    def _fly_alone(self, job: Job) -> Summary:
        with start_controller(job, self._design.timeout) as target:
            return run_sim(job, target)[0]


_workers: dict[str, Worker] = {}


def worker_for(design: Design) -> Worker:
    """Return a design's worker. The last is cached, with its built controller and planned path."""
    name = f"{design.fingerprint} {design.command({})} {design.timeout} {design.identifier}"
    if not (worker := _workers.get(name)):
        _workers.clear()
        worker = _workers[name] = Worker(design)
    return worker


def fly_batch(design: Design, in_lanes: bool, flights: Sequence[int]) -> tuple[list[Row], float]:
    """Return the flights' rows, and the mean seconds per flight."""
    worker = worker_for(design)
    started = time.perf_counter()
    rows = worker.fly(flights, in_lanes)
    return rows, (time.perf_counter() - started) / len(flights)


def _find_or_copy(path: str, content: bytes) -> str:
    """Return `path` if that file has `content` on this machine, or else the path of a copy."""
    if os.path.isfile(path) and Path(path).read_bytes() == content:  # noqa: PTH113  (never raises)
        return path
    return str(cached_copy(Path(path).name, content))
