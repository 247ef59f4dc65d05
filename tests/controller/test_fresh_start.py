"""Each flight starts with fresh code, and ends its controller in good order."""

import gzip
import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import PROJECT, run

import rotorloop

SHORT = ("--set", "duration=0.02")  # 11 ticks
COMMANDS = {
    "sim": ("sim", *SHORT),
    "fly": ("fly", "--headless", "--clock", "lockstep", *SHORT),
    "sweep": ("sweep", "--vary", "seed=1", "--workers", "1", *SHORT),
}
CORE = """
{}
class Controller:
    def __init__(self, vehicle): pass
    def step(self, sensors, setpoint): return [{}] * 4
"""
C_CORE = """
#include <stdio.h>
#include "rotorloop.h"
{}
#ifdef __cplusplus
extern "C" {{
#endif
RL_CONTROLLER(int);
void rl_control(void *self, const rl_vehicle *v, const rl_sensors *s,
                const rl_setpoint *p, rl_command *c) {{ {} }}
#ifdef __cplusplus
}}
#endif
"""


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def motor(controller):
    """Return the controller's tenth command."""
    flight = rotorloop.simulate("demo", {"duration": 0.02}, controller=controller)
    return pytest.approx(flight["truth.command.motors"][-1, 0])


def build(source, output, *options):
    compiler = "c++" if source.endswith(".cpp") else "cc"
    if not shutil.which(compiler):
        pytest.skip(f"needs {compiler}")
    header = f"-I{PROJECT}/controller/firmware/core"
    subprocess.run(
        [compiler, "-shared", "-fPIC", header, source, "-o", output, *options], check=True
    )


