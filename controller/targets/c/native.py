"""The built-in core in C, built for this machine."""

import ctypes

from rotorloop.bus.messages import Command, Control, Sensors
from rotorloop.controller.build import build_parameters
from rotorloop.controller.core.parameters import Parameters
from rotorloop.controller.core.step import Core
from rotorloop.controller.firmware.float32_copy import (
    Conversion,
    Float32Copy,
    float32_offset,
    from_float32,
    link_float32,
    to_float32,
)
from rotorloop.controller.targets.base import BuiltInCore
from rotorloop.controller.targets.compiled import StepResult, compile_step
from rotorloop.controller.telemetry import fill_telemetry
from rotorloop.kernels.foreign import c_address, foreign
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Struct
from rotorloop.scenario.model import Scenario

_SETPOINT_OFFSET = float32_offset(Sensors, "setpoint")
_BATTERY_OFFSET = float32_offset(Sensors, "battery")
_CORE_MEMORY_SIZE = 2**16  # bytes; more than any RL_CORE_SIZE


class _Native(Struct):
    """The addresses of the C core's functions, and its structs in both layouts."""

    read_battery: int  # 0 without a battery
    step: int
    core: Core
    sensors: Sensors
    command: Command
    c_core: Conversion
    c_sensors: Conversion
    c_command: Conversion


@foreign
def _rl_core_init(function: int, memory: int, parameters: int) -> None: ...


@foreign
def _rl_core_read_battery(function: int, core: int, reading: int) -> None: ...


@foreign
def _rl_core_step(function: int, core: int, sensors: int, setpoint: int, command: int) -> None: ...


@kernel
def _step_native(native: _Native, sensors: Sensors, command: Command) -> int:
    native.sensors = sensors
    to_float32(native.c_sensors)
    core, readings = native.c_core.words, native.c_sensors.words
    if native.read_battery:
        _rl_core_read_battery(native.read_battery, core, readings + _BATTERY_OFFSET)
    _rl_core_step(native.step, core, readings, readings + _SETPOINT_OFFSET, native.c_command.words)
    from_float32(native.c_command)
    copy_command(native.command, command)
    command.t = sensors.t  # in full precision
    return StepResult.DONE.value


@kernel
def _fill_native_telemetry(native: _Native, sensors: Sensors, control: Control) -> None:
    from_float32(native.c_core)
    fill_telemetry(native.core, sensors, control)


@kernel
def copy_command(source: Command, command: Command) -> None:
    command.t, command.tick = source.t, source.tick
    for i in range(4):
        command.motors[i] = source.motors[i]
    command.thrust, command.moment = source.thrust, source.moment
    command.mode, command.failsafe = source.mode, source.failsafe


class NativeCore(BuiltInCore):
    """The C core, built for this machine."""

    def __init__(self, library: ctypes.CDLL, scenario: Scenario) -> None:
        self._native = native = _Native(step=c_address(library.rl_core_step))
        super().__init__(compile_step(native, _step_native, _fill_native_telemetry))
        if scenario.vehicle.battery:
            native.read_battery = c_address(library.rl_core_read_battery)
        self._memory = ctypes.create_string_buffer(_CORE_MEMORY_SIZE)
        self._sensors, self._command = Float32Copy(Sensors), Float32Copy(Command)
        native.c_core = link_float32(native.core, ctypes.addressof(self._memory))
        native.c_sensors = link_float32(native.sensors, self._sensors.address)
        native.c_command = link_float32(native.command, self._command.address)
        parameters = Float32Copy(Parameters).copy_from(build_parameters(scenario))
        _rl_core_init(c_address(library.rl_core_init), native.c_core.words, parameters.address)
