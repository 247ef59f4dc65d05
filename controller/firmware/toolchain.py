"""Finds a C compiler, runs it, and keeps what it built."""

import hashlib
import importlib.util
import os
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
    """$CC, or else the system's cc, or else zig."""
    if chosen := shlex.split(os.environ.get("CC", "")):
        return chosen
    if shutil.which("cc"):
        return ["cc"]
    if importlib.util.find_spec("ziglang"):
        return _ZIG
    raise InputError(f"no C compiler was found; set CC, or {INSTALL_EXTRA}")


def cross_compiler() -> list[str]:
    """$ARM_CC, or else zig, or else arm-none-eabi-gcc; with the flags for a Cortex-M4."""
    if chosen := shlex.split(os.environ.get("ARM_CC", "")):
        return chosen + GCC_CORTEX_M4
    if importlib.util.find_spec("ziglang"):
        return _ZIG + _ZIG_CORTEX_M4
    if shutil.which("arm-none-eabi-gcc"):
        return ["arm-none-eabi-gcc", *GCC_CORTEX_M4]
    raise InputError(f"no compiler for Arm was found; set ARM_CC, or {INSTALL_EXTRA}")


def build_native() -> Path:
    """The core as a shared library for this machine."""
    sources = map(str, sorted(CORE.glob("*.c")))
    return _cached([*host_compiler(), *STRICT, "-shared", "-fPIC", *sources, "-lm"], "core.so")


def build_image(baud: int) -> Path:
    """The ELF file for an STM32F405."""
    sources = map(str, sorted([*CORE.glob("*.c"), *BOARD.glob("*.c")]))
    options = [f"-DRL_BAUD={baud}", f"-I{CORE}", "-T", str(BOARD / "stm32f405.ld")]
    return _cached([*cross_compiler(), *STRICT, *BARE_METAL, *options, *sources], "rotorloop.elf")


def build_users(source: Path) -> Path:
    """A user's C file as a shared library. Built each time: it may include files of its own."""
    options = [*PORTABLE, "-shared", "-fPIC", f"-I{CORE}", "-Werror=implicit-function-declaration"]
    with _scratch() as folder:
        built = Path(folder) / "controller.so"
        _run([*host_compiler(), *options, str(source.absolute()), "-lm"], built, str(source))
        key = hashlib.sha256(built.read_bytes()).hexdigest()[:16]
        return built.replace(Path(folder).parent / f"{key}-{built.name}")


def _cached(command: list[str], name: str) -> Path:
    digest = hashlib.sha256(repr(command).encode())
    for path in sorted([*CORE.iterdir(), *BOARD.iterdir()]):
        digest.update(path.read_bytes())
    with _scratch() as folder:  # another flight may be building the same file
        path = Path(folder).parent / f"{digest.hexdigest()[:16]}-{name}"
        if not path.exists():
            announce_compiling()
            _run(command, Path(folder) / name, "the flight core")
            (Path(folder) / name).replace(path)
    return path


def _scratch() -> tempfile.TemporaryDirectory[str]:
    home = cache_home() / "c"
    try:
        home.mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryDirectory(dir=home)
    except OSError as error:
        raise InputError(
            f"{home}: cannot be written: {error.strerror}; set ROTORLOOP_CACHE"
        ) from None


def _run(command: Sequence[str], output: Path, what: str) -> None:
    try:
        result = subprocess.run(
            [*command, "-o", str(output)], capture_output=True, text=True, errors="replace"
        )
    except OSError as error:
        raise InputError(f"the C compiler {command[0]} cannot be run: {error.strerror}") from None
    if result.returncode or not output.exists():
        raise InputError(f"{what}: does not compile:\n{(result.stdout + result.stderr).strip()}")
