"""The parameters and signals of a controller in C."""

from pathlib import Path

import numpy as np
import pytest
from support import PROJECT

import rotorloop

pytestmark = pytest.mark.slow  # each test compiles C

AIRBORNE = {"initial.position": [0, 0, 5], "mission.kind": "hover", "duration": 0.1}
CORE = """
#include "rotorloop.h"
RL_CONTROLLER(char);
static float level = 0.7f, trim[4], calls;
%s
void rl_control(void *self, const rl_vehicle *vehicle, const rl_sensors *sensors,
                const rl_setpoint *setpoint, rl_command *command) {
    calls += 1.0f;
    for (int i = 0; i < 4; i++) command->motors[i] = level + trim[i];
}
"""
TABLES = """
RL_PARAMETERS(RL_FLOATS("level", &level, 1), RL_FLOATS("trim", trim, 4));
RL_SIGNALS(RL_FLOATS("calls", &calls, 1), RL_FLOATS("trim", trim, 4));
"""


def fly(parameters, tables=TABLES):
    Path("core.c").write_text(CORE % tables)
    overrides = AIRBORNE | {"controller.parameters": parameters}
    return rotorloop.simulate("demo", overrides, controller="core.c")


def test_parameters_reach_the_code_and_its_signals_reach_the_flight():
    flight = fly({"trim": [0, 0.125, 0, -0.125]})
    assert flight["truth.command.motors"][-1] == pytest.approx([0.7, 0.825, 0.7, 0.575])
    assert np.array_equal(flight["user.calls"], np.arange(len(flight.t)) + 1)
    assert flight["user.trim"][0].tolist() == [0, 0.125, 0, -0.125]


@pytest.mark.parametrize(
    ("parameters", "tables", "message"),
    [
        ({"levle": 1}, TABLES, "it takes level, trim; did you mean level"),
        ({"trim": [1, 2]}, TABLES, "a list of 4 numbers"),
        ({"level": [1, 2]}, TABLES, "as one number"),
        ({"level": 1}, "", "declare them with RL_PARAMETERS"),
        ({}, 'RL_SIGNALS({"a", &calls, 1}, {"a", &level, 1});', "declares 'a' twice"),
        ({}, 'RL_SIGNALS({"a b", &calls, 1});', "cannot name a signal"),
        ({}, 'RL_PARAMETERS({"a", 0, 1});', "must point to"),
        ({}, 'static double x; RL_PARAMETERS(RL_FLOATS("x", &x, 1));', "double"),
    ],
)
def test_a_wrong_name_length_or_declaration_is_refused(parameters, tables, message):
    with pytest.raises(rotorloop.InputError, match=message):
        fly(parameters, tables)


def test_the_integrator_of_a_slower_law_is_as_strong():
    overrides = AIRBORNE | {"duration": 4, "plant.vehicle.mass": 4.8}
    fast, slow = (
        rotorloop.simulate("demo", overrides | rate, controller=PROJECT / "examples/law.c")
        for rate in ({}, {"controller.law_rate": 125})
    )
    assert slow.position[-1, 2] == pytest.approx(fast.position[-1, 2], abs=0.005)


def test_a_sweep_varies_a_gain_of_the_example():
    table = rotorloop.sweep(
        "demo",
        {"controller.parameters.kp": [3, 9]},
        {"mission.duration": 4},
        controller=PROJECT / "examples/law.c",
    )
    soft, stiff = table["mission_rms"]
    assert stiff < 0.7 * soft
