"""Flies `demo` in real time with laws at 50 Hz: the MPC example, and one that takes 15 ms."""

from pathlib import Path

from common import PROJECT, report_result, scratch_folder, summary_of

LAW_RATE = ["--set", "controller.law_rate=50"]
PREVIEW = ["--set", "controller.preview.horizon=1.2", "--set", "controller.preview.step=0.04"]
BUSY_LAW = """
import time

import rotorloop


class Law:
    def __init__(self, vehicle): ...

    def step(self, state, setpoint):
        done = time.perf_counter() + 0.015
        while time.perf_counter() < done:
            pass
        error, rate = setpoint.position - state.position, setpoint.velocity - state.velocity
        return rotorloop.Acceleration(setpoint.acceleration + 6 * error + 4 * rate)
"""

if __name__ == "__main__":
    with scratch_folder():
        Path("busy.py").write_text(BUSY_LAW)
        flights = {
            "built-in": [],
            "MPC": ["--controller", PROJECT / "examples/mpc.py", *LAW_RATE, *PREVIEW],
            "15 ms law": ["--controller", "busy.py", *LAW_RATE],
        }
        for name, arguments in flights.items():
            summary = summary_of("fly", "demo", "--headless", *arguments)
            timing = summary["timing"]
            report_result(
                f"{name}: mission_rms, mm", 1e3 * summary["mission_rms"], detail=summary["outcome"]
            )
            report_result(
                f"{name}: missed deadlines of the inner loop, %",
                100 * timing["missed"] / timing["ticks"],
                detail=f"{timing['missed']} of {timing['ticks']:,}",
            )
            if steps := timing.get("law_steps"):
                compute = timing["law_compute_us"]
                report_result(
                    f"{name}: missed deadlines of the law, %",
                    100 * timing["law_missed"] / steps,
                    detail=f"{timing['law_missed']} of {steps:,}; a step takes "
                    f"{compute['p50'] / 1e3:.1f} ms, and {compute['p99'] / 1e3:.1f} ms at p99",
                )
