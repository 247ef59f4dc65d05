"""Controllers in shared libraries: the C core built for this machine, and users' own."""

import contextlib
import ctypes
import mmap
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rotorloop.bus.child_process import describe_exit
from rotorloop.bus.messages import Command, Control, Sensors, Setpoint, Vehicle
from rotorloop.bus.user_messages import UserSignals
from rotorloop.controller.core.parameters import Parameters
from rotorloop.controller.core.state import State
from rotorloop.controller.core.step import Core, Demand
from rotorloop.controller.firmware.float32_copy import Float32Copy, float32_offset
from rotorloop.controller.firmware.headers import LAYOUT, VERSION
from rotorloop.controller.firmware.toolchain import NO_DECLARATION, NO_ENTRY
from rotorloop.controller.outer.answers import BadAnswer, unit_quaternion
from rotorloop.controller.outer.inner_loop import Answer, Level
from rotorloop.controller.outer.preview import preview_arrays
from rotorloop.controller.outer.schedule import LawInput
from rotorloop.controller.targets.base import (
    BuiltInCore,
    ControllerError,
    Messages,
    Target,
    UserCore,
    UserLaw,
)
from rotorloop.controller.targets.extension import Extension, vehicle_for
from rotorloop.controller.targets.loader import fresh_library
from rotorloop.controller.targets.variables import Variables
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.model import Scenario

_SETPOINT_OFFSET = float32_offset(Sensors, "setpoint")
_BATTERY_OFFSET = float32_offset(Sensors, "battery")
_CORE_MEMORY_SIZE = 2**16  # bytes; more than any RL_CORE_SIZE


def check_library(path: Path, label: str) -> None:
    """Raise `InputError` unless the shared library is a controller for this release.

    A child process loads it, so that none of its code runs in this one without a flight.
    """
    read_end, write_end = os.pipe()
    resources = contextlib.ExitStack()  # never closed, so that no destructor runs
    if not (pid := os.fork()):
        try:
            os.dup2(2, 1)  # standard output is for the summary alone
            memory = _LibraryMemory(_open_library(path, label, resources))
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
        version, _ = _declaration(library)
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


def start_library(path: Path, label: str, scenario: Scenario) -> Target:
    """Start what the library holds: the C core, a user's law or a user's whole core."""
    with contextlib.ExitStack() as resources:
        library = _open_library(path, label, resources)
        target: Target
        if not hasattr(library, "rl_controller"):
            target = NativeCore(library, scenario)
        elif hasattr(library, "rl_law"):
            target = _CLaw(library, label, scenario)
        else:
            target = _CCore(library, label, scenario)
        target.resources.push(resources.pop_all())
    return target


def _declaration(library: ctypes.CDLL) -> Any:
    """Return what RL_CONTROLLER declares: the header's version, and the size of the state."""
    return (ctypes.c_uint32 * 2).in_dll(library, "rl_controller")


def _function(library: ctypes.CDLL, name: str, argument_count: int) -> Any:
    """Return a function of the library that takes only pointers and returns nothing."""
    function = getattr(library, name)
    function.argtypes = [ctypes.c_void_p] * argument_count
    function.restype = None
    return function


