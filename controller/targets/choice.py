"""Resolves the value of `--controller`, and starts the controller that it names."""

import importlib.util
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from rotorloop.scenario.errors import InputError, suggest
from rotorloop.scenario.model import Scenario

if TYPE_CHECKING:
    from rotorloop.controller.targets.base import Target
    from rotorloop.controller.targets.parameters import Accepted

_BUILT_IN_NAMES = ("python", "native", "cortex-m4", "serial:PORT", "external")
START_TIMEOUTS = 10  # a user's controller may take this many time-outs to start, and to finish
_MIN_BAUD, _MAX_BAUD = 1200, 100_000_000
_IMPORT = re.compile(r"^\s*(?:import|from)\s+(.*?)(?:\s+import\b.*)?$", re.MULTILINE)


class ControllerSpec(NamedTuple):
    """A controller that is checked and built, in a form that can be sent to another process."""

    label: str = "python"  # as the user wrote it
    kind: Literal["python", "library", "emulator", "serial", "script", "object", "external"] = (
        "python"
    )
    location: str = ""  # a file or a serial port
    baud: int = 0
    c_source: str = ""  # the user's C file that the library was built from
    code: Any = None  # a class, an instance or a function; it reaches other processes by a fork

    @property
    def is_user_code(self) -> bool:
        """Whether this is a user's code, which may crash or hang its process."""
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

    from rotorloop.controller.firmware import image, toolchain

    if name == "native":
        return ControllerSpec(name, "library", str(toolchain.build_native()))
    if name == "cortex-m4":
        _require("unicorn", name)
        return ControllerSpec(name, "emulator", str(toolchain.build_image(image.DEFAULT_BAUD)))
    if name.startswith("serial:"):
        _require("serial", name)
        port, has_baud, digits = name.removeprefix("serial:").partition("@")
        baud = image.DEFAULT_BAUD
        if has_baud:
            baud = int(digits) if re.fullmatch("[0-9]{1,9}", digits) else 0
        if not (port and _MIN_BAUD <= baud <= _MAX_BAUD):
            raise InputError(
                f"--controller {name:.200}: expected serial:PORT, or serial:PORT@BAUD with a baud "
                f"rate from {_MIN_BAUD} to {_MAX_BAUD}, such as @921600"
            )
        return ControllerSpec(name, "serial", port, baud)

    path = Path(name)
    if not os.path.isfile(name):  # noqa: PTH113  (unlike Path.is_file, it never raises)
        hint = "" if "." in name or "/" in name else f"; {suggest(name, _BUILT_IN_NAMES)}"
        raise InputError(f"--controller {name}: no such file{hint}")
    if path.suffix == ".py":
        from rotorloop.controller.targets.python.script import compile_script

        compile_script(path)
        return ControllerSpec(name, "script", str(path.absolute()))

    from rotorloop.controller.targets.library import check_library

    c_source = str(path.absolute()) if path.suffix == ".c" else ""
    built = toolchain.build_user_library(path) if c_source else path
    check_library(built, name)
    return ControllerSpec(name, "library", str(built.absolute()), c_source=c_source)


def sources_of(spec: ControllerSpec) -> list[Path]:
    """Return the files that define the controller: if one changes, it is another controller."""
    if spec.kind != "script":
        return [Path(spec.location)] if spec.kind in ("library", "emulator") else []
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
    return spec.is_user_code and b"rl_law\0" in Path(spec.location).read_bytes()


def inspect_python(spec: ControllerSpec) -> "Accepted":
    """Return the parameters that a Python controller takes. A file is run to find them."""
    from rotorloop.controller.targets.python import keywords, objects, script

    if spec.kind == "script":
        return script.inspect_script(Path(spec.location))
    if objects.class_of(spec.code):
        return keywords.Keywords(spec.code, is_step=False).accepted
    return keywords.Keywords(objects.step_of(spec.code), is_step=True).accepted


def start(spec: ControllerSpec, scenario: Scenario) -> "Target":
    """Start the controller in this process, for one flight of `scenario`."""
    if spec.kind == "library":
        from rotorloop.controller.targets.library import start_library

        return start_library(Path(spec.location), spec.label, scenario)
    if spec.kind == "script":
        from rotorloop.controller.targets.python.script import start_script

        return start_script(Path(spec.location), scenario)
    if spec.kind == "object":
        from rotorloop.controller.targets.python.targets import start_object

        return start_object(spec.code, scenario)
    if spec.kind == "emulator":
        from rotorloop.controller.targets.emulator import Emulator

        return Emulator(Path(spec.location), scenario)
    if spec.kind == "serial":
        from rotorloop.controller.targets.serial_port import SerialBoard

        return SerialBoard(spec.location, spec.baud, scenario)
    if spec.kind == "external":
        raise InputError(
            "--controller external is a program on the bus, so it needs `rotorloop fly`"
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
