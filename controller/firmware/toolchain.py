"""Finds a C compiler, runs it, and caches the result."""

import contextlib
import functools
import hashlib
import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from rotorloop.kernels.cache import cache_home
from rotorloop.kernels.jit import announce_compiling
from rotorloop.scenario.errors import InputError

CORE, BOARD = Path(__file__).parent / "core", Path(__file__).parent / "board"

# With no fused multiply-add, every target rounds each operation the same way.
PORTABLE = ["-O2", "-ffp-contract=off", "-fno-math-errno", "-fno-strict-aliasing"]
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wdouble-promotion", "-Werror", *PORTABLE]
BARE_METAL = ["-ffreestanding", "-nostdlib", "-ffunction-sections", "-Wl,--gc-sections"]
GCC_CORTEX_M4 = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
_ZIG_CORTEX_M4 = ["-target", "thumb-freestanding-eabihf", "-mcpu=cortex_m4+vfp4d16sp"]
_ZIG = [sys.executable, "-P", "-m", "ziglang", "cc"]

INSTALL_EXTRA = "install rotorloop with its firmware extra: pip install -e '.[firmware]'"


def host_compiler() -> list[str]:
    """Return the compiler command for this machine: $CC, or else cc, or else zig."""
    if chosen := shlex.split(os.environ.get("CC", "")):
        return chosen
    if shutil.which("cc"):
        return ["cc"]
    if importlib.util.find_spec("ziglang"):
        return _ZIG
    raise InputError(f"no C compiler was found; set CC, or {INSTALL_EXTRA}")


def cross_compiler() -> list[str]:
    """Return the compiler command for a Cortex-M4: $ARM_CC, or else zig, or else Arm's gcc."""
    if chosen := shlex.split(os.environ.get("ARM_CC", "")):
        return chosen + GCC_CORTEX_M4
    if importlib.util.find_spec("ziglang"):
        return _ZIG + _ZIG_CORTEX_M4
    if shutil.which("arm-none-eabi-gcc"):
        return ["arm-none-eabi-gcc", *GCC_CORTEX_M4]
    raise InputError(f"no compiler for Arm was found; set ARM_CC, or {INSTALL_EXTRA}")


def build_native() -> Path:
    """Build the core as a shared library for this machine, and return its path."""
    sources = map(str, sorted(CORE.rglob("*.c")))
    return _build_cached(
        [*host_compiler(), *STRICT, "-shared", "-fPIC", f"-I{CORE}", *sources, "-lm"], "core.so"
    )


def build_image(baud: int) -> Path:
    """Build the ELF file for an STM32F405, and return its path."""
    sources = map(str, sorted([*CORE.rglob("*.c"), *BOARD.glob("*.c")]))
    options = [f"-DRL_BAUD={baud}", f"-I{CORE}", "-T", str(BOARD / "stm32f405.ld")]
    return _build_cached(
        [*cross_compiler(), *STRICT, *BARE_METAL, *options, *sources], "rotorloop.elf"
    )


def build_user_library(source: Path) -> Path:
    """Build a user's C file as a shared library, and return its path.

    It is built each time, because it may include files that a cache would not know of.
    """
    options = [*PORTABLE, "-shared", "-fPIC", f"-I{CORE}", "-Werror=implicit-function-declaration"]
    with _scratch_folder() as folder:
        built = Path(folder) / "controller.so"
        _run_compiler(
            [*host_compiler(), *options, str(source.absolute()), "-lm"], built, str(source)
        )
        return built.replace(_build_folder() / f"{_checksum(built)}-{built.name}")


def _build_cached(command: list[str], name: str) -> Path:
    """Return the file that `command` builds, from the cache if it is there and undamaged."""
    digest = hashlib.sha256(repr([command, platform.machine()]).encode())
    for path in sorted([*CORE.rglob("*.[ch]"), *BOARD.iterdir()]):
        digest.update(path.read_bytes())
    key = digest.hexdigest()[:16]
    for home in (cache_home() / "c", _build_folder()):
        for path in home.glob(f"{key}-*-{name}"):
            if path.name == f"{key}-{_checksum(path)}-{name}":
                return path
    announce_compiling()
    with _scratch_folder() as folder:  # another flight may be building the same file
        built = Path(folder) / name
        _run_compiler(command, built, "the flight core")
        return built.replace(_build_folder() / f"{key}-{_checksum(built)}-{name}")


def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]


def _scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """Return a temporary folder from which a built file can be moved into place atomically."""
    return tempfile.TemporaryDirectory(dir=_build_folder())


def _build_folder() -> Path:
    """Return the cache's folder for C, or a temporary one if that cannot be written."""
    home = cache_home() / "c"
    with contextlib.suppress(OSError):
        home.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=home).close()
        return home
    return Path(_folder_until_exit().name)


@functools.cache
def _folder_until_exit() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="rotorloop-c-")


def _run_compiler(command: Sequence[str], output: Path, label: str) -> None:
    try:
        result = subprocess.run(
            [*command, "-o", str(output)], capture_output=True, text=True, errors="replace"
        )
    except OSError as error:
        raise InputError(f"the C compiler {command[0]} cannot be run: {error.strerror}") from None
    if result.returncode or not output.exists():
        raise InputError(f"{label}: does not compile:\n{(result.stdout + result.stderr).strip()}")
