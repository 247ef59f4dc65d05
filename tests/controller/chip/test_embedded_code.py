"""Ordinary embedded C and C++ gives the same results on this machine and on the Cortex-M4."""

import math
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from c_support import CORE, fly, law, on_both, write
from support import PROJECT, run

import rotorloop

pytestmark = pytest.mark.slow

EIGEN = Path("/usr/include/eigen3")


@on_both
def test_libm_initialised_data_and_statics_work_and_start_afresh(prefix):
    before = """
#include <math.h>
#include <stdio.h>
#include <string.h>
volatile float x = 0.7f;
volatile size_t length = 3 * sizeof(float);
float table[3] = {1, 2, 3};
__attribute__((section(".fast_ram"))) volatile float placed = 5;
volatile int64_t big = 1000000000000;
"""
    body = """
    static int calls = 40;
    float copy[3];
    char text[16];
    memcpy(copy, table, length);
    snprintf(text, sizeof text, "%d", calls);
    table[2] += 1;
    out[0] = atan2f(x, 2) + expf(x) + powf(x, 1.5f) + sinf(x) + logf(x) + tanhf(x);
    out[1] = copy[2], out[2] = ++calls, out[3] = placed, out[4] = text[0] - '0';
    out[5] = big / (big / 4);
"""
    write({"law.c": law(body, before)})
    total = math.atan2(0.7, 2) + math.exp(0.7) + 0.7**1.5 + math.sin(0.7) + math.log(0.7)
    for _ in range(2):
        out = fly(prefix + "law.c")["user.out"]
        assert out[0, :6] == pytest.approx([total + math.tanh(0.7), 3, 41, 5, 4, 4], rel=1e-6)
        assert out[2, 1:3].tolist() == [5, 43]


@on_both
def test_constructors_initialisers_and_alignment_hold_in_cpp(prefix):
    before = """
#include <algorithm>
#include <array>
#include <cstdint>
volatile float seed = 2;
struct Filter { virtual float gain() const = 0; virtual ~Filter() = default; };
struct Doubler : Filter { float k; Doubler() : k(2 * seed) {} float gain() const { return k; } };
static Doubler global;
Filter *volatile filter = &global;
template <class A, class B> struct alignas(256) State { A gain = 7; B untouched; Doubler inner; };
"""
    body = """
    static Doubler local;
    auto &s = *static_cast<State<float, int> *>(self);
    std::array<float, 3> a{3, seed, 1};
    out[0] = s.gain, out[1] = s.untouched, out[2] = s.inner.k, out[3] = filter->gain();
    out[4] = local.k, out[5] = reinterpret_cast<std::uintptr_t>(self) % 256;
    out[6] = *std::min_element(a.begin(), a.end());
"""
    write({"law.cpp": law(body, before, "State<float, int>")})
    flight = fly(prefix + "law.cpp")
    assert flight["user.out"][0, :7].tolist() == [7, 0, 4, 4, 4, 0, 1]
    assert flight.summary["warnings"] == []


@pytest.mark.parametrize(
    ("file", "before", "state"),
    [
        ("law.c", "typedef struct { _Alignas(1024) float x; } big;", "big"),
        ("law.c", "", "float[3]"),
        ("law.cpp", "struct alignas(1024) big { float x; big(int) : x(1) {} };", "big"),
    ],
)
def test_any_type_that_has_a_size_can_be_the_state(file, before, state):
    alignment = 1024 if state == "big" else 4
    write({file: law(f"out[0] = (uintptr_t)self % {alignment} + *(float *)self;", before, state)})
    assert fly(file)["user.out"][0, 0] == 0


@pytest.mark.skipif(not (EIGEN.is_dir() or os.environ.get("CI")), reason="needs libeigen3-dev")
@on_both
def test_eigen_solves_a_system_as_numpy_does(prefix):
    before = """
#include <Eigen/Cholesky>
#include <Eigen/Core>
using Eigen::Matrix4f;
struct State { Matrix4f a = Matrix4f::Constant(1) + 2 * Matrix4f::Identity(); };
"""
    body = """
    const Eigen::Vector4f b(1, 2, 3, vehicle->mass);
    Eigen::Map<Eigen::Vector4f> x(out);
    x = static_cast<State *>(self)->a.llt().solve(b);
"""
    write({"mine/law.cpp": law(body, before, "State"), "mine/compile_flags.txt": f"-I{EIGEN}"})
    expected = np.linalg.solve(1 + 2 * np.eye(4), [1, 2, 3, 4.34])
    assert fly(prefix + "mine")["user.out"][0, :4] == pytest.approx(expected, abs=1e-6)


@on_both
def test_a_whole_core_gets_the_sensors_and_sets_the_motors(prefix):
    source = f"""
#include "rotorloop.h"
RL_CONTROLLER(int);
static float level = 0.1f, calls;
RL_PARAMETERS(RL_FLOATS("level", &level, 1));
RL_SIGNALS(RL_FLOATS("calls", &calls, 1));
{CORE} {{
    calls = ++*(int *)self;
    command->motors[0] = level;
    command->motors[1] = sensors->state.position.z / 10;
    command->motors[2] = rl_input.t;
}}
"""
    write({"core.c": source})
    flight = fly(prefix + "core.c", sensors__suite="state", controller__parameters={"level": 0.3})
    assert flight["truth.command.motors"][3] == pytest.approx([0.3, 0.5, 0.004, 0], abs=1e-3)
    assert flight["user.calls"].tolist() == list(range(1, len(flight) + 1))
    assert "control.estimate.position" not in flight


@pytest.mark.parametrize("example", ["geometric", "pid"])
def test_an_example_flies_on_the_emulator_as_on_this_machine(example):
    host, chip = (
        rotorloop.simulate("demo", {"mission.duration": 2}, controller=f"{prefix}{path}")
        for prefix in ("", "cortex-m4:")
        for path in [PROJECT / "examples" / example]
    )
    assert host.summary["reason"] == chip.summary["reason"] == "landed"
    assert chip.summary["warnings"] == []
    ticks = min(len(host), len(chip))
    assert np.linalg.norm(host.position[:ticks] - chip.position[:ticks], axis=1).max() < 1e-3
    assert np.isnan(chip["control.position_lyapunov"]).all()


def test_an_edited_copy_of_the_built_in_core_flies_on_the_emulator():
    assert run("firmware", "export", "tree").returncode == 0
    step = Path("tree/core/step.c")
    step.write_text(step.read_text().replace("p->mass * desired.thrust", "0.5f * p->mass"))
    flight = fly("cortex-m4:tree/core")
    assert flight["truth.command.thrust"][-1] == pytest.approx(0.5 * 4.34)
    assert flight.summary["firmware"]["user"]["instructions_mean"] > 1000


@pytest.mark.skipif(not shutil.which("arm-none-eabi-g++"), reason="needs Arm's gcc and newlib")
def test_arms_gcc_builds_c_and_cpp_too(monkeypatch):
    monkeypatch.setenv("ARM_CC", "arm-none-eabi-gcc")
    test_libm_initialised_data_and_statics_work_and_start_afresh("cortex-m4:")
    test_constructors_initialisers_and_alignment_hold_in_cpp("cortex-m4:")
