"""Finds the C and C++ compilers, runs them, and caches the results."""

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
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from rotorloop.controller.firmware.usart import Usart
from rotorloop.kernels.cache import cache_home
from rotorloop.kernels.jit import announce_compiling
from rotorloop.scenario.errors import InputError

CORE, BOARD, OUTER, USER = (Path(__file__).parent / n for n in ("core", "board", "outer", "user"))

# With no fused multiply-add, every target rounds each operation the same way.
PORTABLE = ["-O2", "-ffp-contract=off", "-fno-math-errno", "-fno-strict-aliasing"]
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wdouble-promotion", "-Werror", *PORTABLE]
BARE_METAL = ["-ffreestanding", "-nostdlib", "-ffunction-sections", "-Wl,--gc-sections"]
GCC_CORTEX_M4 = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
ZIG_CORTEX_M4 = ["-target", "thumb-freestanding-eabihf", "-mcpu=cortex_m4+vfp4d16sp"]
# zig has no C library for a bare processor. A static musl needs Linux only for what we leave out.
_ZIG_WITH_MUSL = ["-target", "thumb-linux-musleabihf", ZIG_CORTEX_M4[-1]]
_GCC_LIBRARIES = ["-nostartfiles", "--specs=nano.specs", "--specs=nosys.specs", "-lm"]
_ZIG = [sys.executable, "-P", "-m", "ziglang", "cc"]
_ARM_GCC = ["arm-none-eabi-gcc"]
_MAX_OUTPUT_LINES = 60  # of a compiler's errors

INSTALL_EXTRA = "install rotorloop with its firmware extra: pip install -e '.[firmware]'"
NO_DECLARATION = 'must #include "rotorloop.h" and declare RL_CONTROLLER(its state\'s type);'
NO_ENTRY = "must define either rl_law or rl_control, with the arguments that rotorloop.h gives"


def host_compiler() -> list[str]:
    """Return the C compiler for this machine: $CC, or else cc, or else zig."""
    if compiler := _from_environment("CC") or _installed("cc") or _zig():
        return compiler
    raise InputError(f"no C compiler was found; set CC, or {INSTALL_EXTRA}")


def host_cpp_compiler() -> list[str]:
    """Return the C++ compiler for this machine: $CXX, or else c++, or else zig."""
    if compiler := _from_environment("CXX") or _installed("c++") or for_cpp(_zig()):
        return compiler
    raise InputError(f"no C++ compiler was found; set CXX, or {INSTALL_EXTRA}")


def cross_compiler(with_libraries: bool = False) -> list[str]:
    """Return the compiler command for a Cortex-M4: $ARM_CC, or else zig, or else Arm's gcc."""
    if not (compiler := _from_environment("ARM_CC") or _zig() or _installed(*_ARM_GCC)):
        raise InputError(f"no compiler for Arm was found; set ARM_CC, or {INSTALL_EXTRA}")
    if _is_zig(compiler):
        return compiler + (_ZIG_WITH_MUSL if with_libraries else ZIG_CORTEX_M4)
    return compiler + GCC_CORTEX_M4


def default_compilers() -> tuple[list[str], list[str]]:
    """Return the C compilers for this machine and for Arm, as if $CC and $ARM_CC were not set."""
    return _installed("cc") or _zig() or ["cc"], _zig() or _ARM_GCC


def for_cpp(compiler: list[str]) -> list[str]:
    """Return the C++ form of a command for zig or for Arm's gcc."""
    return [
        "c++" if word == "cc" else word.removesuffix("gcc") + "g++" if word[-3:] == "gcc" else word
        for word in compiler
    ]


def board_options(usart: Usart) -> list[str]:
    """Return the options for every image."""
    defines = (f"-DRL_{name}={value}" for name, value in usart.defines.items())
    return [*defines, f"-I{CORE}", "-ffunction-sections", "-Wl,--gc-sections"]


def build_native() -> Path:
    """Build the core as a shared library for this machine, and return its path."""
    sources = map(str, sorted(CORE.rglob("*.c")))
    return _build_cached(
        [*host_compiler(), *STRICT, "-shared", "-fPIC", f"-I{CORE}", *sources, "-lm"], "core.so"
    )


def build_image(usart: Usart) -> Path:
    """Build the built-in core's ELF file for an STM32F405, and return its path."""
    sources = map(str, sorted([*CORE.rglob("*.c"), *BOARD.glob("*.c")]))
    options = [*board_options(usart), "-T", str(BOARD / "stm32f405.ld"), "-Wl,-e,rl_reset"]
    return _build_cached(
        [*cross_compiler(), *STRICT, *BARE_METAL, *options, *sources], "rotorloop.elf"
    )


