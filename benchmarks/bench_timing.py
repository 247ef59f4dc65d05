"""The real-time loop beside a bare echo, with the estimator, recorder and window all running."""

import os
import statistics
import subprocess
import time
from pathlib import Path

from common import ROTORLOOP, peak_memory, scratch, summary_of, verdict

import rotorloop

LONG = ("--set", "mission.duration=3600")


def against_the_echo() -> None:
    words = ("--window", "--rates", "1000,0", "--seconds", 4, "--rounds", 5)
    paced, flat_out = summary_of("timing", *words)["rates"]
    for name, most in (("p50", 1.5), ("p99", 2)):
        stack, echo = (paced[side]["latency_us"][name] for side in ("stack", "echo"))
        detail = f"{stack:.0f} and {echo:.0f} us"
        verdict(f"{name} latency at 1 kHz / the echo's", stack / echo, most=most, detail=detail)
    stack, echo = (100 * paced[side]["missed"] / paced[side]["ticks"] for side in ("stack", "echo"))
    detail = f"{stack:.2f}% and {echo:.2f}%"
    verdict("missed deadlines less the echo's, % of ticks", stack - echo, most=0.1, detail=detail)
    stack, echo = (flat_out[side]["ticks_per_second"] for side in ("stack", "echo"))
    detail = f"{stack:,.0f} and {echo:,.0f} ticks a second"
    verdict("lockstep / the unpaced echo", stack / echo, least=0.5, detail=detail)


def drift(name: str, *words: str) -> None:
    timing = summary_of("fly", *words)["timing"]
    detail = f"{timing['missed'] / timing['ticks']:.2%} missed"
    verdict(f"drift, %: {name}", 100 * abs(timing["real_time_factor"] - 1), most=0.1, detail=detail)


def memory() -> None:
    """In lockstep, which does the same work sooner. bench_window.py watches the window."""
    words = ("fly", "--headless", "--clock", "lockstep", "--set", "controller.rate=1000", *LONG)
    short, long = (peak_memory(*words, "--set", f"duration={t}") for t in (60, 600))
    for name in short.keys() - {"worker"}:
        detail = f"{long[name]:.0f} and {short[name]:.0f} MB"
        verdict(
            f"{name}'s memory, 10 minutes / 1", long[name] / short[name], most=1.05, detail=detail
        )


def start_up(folder: Path) -> None:
    """Until the plant answers an operator, which it first does after tick 0."""
    os.environ["ROTORLOOP_CACHE"] = str(folder / "cache")

    def once() -> float:
        started, quiet = time.perf_counter(), subprocess.DEVNULL
        with (
            subprocess.Popen([*ROTORLOOP, "fly", "--bus", folder], stdout=quiet, stderr=quiet),
            rotorloop.connect(str(folder), timeout=120) as operator,
        ):
            operator.state()
            took = time.perf_counter() - started
            operator.end()
        return took

    verdict("start-up the first time, s", once(), most=45)
    verdict(
        "start-up once compiled, median of 5, s",
        statistics.median(once() for _ in range(5)),
        most=3,
    )


if __name__ == "__main__":
    if not {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys():
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    with scratch() as folder:
        start_up(folder)
        against_the_echo()
        drift("a minute at 1 kHz", *LONG, "--set", "duration=60", "--set", "controller.rate=1000")
        drift("cortex-m4 at 500 Hz", "--controller", "cortex-m4")
        memory()
