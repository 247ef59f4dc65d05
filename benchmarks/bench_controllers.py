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
HOVER = CIRCLE | {"mission.kind": "hover", "mission.duration": 200}
STATE = {"sensors.suite": "state"}
SIMPLE = STATE | {"plant.rotors": "quadratic", "plant.rate": 500, "sensors.noise_scale": 0}

# These stay in the air, so that the plant has the same work as under the built-in controller.
SOURCES = {
    "empty.py": """
import rotorloop
HOVER = rotorloop.Acceleration((0.0, 0.0, 0.0))
class Law:
    def step(self, state, setpoint):
        return HOVER
""",
    "core.py": """
class Controller:
    def __init__(self, vehicle):
        self.weight = vehicle.mass * vehicle.gravity
        self.mixer = vehicle.mixer / (vehicle.thrust_coefficient * vehicle.max_speed**2)
    def step(self, sensors, setpoint):
        state = sensors.state
        lift = 1 + 0.5 * (setpoint.position[2] - state.position[2] - state.velocity[2])
        moment = -4 * state.attitude[1:] - 0.5 * state.angular_velocity
        return (self.mixer @ [self.weight * lift, *moment]) ** 0.5
""",
    "core.c": """
#include <math.h>
#include "rotorloop.h"
RL_CONTROLLER(int);
void rl_control(void *self, const rl_vehicle *v, const rl_sensors *sensors,
                const rl_setpoint *setpoint, rl_command *command) {
    const rl_state_reading *s = &sensors->state;
    const float lift = 1 + 0.5f * (setpoint->position.z - s->position.z - s->velocity.z);
    for (int i = 0; i < 4; i++) {
        const float *mixer = rl_input.mixer[i];
        const float thrust = mixer[0] * v->mass * v->gravity * lift
            - mixer[1] * (4 * s->attitude.x + 0.5f * s->angular_velocity.x)
            - mixer[2] * (4 * s->attitude.y + 0.5f * s->angular_velocity.y)
            - mixer[3] * (4 * s->attitude.z + 0.5f * s->angular_velocity.z);
        command->motors[i] = sqrtf(thrust / v->thrust_coefficient) / v->max_speed;
    }
}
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
    Case("an empty Python law", "empty.py", HOVER, 0.1),
    Case("examples/law.py", EXAMPLES / "law.py", CIRCLE),
    Case("examples/pid.py", EXAMPLES / "pid.py", CIRCLE),
    Case("a whole core in C, on the state suite", "core.c", HOVER | STATE),
    Case("a whole core in Python, on the state suite", "core.py", HOVER | STATE),
    Case("native, on the simplest plant", "native", CIRCLE | SIMPLE),
    Case("a C law, on the simplest plant", EXAMPLES / "law.c", CIRCLE | SIMPLE),
    Case("an empty Python law, on the simplest plant", "empty.py", HOVER | SIMPLE),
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
            same = {key: v for key, v in case.overrides.items() if key != "controller.law_rate"}
            rate, built_in = best_rates(
                flight(case.controller, case.overrides), flight("python", same)
            )
            detail = f"{rate:,.0f} against {built_in:,.0f} steps a second"
            report_result(case.name, rate / built_in, at_least=case.target, detail=detail)
        for controller in ("python", EXAMPLES / "law.c", EXAMPLES / "law.py"):
            name = f"ms to start and end a flight: {Path(controller).name}"
            report_result(name, 1000 * start_time(controller))


if __name__ == "__main__":
    main()
