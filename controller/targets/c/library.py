"""Controllers in shared libraries: the C core built for this machine, and users' own."""

import contextlib
import ctypes
import functools
import os
from pathlib import Path

from rotorloop.bus.child_process import describe_exit
from rotorloop.bus.messages import Command, Sensors, Setpoint, Vehicle
from rotorloop.controller.core.state import State
from rotorloop.controller.core.step import Demand
from rotorloop.controller.firmware.float32_copy import Float32Copy
from rotorloop.controller.firmware.headers import LAYOUT, VERSION
from rotorloop.controller.firmware.toolchain import NO_DECLARATION, NO_ENTRY
from rotorloop.controller.outer.inner_loop import Answer
from rotorloop.controller.targets.base import Target
from rotorloop.controller.targets.c.calls import fill_c_law_telemetry, step_c_core, step_c_law
from rotorloop.controller.targets.c.loader import LibraryMemory, fresh_library, read_declaration
from rotorloop.controller.targets.c.native import NativeCore
from rotorloop.controller.targets.c.targets import CCore, CLaw
from rotorloop.controller.targets.c.variables import Variables
from rotorloop.controller.targets.compiled import call_step, call_telemetry
from rotorloop.kernels.jit import compiled
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.model import Scenario


def check_library(path: Path, label: str) -> None:
    """Raise `InputError` unless the shared library is a controller for this release.

    A child process loads it, so that none of its code runs in this one without a flight.
    """
    read_end, write_end = os.pipe()
    resources = contextlib.ExitStack()  # never closed, so that no destructor runs
    if not (pid := os.fork()):
        try:
            os.dup2(2, 1)  # standard output is for the summary alone
            memory = LibraryMemory(_open_library(path, label, resources))
            memory.read_objects(path)
            Variables(memory, label)  # checks the declarations
        except InputError as error:
            os.write(write_end, os.fsencode(str(error)))
        finally:
            os._exit(0)
    os.close(write_end)
    with os.fdopen(read_end, "rb") as pipe:
        problem = os.fsdecode(pipe.read())
    if status := os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]):
        problem = f"{label}: cannot be loaded: the process that loaded it {describe_exit(status)}"
    if problem:
        raise InputError(problem)


def _open_library(path: Path, label: str, resources: contextlib.ExitStack) -> ctypes.CDLL:
    """Load a shared library. Raises `InputError` unless it is a controller for this release."""
    try:
        library = resources.enter_context(fresh_library(path.absolute()))
    except OSError as error:
        raise InputError(f"{label}: cannot be loaded as a shared library: {error}") from None
    if hasattr(library, "rl_controller"):
        version, _ = read_declaration(library)
        if version != VERSION:
            raise InputError(
                f"{label}: was built for version {version} of rotorloop.h, and this is version "
                f"{VERSION}; build it again with the header that `rotorloop firmware export` writes"
            )
        if hasattr(library, "rl_law") == hasattr(library, "rl_control"):
            raise InputError(f"{label}: {NO_ENTRY}")
    elif not hasattr(library, "rl_core_layout"):
        raise InputError(f"{label}: {NO_DECLARATION}")
    elif library.rl_core_layout() % 2**32 != LAYOUT:
        raise InputError(
            f"{label}: holds a flight core from another release; export and build it again"
        )
    return library


@functools.cache
def precompile() -> None:
    """Compile or load all that a flight with a user's library needs."""
    for function in (step_c_law, fill_c_law_telemetry, step_c_core, call_step, call_telemetry):
        compiled(function)
    for kind in (Vehicle, Sensors, Command, State, Setpoint, Demand, Answer):
        Float32Copy(kind)


def start_library(path: Path, label: str, scenario: Scenario) -> Target:
    """Start what the library holds: the C core, a user's law or a user's whole core."""
    with contextlib.ExitStack() as resources:
        library = _open_library(path, label, resources)
        target: Target
        if not hasattr(library, "rl_controller"):
            target = NativeCore(library, scenario)
        elif hasattr(library, "rl_law"):
            target = CLaw(library, label, scenario)
        else:
            target = CCore(library, label, scenario)
        target.resources.push(resources.pop_all())
    return target
