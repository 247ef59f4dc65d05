"""Helpers for the tests of users' C and C++."""

import contextlib
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from support import run

import rotorloop

HOVER = {"initial.position": [0, 0, 5], "mission.kind": "hover", "duration": 0.02}
LAW = (
    "void rl_law(void *self, const rl_vehicle *vehicle, const rl_state *state, "
    "const rl_setpoint *setpoint, rl_demand *demand)"
)
CORE = (
    "void rl_control(void *self, const rl_vehicle *vehicle, const rl_sensors *sensors, "
    "const rl_setpoint *setpoint, rl_command *command)"
)

on_both = pytest.mark.parametrize("prefix", ["", "cortex-m4:"], ids=["host", "emulator"])
needs_qemu = pytest.mark.skipif(not shutil.which("qemu-system-arm"), reason="needs qemu-system-arm")


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def law(body, before="", state="char"):
    """A law that hovers, runs `body`, and logs `out`. `before` starts on the file's line 3."""
    return (
        '#include "rotorloop.h"\nstatic float out[8];\n'
        f'{before}\nRL_CONTROLLER({state});\nRL_SIGNALS(RL_FLOATS("out", out, 8));\n'
        f"{LAW} {{\n    demand->thrust = vehicle->mass * vehicle->gravity;\n{body}\n}}\n"
    )


def line_of(file, text):
    lines = Path(file).read_text().splitlines()
    return next(number for number, line in enumerate(lines, 1) if text in line)


def fly(controller, **overrides):
    overrides = {key.replace("__", "."): value for key, value in overrides.items()}
    return rotorloop.simulate("demo", HOVER | overrides, controller=controller)


@contextlib.contextmanager
def qemu_board(*build_options, usart=1):
    """Build an image, run it on QEMU, and yield the value for --controller."""
    built = run("firmware", "build", "--out", "image", *build_options)
    assert built.returncode == 0, built.stderr
    command = ["qemu-system-arm", "-M", "netduinoplus2", "-kernel", "image/rotorloop.bin"]
    command += ["-display", "none", "-monitor", "none", *["-serial", "null"] * (usart - 1)]
    with subprocess.Popen(
        [*command, "-serial", "pty"], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as board:
        try:
            yield "serial:" + re.search(r"/dev/\S+", board.stdout.readline())[0]
        finally:
            board.kill()
