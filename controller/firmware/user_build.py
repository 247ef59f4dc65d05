"""Builds a user's C and C++, as a shared library for this machine or as a Cortex-M4 image.

The sources are compiled each time, because they may include files that a cache would not know of.
"""

import os
import re
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from rotorloop.controller.firmware import missing, toolchain
from rotorloop.controller.firmware.debug_info import demangle
from rotorloop.controller.firmware.image import (
    FLASH_SIZE,
    RAM_SIZE,
    Symbol,
    open_elf,
    read_image,
    read_symbols,
)
from rotorloop.controller.firmware.sources import (
    CPP_SUFFIXES,
    FLAGS_FILE,
    Sources,
    find_sources,
    is_source,
)
from rotorloop.controller.firmware.toolchain import BOARD, CORE, OUTER, USER
from rotorloop.controller.firmware.usart import Usart
from rotorloop.scenario.errors import InputError, InputWarning

_DEFAULT_STACK_SIZE = 16 * 1024  # bytes
_MIN_STACK_SIZE = 1024  # rotorloop's own code needs most of this

# zig's own defaults would differ from gcc's: it defines NDEBUG, and keeps frame pointers.
_COMMON = [
    *toolchain.PORTABLE, "-ffunction-sections", "-fdata-sections", "-UNDEBUG",
    "-fomit-frame-pointer", "-fno-sanitize=undefined",
]  # fmt: skip
# A mistake must stay in the image, where the emulator can name it, and not be optimised away.
_FOR_CHIP = [
    "-gdwarf-4", "-g1", "-fno-stack-protector", "-fno-delete-null-pointer-checks",
    "-fno-finite-loops", "-U_FORTIFY_SOURCE", "-fno-unwind-tables",
    *(f"-fno-builtin-{name}" for name in ("malloc", "calloc", "printf", "fprintf", "fputs")),
]  # fmt: skip
_CPP_FOR_CHIP = ["-fno-exceptions", "-fno-rtti", "-fno-threadsafe-statics"]
_STREAM_OBJECTS = re.compile(r"undefined .*\bstd::.*(cout|cerr|clog|stream|ios_base)")
_OVERFLOW = re.compile(r"region .(FLASH|RAM).:? overflowed by (\d+) bytes")


def build_library(sources: Sources) -> Path:
    """Build a shared library, and return its path. Raises `InputError`."""
    compiler = toolchain.host_compiler()
    cpp_compiler = toolchain.host_cpp_compiler() if sources.has_cpp else compiler
    with toolchain.scratch_folder() as name:
        folder = Path(name)
        # As in 0.1.0, a single C file gets a header beside it, and any function of this process.
        is_strict = sources.has_cpp or sources.files != [sources.path]
        options = ["-fPIC", "-g1", *(_current_header(sources) if is_strict else [])]
        objects = _compile(sources, folder, compiler, cpp_compiler, options)
        command = [*cpp_compiler, "-shared", *map(str, objects), "-lm"]
        if sys.platform == "linux":
            # Else a user's function named `step` or `error` would bind to the C library's.
            (folder / "exports").write_text("{ global: rl_*; local: *; };")
            command += [f"-Wl,--version-script={folder / 'exports'}", "-Wl,--gc-sections"]
            command += ["-Wl,-z,defs"] if is_strict else []
        built = folder / "controller.so"
        with toolchain.announcing_first_use(cpp_compiler):
            toolchain.run_compiler(command, built, f"{sources.label}: does not link")
        return toolchain.keep(built)


def build_any_image(path: str | None, label: str, usart: Usart) -> tuple[Path, Sources | None]:
    """Build the image of the sources at `path`, or of the built-in core for None.

    Warns of calls that would stop the processor. Raises `InputError`.
    """
    if path is None:
        return toolchain.build_image(usart), None
    path = os.path.expanduser(path)  # noqa: PTH111  (a shell leaves the ~ after a colon)
    if not os.path.exists(path):  # noqa: PTH110  (never raises)
        raise InputError(f"--controller {label}: no such file or folder")
    if not is_source(Path(path)):
        raise InputError(f"--controller {label}: a microcontroller needs C or C++ source files")
    sources = find_sources(Path(path), label)
    elf = _build_image(sources, usart)
    for warning in missing.find_calls(read_image(elf)):
        warnings.warn(f"{label}: {warning}", InputWarning, stacklevel=2)
    return elf, sources


