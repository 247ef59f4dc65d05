"""A controller's compiled step gives what its `step` gives, and seldom needs Python."""

import math
from pathlib import Path

import numpy as np
import pytest
from support import PROJECT

import rotorloop
from rotorloop.bus.messages import Command, Control
from rotorloop.controller.targets.c.calls import rounded_length
from rotorloop.controller.targets.choice import start
from rotorloop.controller.targets.compiled import StepResult, call_step, call_telemetry
from rotorloop.geometry.rotation import Quat
from rotorloop.kernels.jit import compiled
from rotorloop.plant.stepper import Stepper
from rotorloop.simulation.job import prepare

IN_AIR = {"initial.position": [0, 0, 5], "mission.kind": "hover", "duration": 1}
LAW = PROJECT / "examples/law.c"
CORE = """
#include "rotorloop.h"
RL_CONTROLLER(int);
static float kp = 1.0f, t;
RL_PARAMETERS(RL_FLOATS("kp", &kp, 1));
RL_SIGNALS(RL_FLOATS("t", &t, 1));
void rl_control(void *self, const rl_vehicle *v, const rl_sensors *s,
                const rl_setpoint *p, rl_command *c) {
    t = rl_input.t;
    for (int i = 0; i < 4; i++) c->motors[i] = 0.1f * kp + 0.01f * s->imu.gyro.x;
}
"""
LONG_QUATERNION = """
#include "rotorloop.h"
RL_CONTROLLER(int);
void rl_law(void *self, const rl_vehicle *v, const rl_state *s,
            const rl_setpoint *p, rl_demand *d) {
    rl_return_attitude(40.0f, (rl_quat){rl_input.tick < 20 ? 1.05f : 2.0f, 0, 0, 0});
}
"""


@pytest.mark.parametrize(
    ("controller", "overrides", "python_ticks"),
    [
        ("python", {}, []),
        ("native", {}, []),
        (LAW, {}, [101]),
        (LAW, {"controller.law_rate": 50}, [0, 110]),
        ("core.c", {}, [101, 151]),
    ],
)
def test_a_compiled_step_needs_python_only_after_a_message_or_an_overrun(
    controller, overrides, python_ticks
):
    Path("core.c").write_text(CORE)
    job = prepare("demo", IN_AIR | overrides, controller)
    stepper, asked = Stepper(job.scenario, job.mission), []
    sensors, (command, expected), (control, expected_control) = (
        stepper.sensors,
        (Command(), Command()),
        (Control(), Control()),
    )
    with start(job.controller, job.scenario) as mixed, start(job.controller, job.scenario) as plain:
        for tick in range(200):
            stepper.sense()
            if tick == 101:
                for target in (mixed, plain):
                    target.receive("parameters", {"values": {"kp": 5.0}})
            if tick == 150:
                for target in (mixed, plain):
                    target.skip(sensors)
                result = StepResult.HAS_MESSAGES
            else:
                plain.step(sensors, expected)
                result = compiled(call_step)(mixed.compiled_step, sensors, command)
            if result == StepResult.NEEDS_PYTHON:
                asked.append(tick)
                mixed.step(sensors, command)
            assert bytes(command) == bytes(expected)
            assert (mixed.take_messages() if result else []) == plain.take_messages()
            has_control = compiled(call_telemetry)(mixed.compiled_step, sensors, control)
            assert has_control == plain.fill_telemetry(sensors, expected_control)
            assert bytes(control) == bytes(expected_control)
            stepper.deliver(command)
            stepper.advance()
    assert asked == python_ticks
    assert min(command.motors) > 0.3  # for the core, only with its new parameter


def test_a_quaternions_length_is_rounded_as_in_python():
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=(5000, 4)) * 10.0 ** rng.integers(-6, 1, (5000, 4))
    rows = [*numbers.astype(np.float32).tolist(), [0.0] * 4, [1.0, math.inf, 0.0, 0.0]]
    assert [rounded_length(Quat(*row)) for row in rows] == [math.hypot(*row) for row in rows]


def test_a_c_laws_quaternion_is_normalised_or_else_ends_the_flight():
    Path("law.c").write_text(LONG_QUATERNION)
    with pytest.raises(rotorloop.NodeError, match=r"unit quaternion .* not one of length 2$"):
        rotorloop.simulate("demo", IN_AIR, controller="law.c", log="a.mcap")
    assert rotorloop.load("a.mcap")["control.desired_attitude"].tolist() == [[1, 0, 0, 0]] * 20
