"""Runs a sweep, and writes its results to a folder."""

import contextlib
import functools
import os
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from rotorloop.analysis.sweep.design import Design, design_sweep
from rotorloop.analysis.sweep.findings import count_warnings
from rotorloop.analysis.sweep.lanes import LaneError, can_use_lanes
from rotorloop.analysis.sweep.pool import fly_flights
from rotorloop.analysis.sweep.resume import resume_or_start_again
from rotorloop.analysis.sweep.store import SweepStore
from rotorloop.analysis.sweep.table import ROWS_FILE, Table
from rotorloop.analysis.sweep.worker import worker_for
from rotorloop.scenario.errors import InputError, InputWarning
from rotorloop.scenario.load import ScenarioSource

_PROBES = 50  # flights that are validated before a sweep starts


@contextlib.contextmanager
def run_sweep(
    design: Design,
    count: int,
    folder: Path,
    workers: int | None,
    scheduler: str | None,
    fresh: bool,
    progress: Callable[[int], None] = lambda _: None,
) -> Iterator[Table]:
    """Fly `count` flights into `folder`, and yield their table while the folder is still locked."""
    if workers is not None and workers < 1:
        raise InputError(f"workers = {workers}: must be at least 1")
    _check_any_valid(design, count)
    fly = functools.partial(fly_flights, design, workers=workers, scheduler=scheduler)
    with SweepStore(folder, design) as store:
        resume_or_start_again(store, count, fresh, fly)
        progress(store.done)

        def fly_the_rest(in_lanes: bool) -> None:
            with contextlib.closing(fly(range(store.done, count), in_lanes=in_lanes)) as batches:
                for rows in batches:
                    store.add(rows)
                    progress(store.done)

        try:
            fly_the_rest(can_use_lanes(design, count - store.done))
        except LaneError as error:
            message = f"{error}; the sweep starts again without lanes"
            if store.done:  # any of them may be wrong too
                message += f", and its earlier rows are in {store.start_again()}"
            warnings.warn(message, InputWarning, stacklevel=4)
            fly_the_rest(in_lanes=False)
        table = Table(folder / ROWS_FILE, count)
        for kind, flights in count_warnings(table).items():
            message = f"{flights:,} of {count:,} flights: {kind}"
            warnings.warn(message, InputWarning, stacklevel=4)
        yield table


def _check_any_valid(design: Design, count: int) -> None:
    """Raise `InputError` if none of a few evenly spaced flights is valid.

    A single invalid flight only becomes a row, but if all are invalid the user's input is wrong.
    """
    problems = []
    probes = min(count, _PROBES)
    for probe in range(probes):
        index = probe * (count - 1) // max(probes - 1, 1)
        try:
            worker = worker_for(design)
            _, settings = design.flight(index)
            worker.prepare(settings)
        except InputError as problem:
            problems.append(str(problem).replace("--set", "--vary", 1))
        else:
            return
    raise InputError(problems[0])


def sweep(
    scenario: ScenarioSource = "demo",
    vary: Mapping[str, Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    flights: int | None = None,
    controller: object = "python",
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout: float = 3.0,
    fresh: bool = False,
) -> Table:
    """Fly `scenario` many times, as `rotorloop sweep` does, and return a row for each flight.

    `vary` maps dotted keys to a sequence of values, or to text such as "uniform(0, 5)". With
    `out`, rows are also written to that folder as they come, and an unfinished sweep there is
    resumed unless `fresh` is true. Any other results in it are moved to a subfolder.
    `controller` is as in `simulate`, except that each flight gets a fresh copy of an instance.
    """
    design = design_sweep(scenario, vary or {}, overrides or {}, controller, timeout)
    count = design.count(flights)
    with (
        contextlib.nullcontext(out) if out else tempfile.TemporaryDirectory() as folder,
        run_sweep(design, count, Path(folder), workers, scheduler, fresh),
    ):
        return Table(folder)
