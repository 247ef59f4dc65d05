"""The speed of users' controllers under `sim`, over that of the built-in one in the same run.

Each flight is timed as `rotorloop sim` runs it, with the start and the end of its child process.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from common import PROJECT, best_rates, report_result, scratch_folder

from rotorloop.simulation.job import prepare
from rotorloop.simulation.run import run_sim
from rotorloop.simulation.start import start_controller

TIMEOUT = 3.0  # s; the default of `--timeout`
CIRCLE = {"duration": 100, "initial.position": [2, 0, 2], "mission.kind": "circle"}
# Code that does nothing cannot fly. Without a ground it falls, for as long as the others circle.
FALL = CIRCLE | {"world.ground": False, "initial.position": [2, 0, 9000], "mission.kind": "hover"}

SOURCES = {
    "empty_law.py": """
class Law:
    def step(self, state, setpoint):
        return 0.0, (0.0, 0.0, 0.0)
""",
    "empty_core.py": """
class Controller:
    def step(self, sensors, setpoint):
        return 0.0, 0.0, 0.0, 0.0
""",
    "empty_core.c": """
#include "rotorloop.h"
RL_CONTROLLER(int);
void rl_control(void *self, const rl_vehicle *vehicle, const rl_sensors *sensors,
                const rl_setpoint *setpoint, rl_command *command) {}
""",
}


class Case(NamedTuple):
    name: str
    controller: str | Path
    overrides: dict[str, Any]
    target: float | None = None


EXAMPLES = PROJECT / "examples"
CASES = (
    Case("native", "native", CIRCLE, 0.5),
    Case("a C law: examples/law.c", EXAMPLES / "law.c", CIRCLE, 0.5),
    Case("the same at 50 Hz", EXAMPLES / "law.c", CIRCLE | {"controller.law_rate": 50}, 0.5),
    Case("an empty C core", "empty_core.c", FALL),
    Case("an empty Python law", "empty_law.py", FALL, 0.1),
    Case("an empty Python core", "empty_core.py", FALL),
    Case("examples/law.py", EXAMPLES / "law.py", CIRCLE),
    Case("examples/pid.py", EXAMPLES / "pid.py", CIRCLE),
)


def flight(controller: str | Path, overrides: dict[str, Any]) -> Callable[[], float]:
    """Return a function that flies and keeps nothing, and returns the number of physics steps."""
    job = prepare("demo", overrides, controller)

    def run() -> float:
        with start_controller(job, TIMEOUT) as target:
            summary, failure = run_sim(job, target)
        assert not failure, failure
        assert summary["duration"] >= overrides["duration"], summary["reason"]
        return summary["steps"]

    return run


def start_time(controller: str | Path) -> float:
    """Return the seconds that the shortest flight takes, which a sweep pays for each."""
    run = flight(controller, CIRCLE | {"duration": 0.002})
    (rate,) = best_rates(lambda: bool(run()), rounds=30)
    return 1 / rate


def main() -> None:
    with scratch_folder():
        for name, source in SOURCES.items():
            Path(name).write_text(source)
        for case in CASES:
            theirs, ours = flight(case.controller, case.overrides), flight("python", case.overrides)
            rate, built_in = best_rates(theirs, ours)
            detail = f"{rate:,.0f} against {built_in:,.0f} steps a second"
            report_result(case.name, rate / built_in, at_least=case.target, detail=detail)
        for controller in ("python", EXAMPLES / "law.c", EXAMPLES / "law.py"):
            name = f"ms to start and end a flight: {Path(controller).name}"
            report_result(name, 1000 * start_time(controller))


if __name__ == "__main__":
    main()
