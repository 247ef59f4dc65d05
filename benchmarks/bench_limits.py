"""Checks that ten times the input costs about ten times the time and memory, up to the limits."""

import timeit
import tracemalloc
from collections.abc import Callable

import numpy as np
from common import report_result, scratch_folder

import rotorloop
from rotorloop.simulation.job import prepare


def helix(count: int, step: float) -> np.ndarray:
    t = step * np.arange(count)
    return np.c_[t, 5 * np.cos(t / 5), 5 * np.sin(t / 5), 3 + np.sin(t / 17)]


def waypoints(count: int) -> Callable[[], object]:
    mission = {"kind": "waypoints", "points": helix(count, 2.0)[:, 1:].tolist()}
    return lambda: prepare({"mission": mission})


def rows(count: int) -> Callable[[], object]:
    np.savetxt(f"{count}.csv", helix(count, 0.02), "%.4f", ",", header="t,x,y,z", comments="")
    return lambda: prepare({"mission": {"kind": "file", "path": f"{count}.csv"}})


def seconds(count: int) -> Callable[[], object]:
    return lambda: rotorloop.simulate("ellipse-aero", {"duration": count})


def cost(run: Callable[[], object]) -> np.ndarray:
    """Return the run's time in seconds and its peak memory in MB."""
    elapsed = min(timeit.repeat(run, repeat=2, number=1))
    tracemalloc.start()
    run()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return np.array([elapsed, peak / 1e6])


if __name__ == "__main__":
    with scratch_folder():
        for case, count in ((waypoints, 10_000), (rows, 400_000), (seconds, 1000)):
            case(count // 100)()  # imports and compiles
            small, large = cost(case(count // 10)), cost(case(count))
            for unit, a, b in zip(("s", "MB"), large, small, strict=True):
                name = f"{count:,} {case.__name__} / {count // 10:,}, {unit}"
                report_result(name, a / b, at_most=15, detail=f"{a:.3g} and {b:.3g}")
