"""What the benchmarks share. Each prints its figures beside their targets."""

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
TESTS = Path(__file__).absolute().parent.parent / "tests"


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    """Work in an empty folder, so that no log is left behind."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        yield Path(folder)


def verdict(
    name: str,
    value: float,
    *,
    least: float | None = None,
    most: float | None = None,
    detail: str = "",
) -> None:
    met = (least is None or value >= least) and (most is None or value <= most)
    target = f"at least {least:,g}" if least is not None else f"at most {most:,g}"
    figure = f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"
    print(f"{name:58} {figure:>7}  {target:15} {'met' if met else 'MISSED':7}{detail}", flush=True)


def in_turns(*runs: Callable[[], float], rounds: int = 5) -> list[float]:
    """Each returns how much it did. Gives each one's best rate: noise only ever slows a run."""
    best = [0.0] * len(runs)
    for _ in range(rounds + 1):  # the first round compiles
        for i, run in enumerate(runs):
            started = time.perf_counter()
            best[i] = max(best[i], run() / (time.perf_counter() - started))
    return best


def summary_of(*words: object) -> Any:
    command = [*ROTORLOOP, *map(str, words), "--json"]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE).stdout)


def peak_memory(*words: object) -> dict[str, float]:
    """The most that the command and each of its processes held, in MB."""
    peaks: dict[str, float] = {}
    quiet = subprocess.DEVNULL
    with psutil.Popen([*ROTORLOOP, *map(str, words)], stdout=quiet, stderr=quiet) as launcher:
        while launcher.poll() is None:
            try:
                for process in (launcher, *launcher.children()):
                    line = process.cmdline()
                    name = line[4] if "rotorloop.launch.processes.child" in line else "worker"
                    name = "launcher" if process is launcher else name
                    peaks[name] = max(peaks.get(name, 0.0), process.memory_info().rss / 1e6)
            except psutil.Error:
                pass
            time.sleep(0.1)
    return peaks
