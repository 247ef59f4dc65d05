"""Helpers for the benchmarks, each of which prints its results beside their targets."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import psutil

ROTORLOOP = [sys.executable, "-P", "-m", "rotorloop"]
PROJECT = Path(__file__).absolute().parent.parent
TESTS = PROJECT / "tests"


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """Work in an empty folder, so that no log is left behind."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        yield Path(folder)


def report_result(
    name: str,
    value: float,
    *,
    at_least: float | None = None,
    at_most: float | None = None,
    detail: str = "",
) -> None:
    """Print a result and, if it has a target, that and whether it is met."""
    target = verdict = ""
    if at_least is not None or at_most is not None:
        met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
        target = f"at least {at_least:,g}" if at_least is not None else f"at most {at_most:,g}"
        verdict = "met" if met else "MISSED"
    formatted = f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"
    print(f"{name:58} {formatted:>7}  {target:15} {verdict:7}{detail}", flush=True)


def best_rates(*runs: Callable[[], float], rounds: int = 5) -> list[float]:
    """Time the functions in alternation, and return each one's best rate of work per second.

    Each function returns how much work it did. The best counts, because noise only ever slows a
    run.
    """
    best = [0.0] * len(runs)
    for _ in range(rounds + 1):  # the first round compiles
        for i, run in enumerate(runs):
            started = time.perf_counter()
            best[i] = max(best[i], run() / (time.perf_counter() - started))
    return best


def summary_of(*arguments: object) -> Any:
    """Run a rotorloop command with `--json`, and return what it prints."""
    command = [*ROTORLOOP, *map(str, arguments), "--json"]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE).stdout)


def peak_memory(*arguments: object) -> dict[str, float]:
    """Run a rotorloop command, and return the peak memory of each of its processes in MB."""
    peaks: dict[str, float] = {}
    quiet = subprocess.DEVNULL
    with psutil.Popen([*ROTORLOOP, *map(str, arguments)], stdout=quiet, stderr=quiet) as launcher:
        while launcher.poll() is None:
            try:
                for process in (launcher, *launcher.children()):
                    command_line = process.cmdline()
                    is_node = "rotorloop.launch.processes.child" in command_line
                    name = command_line[4] if is_node else "worker"
                    name = "launcher" if process is launcher else name
                    peaks[name] = max(peaks.get(name, 0.0), process.memory_info().rss / 1e6)
            except psutil.Error:
                pass
            time.sleep(0.1)
    return peaks