def _build_image(sources: Sources, usart: Usart) -> Path:
    """Build the ELF file for an STM32F405, and return its path. Raises `InputError`."""
    compiler = toolchain.cross_compiler(with_libraries=True)
    cpp_compiler = toolchain.for_cpp(compiler)
    with toolchain.scratch_folder() as name:
        folder = Path(name)
        for_c, for_cpp = [*compiler, *_FOR_CHIP], [*cpp_compiler, *_FOR_CHIP, *_CPP_FOR_CHIP]
        objects = _compile(sources, folder, for_c, for_cpp, _current_header(sources))
        symbols = [read_symbols(open_elf(path.read_bytes())) for path in objects]
        defined = {symbol.name for table in symbols for symbol in table if symbol.is_defined}
        stack_size = _stack_size(sources)
        script = (BOARD / "stm32f405.ld").read_text().replace("= 3K;", f"= {stack_size};")
        (folder / "image.ld").write_text(script)
        (folder / "missing.h").write_text("".join(f"MISSING({name})\n" for name in missing.NAMES))
        options = [
            *toolchain.STRICT, *toolchain.board_options(usart), *_own_sources(defined, sources),
            f"-I{OUTER}", f"-I{BOARD}", "-I.", "-fdata-sections", "-fomit-frame-pointer",
            "-T", "image.ld", "-Wl,-e,rl_reset", *(path.name for path in objects),
        ]  # fmt: skip
        problem = f"{sources.label}: does not link"
        try:
            try:
                return toolchain.link_with_libraries(options, folder, problem, cpp=False)
            except InputError as error:
                # The C++ library takes minutes to build, and header-only code needs none of it.
                if not re.search("undefined .*std::", str(error)) or _uses_streams(error):
                    raise
                return toolchain.link_with_libraries(options, folder, problem, cpp=True)
        except InputError as error:
            if overflows := _OVERFLOW.findall(str(error)):
                tables = dict(zip(sources.files, symbols, strict=True))
                raise InputError(_explain_overflow(sources, overflows, tables)) from None
            if _uses_streams(error):
                raise InputError(f"{error}\nIt uses C++ streams. {missing.STREAM_ADVICE}") from None
            raise


def _uses_streams(error: InputError) -> bool:
    return bool(_STREAM_OBJECTS.search(str(error)))


def _compile(
    sources: Sources, folder: Path, for_c: list[str], for_cpp: list[str], options: list[str]
) -> list[Path]:
    """Compile each file to an object in `folder`, with one of the two commands."""

    def compile_one(number: int, file: Path) -> Path:
        is_cpp = file.suffix in CPP_SUFFIXES
        command = for_cpp if is_cpp else [*for_c, "-Werror=implicit-function-declaration"]
        # The core's folder comes last, since a user may have a types.h or a vector.h too.
        flags = [*_COMMON, *options, *sources.flags_for(file), f"-I{CORE}"]
        name = os.path.relpath(file, sources.folder)
        output = folder / f"{number}-{re.sub('[^A-Za-z0-9_]', '_', file.stem)}.user.o"
        problem = f"{sources.label}: does not compile"
        toolchain.run_compiler(
            [*command, *flags, "-c", name if name[0].isalnum() else f"./{name}"],
            output,
            problem,
            sources.folder,
        )
        return output

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(compile_one, range(len(sources.files)), sources.files))


def _current_header(sources: Sources) -> list[str]:
    """Return the options that put this release's rotorloop.h in place of any copy."""
    has_copy = any(os.path.isfile(home / "rotorloop.h") for home in sources.include_folders)  # noqa: PTH113
    return ["-include", str(CORE / "rotorloop.h")] if has_copy else []


def _own_sources(defined: set[str], sources: Sources) -> list[str]:
    """Return rotorloop's files and macros that go with the functions that the user has defined."""
    board = [BOARD / "stm32f405.c", BOARD / "frame.c", USER / "runtime.c"]
    if "rl_controller" not in defined:
        if "rl_core_step" not in defined:
            raise InputError(f"{sources.label}: {toolchain.NO_DECLARATION}")
        return list(map(str, [*board, BOARD / "server.c"]))  # an edited copy of the built-in core
    if ("rl_law" in defined) == ("rl_control" in defined):
        raise InputError(f"{sources.label}: {toolchain.NO_ENTRY}")
    if "rl_control" in defined:
        return ["-DRL_USER_CORE", *map(str, [*board, USER / "server.c"])]
    core = sorted([*CORE.rglob("*.c"), *OUTER.glob("*.c")])
    return ["-DRL_USER_LAW", *map(str, [*board, USER / "server.c", *core])]


def _stack_size(sources: Sources) -> int:
    given = [flag.partition("=")[2] for flag in sources.flags if flag.startswith("RL_STACK_SIZE")]
    text = given[-1] if given else str(_DEFAULT_STACK_SIZE)
    if not (re.fullmatch("[0-9]{1,9}", text) and _MIN_STACK_SIZE <= int(text) <= RAM_SIZE):
        raise InputError(
            f"{sources.folder / FLAGS_FILE}: RL_STACK_SIZE must be a number of bytes from "
            f"{_MIN_STACK_SIZE} to {RAM_SIZE}, not {text!r:.40}"
        )
    return int(text) // 8 * 8


def _explain_overflow(
    sources: Sources, overflows: list[tuple[str, str]], symbols: dict[Path, list[Symbol]]
) -> str:
    """Return the message for an image that is too large, with the user's largest symbols."""
    sizes = {"FLASH": ("flash", FLASH_SIZE), "RAM": ("RAM", RAM_SIZE)}
    excess = {region: int(amount) for region, amount in overflows}
    lines = [
        f"{sources.label}: does not fit the STM32F405: it needs {amount:,} bytes more than the "
        f"{sizes[region][1] // 1024} KB of {sizes[region][0]}"
        for region, amount in excess.items()
    ]
    if "RAM" in excess:
        lines[-1] += f", of which {_stack_size(sources):,} bytes are the stack"
    ranked = sorted(
        ((symbol.size, symbol.name, file.name) for file in symbols for symbol in symbols[file]),
        reverse=True,
    )
    lines.append("Your largest functions and variables, in bytes:")
    for size, name, file in ranked[:5]:
        is_state = "rl_controller_state" in name or "rl_make_state" in name or name[:6] == "bytes."
        shown = "the state of RL_CONTROLLER" if is_state else demangle(name)
        lines.append(f"{size:12,}  {shown} ({file})")
    return "\n".join(lines)