def build_helper(source: Path) -> Path:
    """Build one of rotorloop's own C files as a shared library, and return its path."""
    command = [*host_compiler(), "-O2", "-shared", "-fPIC", str(source)]
    return _build_cached(command, f"{source.stem}.so", [source])


def link_with_libraries(options: list[str], folder: Path, problem: str, cpp: bool) -> Path:
    """Link an image from the files in `folder`, with the C library and perhaps the C++ one."""
    compiler = cross_compiler(with_libraries=True)
    libraries = ["-static", "-lm"] if _is_zig(compiler) else _GCC_LIBRARIES
    if cpp:
        libraries = ["-lstdc++", *libraries]
    inputs = sorted(folder.iterdir())
    with announcing_first_use([*compiler, *libraries]):
        return _build_cached([*compiler, *options, *libraries], "user.elf", inputs, problem, folder)


@contextlib.contextmanager
def announcing_first_use(command: list[str]) -> Iterator[None]:
    """Announce a wait if `command` is zig's and has never linked: it then builds its libraries."""
    marker = _build_folder() / hashlib.sha256(repr(command).encode()).hexdigest()[:16]
    if _is_zig(command) and not marker.exists():
        announce_compiling()
    yield
    marker.touch()


def run_compiler(
    command: Sequence[str], output: Path, problem: str, folder: Path | None = None
) -> None:
    """Run `command` in `folder`. Raises `InputError` with `problem` and the compiler's words."""
    program = command[0] if os.sep not in command[0] else str(Path(command[0]).absolute())
    try:
        result = subprocess.run(
            [program, *command[1:], "-o", str(output.absolute())],
            capture_output=True,
            text=True,
            errors="replace",
            cwd=folder,
        )
    except OSError as error:
        raise InputError(f"the C compiler {command[0]} cannot be run: {error.strerror}") from None
    if result.returncode or not output.exists():
        lines = (result.stdout + result.stderr).strip().splitlines()
        if len(lines) > _MAX_OUTPUT_LINES:  # leave out the warnings before the first error
            first = next((i for i, line in enumerate(lines) if "error" in line), 0)
            lines = [*lines[max(first - 10, 0) :][:_MAX_OUTPUT_LINES], "..."]
        raise InputError("\n".join([f"{problem}:", *lines]))


def scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """Return a temporary folder from which a built file can be moved into place atomically."""
    return tempfile.TemporaryDirectory(dir=_build_folder().absolute())


def keep(built: Path, prefix: str = "") -> Path:
    """Move a file from a scratch folder to the cache, with its checksum in its name."""
    return built.replace(_build_folder().absolute() / f"{prefix}{_checksum(built)}-{built.name}")


def _from_environment(name: str) -> list[str]:
    return shlex.split(os.environ.get(name, ""))


def _installed(program: str) -> list[str]:
    return [program] if shutil.which(program) else []


def _zig() -> list[str]:
    return _ZIG if importlib.util.find_spec("ziglang") else []


def _is_zig(compiler: list[str]) -> bool:
    return any("zig" in word for word in compiler) and bool({"cc", "c++"} & set(compiler))


def _build_cached(
    command: list[str],
    name: str,
    inputs: Iterable[Path] = (),
    problem: str = "",
    folder: Path | None = None,
) -> Path:
    """Return the file that `command` builds, from the cache if it is there and undamaged.

    `inputs` are the files that it reads besides the firmware's own. `problem` is for a user's code.
    """
    digest = hashlib.sha256(repr([command, platform.machine()]).encode())
    own = [path for home in (CORE, BOARD, OUTER, USER) for path in sorted(home.rglob("*.*"))]
    for path in [*own, *inputs]:
        digest.update(path.read_bytes())
    key = digest.hexdigest()[:16]
    for home in (cache_home() / "c", _build_folder()):
        for path in home.absolute().glob(f"{key}-*-{name}"):
            if path.name == f"{key}-{_checksum(path)}-{name}":
                return path
    if not problem:
        announce_compiling()
    with scratch_folder() as scratch:  # another flight may be building the same file
        built = Path(scratch) / name
        run_compiler(command, built, problem or "the flight core: does not compile", folder)
        return keep(built, f"{key}-")


def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]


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
