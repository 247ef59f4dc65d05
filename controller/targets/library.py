"""Controllers in shared libraries: our C core built for this machine, and users' own."""

import ctypes
from pathlib import Path
from typing import Any

from rotorloop.bus.messages import Command, Control, Sensors, Setpoint, Vehicle
from rotorloop.bus.vehicle import describe_vehicle
from rotorloop.controller.core.parameters import Parameters
from rotorloop.controller.core.state import State
from rotorloop.controller.core.step import Core, Demand
from rotorloop.controller.firmware.float32_copy import Float32Copy, word_count
from rotorloop.controller.firmware.headers import LAYOUT, VERSION
from rotorloop.controller.targets.base import OurCore, Target, UsersCore, UsersLaw
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.model import Scenario

_SETPOINT = 4 * (word_count(Sensors) - word_count(Setpoint))  # it is the last field
_CORE_ROOM = 2**16  # bytes; more than any RL_CORE_SIZE


def open_library(path: Path, label: str) -> ctypes.CDLL:
    """Raises `InputError` unless it is a controller for this release."""
    try:
        library = ctypes.CDLL(str(path.absolute()))
    except OSError as error:
        raise InputError(f"{label}: cannot be loaded as a shared library: {error}") from None
    if hasattr(library, "rl_controller"):
        if (version := _declaration(library)[0]) != VERSION:
            raise InputError(
                f"{label}: was built for version {version} of rotorloop.h, and this is version "
                f"{VERSION}; build it again with the header that `rotorloop firmware export` writes"
            )
        if hasattr(library, "rl_law") == hasattr(library, "rl_control"):
            raise InputError(f"{label}: must define either rl_law or rl_control, as in rotorloop.h")
    elif not hasattr(library, "rl_core_layout"):
        raise InputError(
            f'{label}: must #include "rotorloop.h" and declare RL_CONTROLLER(its state\'s type);'
        )
    elif library.rl_core_layout() % 2**32 != LAYOUT:
        raise InputError(
            f"{label}: holds a flight core from another release; export and build it again"
        )
    return library


def start_library(path: Path, label: str, scenario: Scenario) -> Target:
    library = open_library(path, label)
    if not hasattr(library, "rl_controller"):
        return NativeCore(library, scenario)
    return _CLaw(library, scenario) if hasattr(library, "rl_law") else _CControl(library, scenario)


def _declaration(library: ctypes.CDLL) -> Any:
    return (ctypes.c_uint32 * 2).in_dll(library, "rl_controller")


def _function(library: ctypes.CDLL, name: str, arguments: int) -> Any:
    function = getattr(library, name)
    function.argtypes, function.restype = [ctypes.c_void_p] * arguments, None
    return function


class NativeCore(OurCore):
    def __init__(self, library: ctypes.CDLL, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._memory = ctypes.create_string_buffer(_CORE_ROOM)
        self._state, self._sensors, self._command = (
            Float32Copy(Core),
            Float32Copy(Sensors),
            Float32Copy(Command),
        )
        parameters = Float32Copy(Parameters).take(self.core.parameters)
        _function(library, "rl_core_init", 2)(self._memory, parameters.address)
        self._step = _function(library, "rl_core_step", 4)

    def step(self, sensors: Sensors, command: Command) -> None:
        told = self._sensors.take(sensors).address
        self._step(self._memory, told, told + _SETPOINT, self._command.address)
        self._command.give(command)
        command.t = sensors.t

    def describe(self, sensors: Sensors, control: Control) -> bool:
        ctypes.memmove(self._state.address, self._memory, len(self._state.memory))
        self._state.give(self.core)
        return super().describe(sensors, control)


class _Call:
    """A user's function of (self, vehicle, input, setpoint, output)."""

    def __init__(self, library: ctypes.CDLL, name: str, scenario: Scenario) -> None:
        self._function = _function(library, name, 5)
        self._self = (ctypes.c_longdouble * (_declaration(library)[1] // 8 + 1))()
        self._vehicle = Float32Copy(Vehicle).take(describe_vehicle(scenario))

    def __call__(self, given: int, setpoint: int, output: Float32Copy) -> None:
        self._function(self._self, self._vehicle.address, given, setpoint, output.address)


class _CLaw(UsersLaw):
    def __init__(self, library: ctypes.CDLL, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._call = _Call(library, "rl_law", scenario)
        self._state, self._setpoint, self._demand = (
            Float32Copy(State),
            Float32Copy(Setpoint),
            Float32Copy(Demand),
        )

    def law(self, demand: Demand) -> None:
        state, setpoint = (
            self._state.take(self.core.estimator.state),
            self._setpoint.take(self.core.modes.setpoint),
        )
        self._call(state.address, setpoint.address, self._demand)
        self._demand.give(demand)


class _CControl(UsersCore):
    def __init__(self, library: ctypes.CDLL, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._call = _Call(library, "rl_control", scenario)
        self._sensors, self._command = Float32Copy(Sensors), Float32Copy(Command)

    def control(self, sensors: Sensors, command: Command) -> None:
        told = self._sensors.take(sensors).address
        self._call(told, told + _SETPOINT, self._command.take(command))
        self._command.give(command)
