"""Resolves the value of `--controller`, and starts the controller that it names."""

import importlib.util
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from rotorloop.controller.firmware.sources import Sources, find_sources, is_source
from rotorloop.controller.firmware.usart import DEFAULT_BAUD, Usart
from rotorloop.controller.targets.autopilot_choice import (
    AUTOPILOTS,
    autopilot_in,
    check_not_autopilot,
    find_program,
)
from rotorloop.scenario.errors import InputError, suggest
from rotorloop.scenario.model import Scenario

if TYPE_CHECKING:
    from rotorloop.controller.targets.base import Target
    from rotorloop.controller.targets.parameters import Accepted

CHIP_PREFIX = "cortex-m4:"
_BUILT_IN_NAMES = (
    "python",
    "native",
    "cortex-m4",
    "cortex-m4:PATH",
    "serial:PORT",
    "external",
    *AUTOPILOTS,
)
START_TIMEOUTS = 10  # a user's controller may take this many time-outs to start, and to finish
_MIN_BAUD, _MAX_BAUD = 1200, 100_000_000
_IMPORT = re.compile(r"^\s*(?:import|from)\s+(.*?)(?:\s+import\b.*)?$", re.MULTILINE)


class ControllerSpec(NamedTuple):
    """A controller that is checked and built, in a form that can be sent to another process."""

    label: str = "python"  # as the user wrote it
    kind: Literal[
        "python", "library", "emulator", "serial", "script", "object", "external", "autopilot"
    ] = "python"
    location: str = ""  # a file or a serial port
    baud: int = 0
    sources: Sources | None = None  # the user's C and C++ that the file was built from
    code: Any = None  # a class, an instance or a function; it reaches other processes by a fork

    @property
    def autopilot(self) -> str:
        """The autopilot's name, or "" for another kind of controller."""
        return self.label.partition(":")[0] if self.kind == "autopilot" else ""

    @property
    def is_user_code(self) -> bool:
        """Whether this is a user's code that may crash or hang the process that runs it."""
        return self.kind in ("library", "script", "object") and self.label != "native"


def choose(controller: object) -> ControllerSpec:
    """Return the spec for a value of `--controller` or a Python object, and build it if necessary.

    Raises `InputError` if it is missing, does not compile or is for another release.
    """
    if not isinstance(controller, str | os.PathLike):
        from rotorloop.controller.targets.python.objects import is_law_object, label_of

        is_law_object(controller)
        return ControllerSpec(label_of(controller), "object", code=controller)
    name = os.fspath(controller)
    if name == "python":
        return ControllerSpec()
    if name == "external":
        return ControllerSpec(name, "external")
    if autopilot_in(controller):
        return ControllerSpec(name, "autopilot", find_program(name))

    from rotorloop.controller.firmware import toolchain

    if name == "native":
        return ControllerSpec(name, "library", str(toolchain.build_native()))
    if name == "cortex-m4" or name.startswith(CHIP_PREFIX):
        _require("unicorn", name)
        return _choose_emulated(name)
    if name.startswith("serial:"):
        _require("serial", name)
        port, has_baud, digits = name.removeprefix("serial:").partition("@")
        baud = DEFAULT_BAUD
        if has_baud:
            baud = int(digits) if re.fullmatch("[0-9]{1,9}", digits) else 0
        if not (port and _MIN_BAUD <= baud <= _MAX_BAUD):
            raise InputError(
                f"--controller {name:.200}: expected serial:PORT, or serial:PORT@BAUD with a baud "
                f"rate from {_MIN_BAUD} to {_MAX_BAUD}, such as @921600"
            )
        return ControllerSpec(name, "serial", port, baud)

    check_not_autopilot(name)
    path = Path(name)
    if not (os.path.isfile(name) or os.path.isdir(name)):  # noqa: PTH112, PTH113  (never raise)
        hint = "" if "." in name or "/" in name else f"; {suggest(name, _BUILT_IN_NAMES)}"
        raise InputError(f"--controller {name}: no such file{hint}")
    if path.suffix == ".py" and path.is_file():
        from rotorloop.controller.targets.python.script import compile_script

        compile_script(path)
        return ControllerSpec(name, "script", str(path.absolute()))

    from rotorloop.controller.firmware.user_build import build_library
    from rotorloop.controller.targets.c.library import check_library

    sources = find_sources(path, name) if is_source(path) else None
    built = build_library(sources) if sources else path
    check_library(built, name)
    return ControllerSpec(name, "library", str(built.absolute()), sources=sources)


