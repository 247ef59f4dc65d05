"""rotorloop works in a process with many open files, and in an ASCII locale."""

import contextlib
import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import HANG_TIMEOUT, PROJECT, finished, launched, run

import rotorloop

pytestmark = pytest.mark.slow

LOCKSTEP = ("--headless", "--clock", "lockstep", "--timeout", HANG_TIMEOUT)
FILE_COUNT = 1100  # select() takes only descriptors below 1,024


@pytest.fixture
def many_files():
    """Raise the limit on open files, which children inherit, and fill the low descriptors."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= hard < 2 * FILE_COUNT:
        pytest.skip("the system allows too few open files")
    with contextlib.ExitStack() as stack:
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2 * FILE_COUNT), hard))
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, (soft, hard))
        for _ in range(FILE_COUNT):
            stack.enter_context(Path(os.devnull).open("rb"))
        yield


def test_a_script_with_many_open_files_commands_a_flight(socket_folder, many_files):
    with launched("fly", "free-flight", *LOCKSTEP, "--bus", socket_folder, "--json") as flight:
        with rotorloop.connect(socket_folder, timeout=HANG_TIMEOUT) as operator:
            assert operator.wait(0.2) >= 0.2
            operator.end()
        assert finished(flight)["outcome"] == "completed"


def test_a_launcher_with_many_open_files_flies(socket_folder, many_files):
    launcher = f"f = [open({os.devnull!r}) for _ in range({FILE_COUNT})]; import rotorloop.__main__"
    command = [sys.executable, "-P", "-c", launcher, "fly", *LOCKSTEP, "--set", "duration=1"]
    result = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=HANG_TIMEOUT
    )
    assert (result.returncode, "Traceback" in result.stderr) == (0, False), result.stderr


@pytest.mark.parametrize(
    "locale",
    [{"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}, {"PYTHONIOENCODING": "ascii"}],
    ids=["C", "ascii output"],
)
def test_commands_take_any_name_and_text_in_an_ascii_locale(socket_folder, locale):
    Path("café.toml").write_text(
        'description = "Zürich"\nduration = 1\n[mission]\nkind = "file"\npath = "路.csv"\n', "utf-8"
    )
    Path("路.csv").write_text("x,y,z\n0,0,2\n1,0,2\n", "utf-8")
    shutil.copy(PROJECT / "examples/law.py", "loi-é.py")
    with Path("loi-é.py").open("a", encoding="utf-8") as file:
        file.write('\nprint("prêt")\n')
    for command in (
        ["new", "größe"],
        ["key", "clé.key"],
        ["sim", "café.toml", "--log", "é.mcap", "--csv", "é.csv"],
        ["fly", "café.toml", *LOCKSTEP, "--key", "clé.key", "--controller", "loi-é.py"],
        ["export", "é.mcap", "--csv", "ü.csv"],
        ["report", "é.mcap"],
        ["replay", "é.mcap"],
        ["sweep", "café.toml", "--flights", "2", "--workers", "1", "--out", "ß"],
    ):
        result = run(*command, env=os.environ | locale, encoding="utf-8")
        assert (result.returncode, "Traceback" in result.stderr) == (0, False), result.stderr
    assert all(Path(name).exists() for name in ("größe.toml", "ü.csv", "é.html", "ß/flights.csv"))
    assert rotorloop.load("é.mcap").name == "café"
