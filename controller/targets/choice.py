"""From the word after `--controller` to a controller that can be started."""

import importlib.util
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

from rotorloop.kernels.cache import cached_copy
from rotorloop.scenario.errors import InputError, suggest
from rotorloop.scenario.model import Scenario

if TYPE_CHECKING:
    from rotorloop.controller.targets.base import Target

_NAMES = ("python", "native", "cortex-m4", "serial:PORT", "external")
START_TIMEOUTS = 10  # a user's controller may take this many time-outs to start
_IMPORT = re.compile(r"^\s*(?:import|from)\s+(.*?)(?:\s+import\b.*)?$", re.MULTILINE)

_first_seen: dict[Path, int] = {}


class ControllerSpec(NamedTuple):
    """Checked and built, and small enough to send to another process."""

    label: str = "python"
    kind: Literal["python", "library", "emulator", "serial", "script", "external"] = "python"
    place: str = ""  # a file or a port
    baud: int = 0

    @property
    def is_users(self) -> bool:
        """Whether it is code that may crash or hang its process."""
        return self.kind in ("library", "script") and self.label != "native"


def choose(controller: str | os.PathLike[str]) -> ControllerSpec:
    """Raises `InputError` if it is missing, does not compile or is for another release."""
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
        port, at, baud = name.removeprefix("serial:").partition("@")
        if not port or (at and not (baud.isascii() and baud.isdigit() and int(baud) >= 1200)):
            raise InputError(
                f"--controller {name}: expected serial:PORT, or serial:PORT@BAUD from 1200 up"
            )
        return ControllerSpec(name, "serial", port, int(baud) if at else image.DEFAULT_BAUD)

    path = Path(name)
    if not os.path.isfile(name):  # noqa: PTH113  (never raises)
        way_out = "" if "." in name or "/" in name else f"; {suggest(name, _NAMES)}"
        raise InputError(f"--controller {name}: no such file{way_out}")
    if path.suffix == ".py":
        from rotorloop.controller.targets.script import compile_script

        compile_script(path)
        return ControllerSpec(name, "script", str(path.absolute()))

    from rotorloop.controller.targets.library import open_library

    built = toolchain.build_users(path) if path.suffix == ".c" else _unseen(path.absolute())
    open_library(built, name)
    return ControllerSpec(name, "library", str(built))


def sources_of(choice: ControllerSpec) -> list[Path]:
    """The files whose change makes it another controller."""
    if choice.kind != "script":
        return [Path(choice.place)] if choice.kind in ("library", "emulator") else []
    files, folder = [Path(choice.place)], Path(choice.place).parent
    for file in files:  # it grows by the neighbours that each one names
        for word in sorted(
            set(re.findall(r"\w+", " ".join(_IMPORT.findall(file.read_text("latin-1")))))
        ):
            found = [*folder.glob(f"{word}.py"), *sorted(folder.glob(f"{word}/**/*.py"))]
            files += [path for path in found if path not in files]
    return files


def _unseen(library: Path) -> Path:
    """A process loads a path only once, so a library that was built again since needs another."""
    content = library.read_bytes()
    same = _first_seen.setdefault(library, hash(content)) == hash(content)
    return library if same else cached_copy(library.name, content)


def start(choice: ControllerSpec, scenario: Scenario) -> "Target":
    if choice.kind == "library":
        from rotorloop.controller.targets.library import start_library

        return start_library(Path(choice.place), choice.label, scenario)
    if choice.kind == "script":
        from rotorloop.controller.targets.script import start_script

        return start_script(Path(choice.place), scenario)
    if choice.kind == "emulator":
        from rotorloop.controller.targets.emulator import Emulator

        return Emulator(Path(choice.place), scenario)
    if choice.kind == "serial":
        from rotorloop.controller.targets.serial_port import SerialBoard

        return SerialBoard(choice.place, choice.baud, scenario)
    if choice.kind == "external":
        raise InputError(
            "--controller external is a program on the bus, so it needs `rotorloop fly`"
        )

    from rotorloop.controller.targets.base import PythonCore

    return PythonCore(scenario)


def _require(module: str, name: str) -> None:
    from rotorloop.controller.firmware.toolchain import INSTALL_EXTRA

    if not importlib.util.find_spec(module):
        raise InputError(f"--controller {name}: needs the {module} package; {INSTALL_EXTRA}")
