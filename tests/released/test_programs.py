"""Programs that were written against an earlier release still work."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from released.surface import recorded, surface
from support import HANG_TIMEOUT, launched

import rotorloop
from rotorloop.controller.firmware import toolchain

RELEASE = Path(__file__).parent / "0.1.0"
SHORT = {"mission.duration": 2}

# It finds the setpoint behind `rl_command` inside `rl_sensors`, so any change of size shows.
WHOLE_CORE = """
#include "rotorloop.h"
RL_CONTROLLER(int);
void rl_control(void *self, const rl_vehicle *vehicle, const rl_sensors *sensors,
                const rl_setpoint *setpoint, rl_command *command) {
    command->motors[0] = sensors->setpoint.position.z / 10;
    command->motors[1] = sensors->state.position.z / 10;
    command->motors[2] = vehicle->mass / 10;
    command->motors[3] = setpoint->yaw;
    command->mode = RL_MODE_HOLD;
}
"""


def build(source, header_folder, *options):
    """The source is copied, because C looks beside it first for a header."""
    Path("program.c").write_text(source)
    output = Path(f"built-{len(list(Path().iterdir()))}").absolute()
    words = [*toolchain.host_compiler(), f"-I{header_folder}", *options, "program.c", "-o", output]
    subprocess.run(words, check=True)
    return output


def test_every_public_name_is_still_there():
    assert sorted(recorded("0.1.0") - surface()) == []


def test_every_struct_and_constant_of_the_header_keeps_its_layout():
    header = re.sub(r"/\*.*?\*/", "", (RELEASE / "rotorloop.h").read_text(), flags=re.S)
    probes = ["sizeof(rl_core_memory)", *re.findall(r"(RL_\w+) =", header)]
    for body, name in re.findall(r"typedef struct \{(.*?)\} (\w+);", header, flags=re.S):
        fields = re.findall(r"(\w+)(?:\[\d+\])?[,;]", body)
        probes += [f"sizeof({name})", *(f"offsetof({name}, {field})" for field in fields)]
    assert "offsetof(rl_sensors, setpoint)" in probes
    prints = "".join(f'printf("{probe} %d\\n", (int){probe});\n' for probe in probes)
    includes = '#include <stddef.h>\n#include <stdio.h>\n#include "rotorloop.h"\n'
    source = f"{includes}int main(void) {{\n{prints}}}\n"
    then, now = (
        subprocess.check_output([build(source, folder)], text=True).splitlines()
        for folder in (RELEASE, toolchain.CORE)
    )
    assert now == then


def assert_lands(summary):
    assert (summary["outcome"], summary["reason"], summary["broken"]) == ("completed", "landed", [])
    assert summary["position_max"] < 0.2 < summary["speed_max"]


@pytest.mark.parametrize("header_folder", [RELEASE, toolchain.CORE], ids=["released", "current"])
def test_the_c_example_flies_with_either_header(header_folder):
    library = build((RELEASE / "law.c").read_text(), header_folder, "-shared", "-fPIC")
    assert_lands(rotorloop.simulate("demo", SHORT, controller=library).summary)


def test_a_whole_core_built_against_the_released_header_reads_and_writes_the_right_fields():
    library = build(WHOLE_CORE, RELEASE, "-shared", "-fPIC")
    scenario = {
        "duration": 0.01,
        "initial": {"position": [0, 0, 2]},
        "vehicle": {"mass": 4},
        "sensors": {"noise_scale": 0},
        "mission": {"position": [0, 0, 3], "yaw": 0.5},
    }
    flight = rotorloop.simulate(scenario, controller=library)
    assert flight["truth.command.motors"][1] == pytest.approx([0.3, 0.2, 0.4, 0.5])
    assert flight["truth.command.mode"][1] == 3


def test_the_python_example_flies():
    assert_lands(rotorloop.simulate("demo", SHORT, controller=RELEASE / "law.py").summary)


def test_the_external_example_flies(socket_folder):
    words = ["fly", "--headless", "--clock", "lockstep", "--controller", "external", "--json"]
    words += ["--bus", socket_folder, "--timeout", HANG_TIMEOUT]
    with launched(*words, "--set", "sensors.suite=state", "--set", "mission.duration=2") as flight:
        program = [sys.executable, RELEASE / "external.py", f"ipc://{socket_folder}/control"]
        subprocess.run(program, check=True, timeout=HANG_TIMEOUT)
        assert_lands(json.loads(flight.communicate(timeout=HANG_TIMEOUT)[0]))
