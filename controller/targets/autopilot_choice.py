"""Recognises `px4[:PATH]` and `ardupilot[:PATH]`, and finds the program that PATH names."""

import importlib.util
import os
from pathlib import Path

from rotorloop.scenario.errors import InputError

# Where each one's program lies, from the top of its sources.
_PROGRAMS = {
    "px4": Path("build/px4_sitl_default/bin/px4"),
    "ardupilot": Path("build/sitl/bin/arducopter"),
}
AUTOPILOTS = tuple(_PROGRAMS)


def autopilot_in(controller: object) -> str | None:
    """Return the name of the autopilot that a value of `--controller` chooses, if any."""
    name = controller.partition(":")[0] if isinstance(controller, str) else None
    return name if name in AUTOPILOTS else None


def check_not_autopilot(text: str) -> None:
    """Raise `InputError` if a value of `--controller` seems to be meant for an autopilot."""
    prefix, _, path = text.rpartition(":")
    for name, program in _PROGRAMS.items():
        is_named = prefix.lower() in (name, program.name)
        if is_named or os.path.isfile(Path(path) / program):  # noqa: PTH113  (never raises)
            raise InputError(f"--controller {text}: for that autopilot, write {name}:{path}")


def find_program(label: str) -> str:
    """Return the absolute path of the program, or "" if the user starts it."""
    name, has_path, text = label.partition(":")
    if not importlib.util.find_spec("pymavlink"):
        raise InputError(f"{name} needs pymavlink; install it with: pip install -e '.[autopilots]'")
    if not has_path:
        return ""
    path, parts = Path(os.path.expanduser(text)), _PROGRAMS[name].parts  # noqa: PTH111  (never raises)
    for candidate in [path, *(path.joinpath(*parts[i:]) for i in range(len(parts)))]:
        if text and os.path.isfile(candidate):  # noqa: PTH113  (never raises)
            if not os.access(candidate, os.X_OK):
                raise InputError(f"--controller {label}: {candidate} is not a program")
            return str(candidate.resolve())
    raise InputError(
        f"--controller {label}: there is no such program; build it for software in the loop, and "
        f"give the path of {_PROGRAMS[name]}, or of a folder on the way to it"
    )
