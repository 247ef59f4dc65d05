"""The real-time loop beside a bare echo, with the estimator, recorder and window all running."""

import os
import statistics
import subprocess
import time
from pathlib import Path

from common import ROTORLOOP, peak_memory, report_result, scratch_folder, summary_of

import rotorloop

LONG_MISSION = ("--set", "mission.duration=3600")


def against_the_echo() -> None:
    arguments = ("--window", "--rates", "1000,4000,0", "--seconds", 4, "--rounds", 5)
    paced, fast, unpaced = summary_of("timing", *arguments)["rates"]
    for name, at_most in (("p50", 1.0), ("p99", 1.5)):
        stack, echo = (paced[side]["latency_us"][name] for side in ("stack", "echo"))
        detail = f"{stack:.0f} and {echo:.0f} us"
        report_result(
            f"{name} latency at 1 kHz / the echo's", stack / echo, at_most=at_most, detail=detail
        )
    for row, at_most in ((paced, 0.1), (fast, 1.0)):
        stack, echo = (100 * row[side]["missed"] / row[side]["ticks"] for side in ("stack", "echo"))
        report_result(
            f"missed deadlines at {row['rate']} Hz less the echo's, % of ticks",
            stack - echo,
            at_most=at_most,
            detail=f"{stack:.2f}% and {echo:.2f}%",
        )
    stack, echo = (unpaced[side]["ticks_per_second"] for side in ("stack", "echo"))
    detail = f"{stack:,.0f} and {echo:,.0f} ticks a second"
    report_result("lockstep / the unpaced echo", stack / echo, at_least=0.5, detail=detail)


def drift(name: str, *arguments: str) -> None:
    timing = summary_of("fly", *arguments)["timing"]
    detail = f"{timing['missed'] / timing['ticks']:.2%} missed"
    report_result(
        f"drift, %: {name}", 100 * abs(timing["real_time_factor"] - 1), at_most=0.1, detail=detail
    )


def memory() -> None:
    """Check that memory does not grow with the length of a flight.

    It flies in lockstep, which does the same work sooner. bench_window.py measures the window.
    """
    arguments = ["fly", "--headless", "--clock", "lockstep"]
    arguments += ["--set", "controller.rate=1000", *LONG_MISSION]
    short, long = (peak_memory(*arguments, "--set", f"duration={t}") for t in (60, 600))
    for name in short.keys() - {"worker"}:
        detail = f"{long[name]:.0f} and {short[name]:.0f} MB"
        report_result(
            f"{name}'s memory, 10 minutes / 1",
            long[name] / short[name],
            at_most=1.05,
            detail=detail,
        )


def start_up(folder: Path) -> None:
    """Measure the time until the plant answers an operator, which it first does after tick 0."""
    os.environ["ROTORLOOP_CACHE"] = str(folder / "cache")

    def once() -> float:
        quiet = subprocess.DEVNULL
        started = time.perf_counter()
        with (
            subprocess.Popen([*ROTORLOOP, "fly", "--bus", folder], stdout=quiet, stderr=quiet),
            rotorloop.connect(str(folder), timeout=120) as operator,
        ):
            operator.state()
            elapsed = time.perf_counter() - started
            operator.end()
        return elapsed

    report_result("start-up the first time, s", once(), at_most=45)
    report_result(
        "start-up once compiled, median of 5, s",
        statistics.median(once() for _ in range(5)),
        at_most=3,
    )


if __name__ == "__main__":
    if not {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys():
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    with scratch_folder() as folder:
        start_up(folder)
        against_the_echo()
        drift(
            "a minute at 1 kHz",
            *LONG_MISSION,
            "--set",
            "duration=60",
            "--set",
            "controller.rate=1000",
        )
        drift("cortex-m4 at 500 Hz", "--controller", "cortex-m4")
        memory()