def _choose_emulated(name: str) -> ControllerSpec:
    from rotorloop.controller.firmware.user_build import build_any_image
    from rotorloop.controller.targets.chip.counter import build_hooks

    path = name.removeprefix(CHIP_PREFIX) if name.startswith(CHIP_PREFIX) else None
    elf, sources = build_any_image(path, name, Usart())
    build_hooks()  # so that no node has to
    return ControllerSpec(name, "emulator", str(elf), sources=sources)


def absolute_label(spec: ControllerSpec) -> str:
    """Return the value of `--controller` that names the same controller from any folder."""
    if spec.kind == "emulator" and spec.sources:
        return CHIP_PREFIX + str(Path(spec.label.removeprefix(CHIP_PREFIX)).expanduser().absolute())
    if spec.autopilot and spec.location:
        return f"{spec.autopilot}:{spec.location}"
    is_file = spec.is_user_code and spec.kind != "object"
    return str(Path(spec.label).absolute()) if is_file else spec.label


def defines(spec: ControllerSpec, symbol: str) -> bool:
    """Whether a controller in C has one of rotorloop.h's functions or variables."""
    if spec.kind == "emulator":
        from rotorloop.controller.firmware.image import read_image

        return symbol in read_image(Path(spec.location)).addresses
    return spec.kind == "library" and f"{symbol}\0".encode() in Path(spec.location).read_bytes()


def sources_of(spec: ControllerSpec) -> list[Path]:
    """Return the files that define the controller: if one changes, it is another controller."""
    if spec.kind != "script":
        return [Path(spec.location)] if spec.location and spec.kind != "serial" else []
    script = Path(spec.location)
    folder = script.parent
    files = [script]
    for file in files:  # the list grows by the modules in `folder` that each file imports
        imports = " ".join(_IMPORT.findall(file.read_text("latin-1")))
        for module in sorted(set(re.findall(r"\w+", imports))):
            found = [*folder.glob(f"{module}.py"), *sorted(folder.glob(f"{module}/**/*.py"))]
            files += [path for path in found if path not in files]
    return files


def is_law(spec: ControllerSpec) -> bool:
    """Whether this is a user's control law, as far as can be told without running it."""
    if spec.kind == "object":
        from rotorloop.controller.targets.python.objects import is_law_object

        return is_law_object(spec.code)
    if spec.kind == "script":
        from rotorloop.controller.targets.python.script import defines_core

        return not defines_core(Path(spec.location))
    return defines(spec, "rl_law")


def inspect_python(spec: ControllerSpec) -> "Accepted":
    """Return the parameters that a Python controller takes. A file is run to find them."""
    from rotorloop.controller.targets.python import keywords, objects, script

    if spec.kind == "script":
        return script.inspect_script(Path(spec.location))
    if objects.class_of(spec.code):
        return keywords.Keywords(spec.code, is_step=False).accepted
    return keywords.Keywords(objects.step_of(spec.code), is_step=True).accepted


def start(spec: ControllerSpec, scenario: Scenario, realtime: bool = False) -> "Target":
    """Start the controller in this process, for one flight of `scenario`."""
    if spec.kind == "library":
        from rotorloop.controller.targets.c.library import start_library

        return start_library(Path(spec.location), spec.label, scenario)
    if spec.kind == "script":
        from rotorloop.controller.targets.python.script import start_script

        return start_script(Path(spec.location), scenario)
    if spec.kind == "object":
        from rotorloop.controller.targets.python.targets import start_object

        return start_object(spec.code, scenario)
    if spec.kind == "emulator":
        from rotorloop.controller.targets.chip.emulator import Emulator

        return Emulator(Path(spec.location), spec.label, scenario)
    if spec.kind == "serial":
        from rotorloop.controller.targets.chip.serial_link import start_board

        return start_board(spec.location, spec.baud, scenario, realtime)
    if spec.kind == "external":
        raise InputError(
            "--controller external is a program on the bus, so it needs `rotorloop fly`"
        )
    if spec.autopilot:
        raise InputError(
            f"--controller {spec.label}: an autopilot needs a warm-up and a ground station, so it "
            "cannot run on a log; fly it with `rotorloop sim`"
        )

    from rotorloop.controller.targets.base import PythonCore

    return PythonCore(scenario)


def describe_slow_finish(label: str, timeout: float) -> str:
    """Return the warning for a controller that is killed because it takes too long to finish."""
    return (
        f"{label} was killed {timeout:g} s after the flight, so its own output may be incomplete; "
        "it hangs, or needs a longer --timeout"
    )


def _require(module: str, name: str) -> None:
    """Raise `InputError` unless `module`, which the controller `name` needs, is installed."""
    from rotorloop.controller.firmware.toolchain import INSTALL_EXTRA

    if not importlib.util.find_spec(module):
        raise InputError(f"--controller {name}: needs the {module} package; {INSTALL_EXTRA}")
