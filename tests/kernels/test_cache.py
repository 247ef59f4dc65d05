"""The cache never gives old or damaged machine code. Each run is a process with tiny kernels."""

import os
import struct
import subprocess
import sys
from pathlib import Path

import pytest
from support import HANG_TIMEOUT

pytestmark = pytest.mark.slow

IMPORTS = "from rotorloop.kernels.jit import compiled, kernel, on_compile\n"
MAIN = """
import tiny
on_compile(lambda: print("compiled", end=" "))
print(compiled(tiny.outer)(1.0))
"""


@pytest.fixture(autouse=True)
def _tiny_kernels(monkeypatch):
    """Write a kernel that calls one in a second file, which reads a constant from a third."""
    monkeypatch.setenv("ROTORLOOP_CACHE", "cache")
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path("user-wide").absolute()))
    Path("constants.py").write_text("GAIN = 1234.5\n")
    Path("callee.py").write_text(
        f"{IMPORTS}from constants import GAIN\n"
        "@kernel\ndef inner(x: float) -> float: return GAIN * x\n"
    )
    Path("tiny.py").write_text(
        f"{IMPORTS}import callee\n@kernel\ndef outer(x: float) -> float: return callee.inner(x)\n"
    )


def run(main=MAIN, **environment):
    return subprocess.run(
        [sys.executable, "-B", "-c", IMPORTS + main],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=HANG_TIMEOUT,
    )


def output(main=MAIN, **environment):
    result = run(main, **environment)
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


def edit(name, old, new):
    Path(name).write_text(Path(name).read_text().replace(old, new))


def files_in(folder):
    return {path for path in Path(folder).rglob("*") if path.is_file()}


def test_an_unwritable_cache_is_reported_and_no_other_is_used():
    Path("cache").write_text("a file, where the folder should be")
    before = files_in(".")
    first = run(NUMBA_CACHE_DIR="numba")
    edit("callee.py", "GAIN * x", "GAIN + x")
    assert (first.stdout, output()) == ("compiled 1234.5\n", "compiled 1235.5")
    assert first.stderr.count("set ROTORLOOP_CACHE") == 1
    assert files_in(".") == before


def test_numbas_own_cache_settings_are_ignored():
    settings = {"NUMBA_CACHE_DIR": "numba", "NUMBA_CACHE_LOCATOR_CLASSES": "InTreeCacheLocator"}
    before = files_in(".")
    assert output(**settings) == "compiled 1234.5"
    assert files_in(".") - before == files_in("cache") != set()
    assert output() == "1234.5"


def test_a_changed_constant_in_a_file_without_kernels_is_compiled_in():
    assert output() == "compiled 1234.5"
    edit("constants.py", "1234.5", "7.0")
    assert output() == "compiled 7.0"


def test_code_that_was_imported_before_an_edit_is_not_kept_for_the_edited_file():
    edited = Path("tiny.py").read_text().replace("callee.inner(x)", "callee.inner(x) + 2.0")
    Path("tiny.py").write_text(edited.replace("2.0", "1.0"))
    assert output(f"import tiny\nopen('tiny.py', 'w').write({edited!r}){MAIN}") == "compiled 1235.5"
    assert output() == "compiled 1236.5"


def flip_a_bit_of_the_gain(content):
    gain = struct.pack("d", 1234.5)
    return content.replace(gain, gain[:5] + bytes([gain[5] ^ 1]) + gain[6:])


@pytest.mark.parametrize(
    "damage",
    [
        pytest.param(lambda content: b"", id="empty"),
        pytest.param(lambda content: content[: len(content) // 2], id="truncated"),
        pytest.param(lambda content: bytes([content[0] ^ 1]) + content[1:], id="first bit"),
        flip_a_bit_of_the_gain,
    ],
)
def test_a_damaged_cache_is_compiled_again_and_repaired(damage):
    assert output() == "compiled 1234.5"
    stored = {path: path.read_bytes() for path in files_in("cache")}
    assert any(damage(content) != content for content in stored.values())
    for path, content in stored.items():
        path.write_bytes(damage(content))
    assert output() == "compiled 1234.5"
    assert output() == "1234.5"
