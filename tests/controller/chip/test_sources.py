"""Which files and flags a folder stands for, and what happens if they are wrong."""

import shutil
import warnings
from pathlib import Path

import pytest
from c_support import LAW, fly, law, on_both, write
from support import PROJECT

import rotorloop
from rotorloop.controller.firmware.sources import find_sources
from rotorloop.scenario.errors import InputWarning


def flags_of(content):
    write({"mine/law.c": "", "lib/x.h": ""})
    Path("mine/compile_flags.txt").write_bytes(content)
    return find_sources(Path("mine/law.c"), "mine").flags


@pytest.mark.parametrize(
    "content",
    [
        b'-I../lib\n-DNAME="a b"\n-O3\n',
        b'-I\n../lib\n-D\nNAME="a b"\n-O3',
        b'-I ../lib -D NAME="a b" -O3',
        b'\xef\xbb\xbf# mine\r\n\r\n  -I../lib \r\n-DNAME="a b"\r\n-O3\r\n',
        '-I../lib\r\n-DNAME="a b"\r\n-O3\r\n'.encode("utf-16"),
    ],
)
def test_each_way_to_write_the_flags_means_the_same(content):
    assert flags_of(content) == [
        "-I",
        str(Path("mine/../lib").absolute()),
        "-D",
        'NAME="a b"',
        "-O3",
    ]


@pytest.mark.parametrize("option", ["-mcpu=cortex-m7", "-xc++", "-Wl,-Map=a", "-flto", "other.c"])
def test_an_option_for_another_build_is_left_out_with_a_warning(option):
    with pytest.warns(InputWarning, match="is left out"):
        assert flags_of(option.encode()) == []


def test_a_folder_has_its_sources_but_not_its_tests_builds_or_hidden_files():
    wanted = ["a.c", "src/b.cpp", "src/deep/c.cc"]
    write({f"mine/{name}": "" for name in [*wanted, "Tests/t.c", "build/x.c", ".git/y.c", "._a.c"]})
    Path("mine/src/loop").symlink_to("..")
    files = find_sources(Path("mine"), "mine").files
    assert [str(file.relative_to(Path("mine").absolute())) for file in files] == wanted


@pytest.mark.slow
@on_both
def test_a_project_builds_with_its_own_headers_flags_and_names(prefix):
    body = "out[0] = step(FROM_FLAGS) + error; out[1] = FROM_TYPES + FROM_LIB; out[2] = fabsf(-2);"
    includes = '#include <math.h>\n#include <api.h>\n#include <lib.h>\n#include "types.h"'
    write(
        {
            "my law/src/law.c": law(body, includes),
            # `step` and `error` are in glibc too, types.h in the core, and math.h in both libcs.
            "my law/include/api.h": "float step(float x); extern float error;",
            "my law/other/types.h": "#define FROM_TYPES 10",
            "my law/other/math.h": "#error not this one",
            "my law/other/law.cpp": 'extern "C" { float error = 1; float step(float x) '
            "{ return 2 * x; } }",
            "my law/other/unused.c": "void elsewhere(void); int main(void) { elsewhere(); }",
            "my law/compile_flags.txt": "-I../lib\n-DFROM_FLAGS=3\n-std=c11\n-std=c++14",
            "lib/lib.h": "#define FROM_LIB 100",
        }
    )
    assert fly(prefix + "my law")["user.out"][-1, :3].tolist() == [7, 110, 2]


@pytest.mark.slow
@on_both
def test_a_copy_of_the_released_header_does_not_hide_the_constructors(prefix):
    source = law("out[0] = ((State *)self)->gain;", "struct State { float gain = 3; };", "State")
    source = source.replace('RL_SIGNALS(RL_FLOATS("out", out, 8));', "")
    write({"mine/law.cpp": source.replace("out[0] =", "demand->thrust =")})
    shutil.copy(PROJECT / "tests/released/0.1.0/rotorloop.h", "mine")
    assert fly(prefix + "mine")["truth.command.thrust"][-1] == pytest.approx(3)


@pytest.mark.slow
@on_both
@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"mine/notes.txt": ""}, "holds no file that ends in .c"),
        ({"mine/a.c": "int x;"}, "declare RL_CONTROLLER"),
        ({"mine/a.cpp": law("").replace("const rl_state", "rl_state")}, "rl_law or rl_control"),
        ({"mine/a.c": law("oops;")}, r"does not compile:[\s\S]*a\.c:8"),
        (
            {"mine/a.c": law("helper();", "void helper(void);")},
            r"does not link:[\s\S]*undefined.*helper",
        ),
        ({"mine/a.c": law(""), "mine/b.c": f'#include "rotorloop.h"\n{LAW} {{}}'}, "rl_law"),
    ],
)
def test_sources_that_are_no_controller_are_refused_with_the_cause(prefix, files, message):
    write(files)
    with pytest.raises(rotorloop.InputError, match=message):
        fly(prefix + "mine")


@pytest.mark.parametrize(
    ("path", "message"),
    [("", "no such file"), ("missing", "no such file"), ("law.py", r"needs C or C\+\+")],
)
def test_the_emulator_takes_only_sources(path, message):
    write({"law.py": ""})
    with pytest.raises(rotorloop.InputError, match=message):
        fly(f"cortex-m4:{path}")


@pytest.mark.slow
def test_a_sweep_flies_the_emulator_and_its_command_names_the_folder():
    shutil.copytree(PROJECT / "examples/geometric", "mine")
    settings = {"initial.position": [1, 0, 5], "mission.position": [0, 0, 5], "duration": 0.6}
    table = rotorloop.sweep(
        {"mission": {"kind": "hover"}},
        {"controller.parameters.kp": [1, 6], "expect.instructions_max": [1000, 40_000]},
        settings,
        controller="cortex-m4:mine",
    )
    assert table["passed"].tolist() == [False, True] * 2
    assert 5000 < table["instructions_max"][0] < 40_000
    assert table["position_final"][0] > table["position_final"][2] + 0.1
    assert f"--controller cortex-m4:{Path('mine').absolute()}" in table["command"][0]


@pytest.mark.slow
@on_both
def test_a_given_folder_wins_among_headers_of_one_name_and_a_guess_is_warned_of(prefix):
    write({"mine/law.c": law("out[0] = TRIM;", '#include "config.h"')})
    write({"mine/bench/config.h": "#define TRIM 1", "mine/vehicle/config.h": "#define TRIM 2"})
    with pytest.warns(InputWarning, match="2 folders have a config.h, .* in .*bench"):
        assert fly(prefix + "mine")["user.out"][0, 0] == 1
    write({"mine/compile_flags.txt": "-Ivehicle"})
    with warnings.catch_warnings(action="error"):
        assert fly(prefix + "mine")["user.out"][0, 0] == 2


@pytest.mark.slow
@on_both
def test_a_count_that_runs_past_its_variable_is_refused(prefix):
    write({"law.c": law("").replace('"out", out, 8', '"out", out + 2, sizeof out')})
    with pytest.raises(rotorloop.InputError, match="as 32 floats, and its variable holds only 6"):
        fly(prefix + "law.c")