@pytest.fixture(autouse=True)
def _restore_imports(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    yield
    for name in [name for name in sys.modules if name.startswith("tuning")]:
        del sys.modules[name]


LAYOUTS = {
    "module": ("tuning.py", "from tuning import VALUE"),
    "package": ("tuning/__init__.py", "from tuning import VALUE"),
    "namespace": ("tuning/inner.py", "from tuning.inner import VALUE"),
    "own path": (
        "lib/tuning.py",
        "import os, sys; sys.path.insert(0, os.path.dirname(__file__) + '/lib')\n"
        "from tuning import VALUE",
    ),
}


@pytest.mark.parametrize(("file", "imports"), LAYOUTS.values(), ids=LAYOUTS)
def test_each_flight_gets_its_own_folders_modules_as_they_are_now(file, imports):
    path = sys.path.copy()
    for folder, value in (("a", 0.1), ("b", 0.2), ("b", 0.3)):
        write(f"{folder}/core.py", CORE.format(imports, "VALUE"))
        write(f"{folder}/{file}", f"VALUE = {value}")
        os.utime(f"{folder}/{file}", (1e9, 1e9))  # the same second, and the same size
        assert motor(f"{folder}/core.py") == value
    assert sys.path == path


def test_a_module_that_the_process_imported_stays_but_does_not_shadow_another_folders(monkeypatch):
    for folder, value in (("a", 0.1), ("b", 0.2)):
        write(f"{folder}/core.py", CORE.format("import tuning", "tuning.VALUE"))
        write(f"{folder}/tuning.py", f"VALUE = {value}")
    monkeypatch.syspath_prepend(Path("a").absolute())
    assert motor("b/core.py") == 0.2
    mine = importlib.import_module("tuning")
    mine.VALUE = 0.5
    assert [motor("b/core.py"), motor("a/core.py")] == [0.2, 0.5]
    assert sys.modules["tuning"] is mine


def test_an_installed_package_beside_the_controller_stays_and_its_neighbour_does_not(monkeypatch):
    packages = Path(".venv/lib/python3/site-packages").absolute()
    write(packages / "tuning_library.py", "")
    monkeypatch.syspath_prepend(packages)
    write("tuning.py", "")
    write("tuning_library.py", "raise RuntimeError('it shadows the installed one')")
    write("core.py", CORE.format("import tuning, tuning_library", 0))
    motor("core.py")
    assert {"tuning", "tuning_library"} & sys.modules.keys() == {"tuning_library"}


@pytest.mark.parametrize(
    ("source", "counter", "options"),
    [
        ("core.c", "static int n; static int count(void) { return ++n; }", []),
        ("core.c", "static int n; static int count(void) { return ++n; }", ["-Wl,-z,nodelete"]),
        ("core.cpp", "inline int count() { static int n; return ++n; }", []),
    ],
    ids=["static", "cannot be unloaded", "inline static"],
)
@pytest.mark.skipif(sys.platform != "linux", reason="it uses the options of Linux's linker")
def test_a_librarys_statics_start_afresh_and_it_finds_its_dependency(source, counter, options):
    name = f"unit{os.getpid()}{len(counter)}{len(options)}"
    write("lib/unit.c", "float unit = 0.01f;")
    build("lib/unit.c", f"lib/lib{name}.so")
    code = "c->motors[0] = unit * count();"
    write(source, C_CORE.format(f"extern float unit;\n{counter}", code))
    build(source, "core.so", "-Llib", f"-l{name}", "-Wl,-rpath,$ORIGIN/lib", *options)
    files = set(Path().iterdir())
    assert [motor("core.so") for _ in range(3)] == [0.1] * 3
    assert set(Path().iterdir()) == files


WRITER = """
import atexit, gzip, pathlib
shared = open("module.txt", "w")
class Part:
    def __init__(self):
        self.cycle, self.file = self, open("cycle.txt", "w")
    def __del__(self):
        self.file.write("done")
class Controller:
    def __init__(self, vehicle):
        self.part, self.zipped = Part(), gzip.open("zipped.gz", "wt")
        self.zipped.write("done")
        shared.write("done")
        atexit.register(self.save)
    def save(self):
        with open("atexit.txt", "a") as file:
            file.write("done")
    def __del__(self):
        pathlib.Path("del.txt").write_text("done")
    def step(self, sensors, setpoint):
        return [0] * 4
"""
C_WRITER = C_CORE.format(
    """static FILE *file;
    __attribute__((destructor)) static void finish(void) { fputs("done", file); }""",
    'if (!file) file = fopen("c.txt", "w"); fputs(".", file);',
)
EACH_COMMAND = ["simulate", *(pytest.param(name, marks=pytest.mark.slow) for name in COMMANDS)]


def fly_with(command, controller):
    if command == "simulate":
        motor(controller)
    else:
        result = run(*COMMANDS[command], "--controller", controller, "--timeout", 60)
        assert (result.returncode, "warning" in result.stderr) == (0, False), result.stderr


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize("command", EACH_COMMAND)
def test_a_python_controllers_own_output_is_complete_after_the_flight(command, socket_folder):
    write("writer.py", WRITER)
    fly_with(command, "writer.py")
    for name in ("module", "cycle", "atexit", "del"):
        assert Path(f"{name}.txt").read_text() == "done"
    assert gzip.decompress(Path("zipped.gz").read_bytes()) == b"done"


@pytest.mark.parametrize("command", EACH_COMMAND)
def test_a_c_controllers_own_output_is_complete_after_the_flight(command, socket_folder):
    write("writer.c", C_WRITER)
    fly_with(command, "writer.c")
    assert Path("c.txt").read_text() == 11 * "." + "done"


@pytest.mark.slow
@pytest.mark.parametrize("command", ["sim", "fly"])
def test_a_controller_that_raises_keeps_its_output_and_its_traceback(command, socket_folder):
    slow_handler = "import time; atexit.register(time.sleep, 1.5)"
    write("writer.py", WRITER.replace("[0] * 4", "1 / 0") + slow_handler)
    result = run(*COMMANDS[command], "--controller", "writer.py", "--timeout", 60)
    assert (result.returncode, "1 / 0" in result.stderr) == (3, True), result.stderr
    assert Path("module.txt").read_text() == Path("atexit.txt").read_text() == "done"


@pytest.mark.slow
@pytest.mark.parametrize("command", ["sim", "fly"])
@pytest.mark.parametrize(
    ("handler", "warning"),
    [
        ("time.sleep, 1000", "killed 20 s after the flight"),
        ("os.abort", "SIGABRT after the flight"),
    ],
    ids=["hangs", "crashes"],
)
def test_a_controller_that_cannot_finish_gets_a_warning(command, handler, warning, socket_folder):
    write("core.py", CORE.format(f"import atexit, os, time; atexit.register({handler})", 0))
    result = run(*COMMANDS[command], "--controller", "core.py", "--timeout", 2)
    assert (result.returncode, warning in result.stderr) == (0, True), result.stderr