class NativeCore(BuiltInCore):
    """The C core, built for this machine."""

    def __init__(self, library: ctypes.CDLL, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._memory = ctypes.create_string_buffer(_CORE_MEMORY_SIZE)
        self._state = Float32Copy(Core)
        self._sensors = Float32Copy(Sensors)
        self._command = Float32Copy(Command)
        parameters = Float32Copy(Parameters).copy_from(self.core.parameters)
        _function(library, "rl_core_init", 2)(self._memory, parameters.address)
        self._read_battery = _function(library, "rl_core_read_battery", 2)
        self._has_battery = bool(scenario.vehicle.battery)
        self._step = _function(library, "rl_core_step", 4)

    def step(self, sensors: Sensors, command: Command) -> None:
        sensors_address = self._sensors.copy_from(sensors).address
        if self._has_battery:
            self._read_battery(self._memory, sensors_address + _BATTERY_OFFSET)
        self._step(
            self._memory, sensors_address, sensors_address + _SETPOINT_OFFSET, self._command.address
        )
        self._command.copy_to(command)
        command.t = sensors.t  # in full precision

    def fill_telemetry(self, sensors: Sensors, control: Control) -> bool:
        ctypes.memmove(self._state.address, self._memory, len(self._state.memory))
        self._state.copy_to(self.core)
        return super().fill_telemetry(sensors, control)


class _LibraryMemory:
    """The `Memory` of a library in this process."""

    pointer = "P"

    def __init__(self, library: ctypes.CDLL) -> None:
        self._library = library
        self.objects: list[range] = []

    def read_objects(self, path: Path) -> None:
        """Fill in `objects`, if the library is an ELF file with its symbols."""
        from rotorloop.controller.firmware.image import objects_of, open_elf, read_symbols

        if (content := path.read_bytes()).startswith(b"\x7fELF"):
            symbols = read_symbols(open_elf(content))
            for symbol in symbols:
                if symbol.name == "rl_controller":
                    self.objects = objects_of(symbols, self.find(symbol.name) - symbol.address)

    def find(self, symbol: str) -> int:
        found = hasattr(self._library, symbol)
        return ctypes.addressof(ctypes.c_char.in_dll(self._library, symbol)) if found else 0

    def read(self, address: int, size: int) -> bytes:
        return ctypes.string_at(address, size)

    def read_text(self, address: int) -> bytes:
        return ctypes.string_at(address)

    def write(self, address: int, content: bytes) -> None:
        ctypes.memmove(address, content, len(content))


class _UserFunction:
    """A user's C function of (self, vehicle, input, setpoint, output), with its state."""

    def __init__(self, library: ctypes.CDLL, name: str, label: str, scenario: Scenario) -> None:
        self._function = _function(library, name, 5)
        if hasattr(library, "rl_controller_state"):
            library.rl_controller_state.restype = ctypes.c_void_p
            self._user_state = library.rl_controller_state()
        else:  # it was built for 0.1.0. Whole pages suit any alignment.
            pages = mmap.mmap(-1, _declaration(library)[1] + 1, mmap.MAP_PRIVATE)
            self._user_state = ctypes.byref(ctypes.c_char.from_buffer(pages))
        self._vehicle = Float32Copy(Vehicle).copy_from(vehicle_for(scenario, name == "rl_law"))
        memory = _LibraryMemory(library)
        self.extension = Extension(memory, label, scenario)
        self.variables = Variables(memory, label)
        self.variables.set_parameters(scenario.controller.parameters)

    def log_signals(self, t: float, tick: int, outbox: Messages) -> None:
        if signals := self.variables.signals():
            outbox.append(("user", UserSignals(t=t, tick=tick, signals=signals)))

    def __call__(self, input_address: int, setpoint_address: int, output: Float32Copy) -> None:
        self._function(
            self._user_state, self._vehicle.address, input_address, setpoint_address, output.address
        )


class _CLaw(UserLaw):
    """A user's `rl_law`."""

    def __init__(self, library: ctypes.CDLL, label: str, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._call = _UserFunction(library, "rl_law", label, scenario)
        self.parameters = self._call.variables.parameters()
        self._label = label
        self._state = Float32Copy(State)
        self._setpoint = Float32Copy(Setpoint)
        self._demand = Float32Copy(Demand)

    def tune(self, t: float, changes: Mapping[str, Any]) -> None:
        self._call.variables.set_parameters(changes)

    def law(self, sample: LawInput, answer: Answer) -> None:
        extension = self._call.extension
        extension.write_time(sample.t, sample.tick)
        if extension.preview_size and (preview := sample.preview):
            extension.write_preview(preview)
        state = self._state.copy_from(sample.state)
        setpoint = self._setpoint.copy_from(sample.setpoint)
        self._call(state.address, setpoint.address, self._demand)
        self._demand.copy_to(demand := Demand())
        answer.thrust, answer.vector = demand.thrust, demand.moment
        extension.read_output(answer)
        self._call.log_signals(sample.t, sample.tick, self.outbox)
        if answer.level == Level.ATTITUDE:
            try:
                answer.attitude = unit_quaternion(list(answer.attitude))
            except BadAnswer as expected:
                raise ControllerError(f"{self._label}: rl_law must return {expected}") from None


class _CCore(UserCore):
    """A user's `rl_control`."""

    def __init__(self, library: ctypes.CDLL, label: str, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._call = _UserFunction(library, "rl_control", label, scenario)
        self.parameters = self._call.variables.parameters()
        self._sensors, self._command = Float32Copy(Sensors), Float32Copy(Command)

    def tune(self, t: float, changes: Mapping[str, Any]) -> None:
        self._call.variables.set_parameters(changes)

    def control(self, sensors: Sensors, samples: Sequence[Sensors], command: Command) -> None:
        extension = self._call.extension
        extension.write_time(sensors.t, sensors.tick)
        if extension.preview_size and self.preview:
            extension.write_preview(preview_arrays(self.preview))
        sensors_address = self._sensors.copy_from(sensors).address
        extension.write_battery(self._sensors.memory[_BATTERY_OFFSET:])
        self._call(
            sensors_address, sensors_address + _SETPOINT_OFFSET, self._command.copy_from(command)
        )
        self._command.copy_to(command)
        self._call.log_signals(sensors.t, sensors.tick, self.outbox)
