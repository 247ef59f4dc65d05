"""The targets for a user's shared library: a control law, and a whole flight core.

Their compiled steps call it. They need Python only for a step that has new parameters, a new
preview or skipped samples, or that is timed or replayed by a law's schedule.
"""

import ctypes
import mmap
from collections.abc import Mapping, Sequence
from typing import Any

from rotorloop.bus.messages import Command, Sensors, Setpoint, Vehicle
from rotorloop.bus.user_messages import UserSignals
from rotorloop.controller.firmware.float32_copy import Float32Copy, float32_offset, link_float32
from rotorloop.controller.outer.answers import BadAnswer, unit_quaternion
from rotorloop.controller.outer.preview import preview_arrays
from rotorloop.controller.targets.base import ControllerError, Messages
from rotorloop.controller.targets.c.calls import (
    CCoreLoop,
    CLawLoop,
    UserCall,
    call_c_core,
    call_c_law,
    fill_c_law_telemetry,
    step_c_core,
    step_c_law,
)
from rotorloop.controller.targets.c.extension import Extension, vehicle_for
from rotorloop.controller.targets.c.loader import LibraryMemory, read_declaration
from rotorloop.controller.targets.c.variables import Variables
from rotorloop.controller.targets.compiled import compile_step
from rotorloop.controller.targets.user_core import UserCore
from rotorloop.controller.targets.user_law import UserLaw
from rotorloop.kernels.foreign import c_address
from rotorloop.kernels.jit import compiled
from rotorloop.kernels.structs import Struct
from rotorloop.scenario.model import Scenario


class _UserFunction:
    """Sets up the call of a user's function, and owns the memory that it points to."""

    def __init__(
        self, library: ctypes.CDLL, name: str, label: str, scenario: Scenario, call: UserCall
    ) -> None:
        self._call = call
        call.function = c_address(getattr(library, name))
        if hasattr(library, "rl_controller_state"):
            library.rl_controller_state.restype = ctypes.c_void_p
            call.state = library.rl_controller_state()
        else:  # it was built for 0.1.0. Whole pages suit any alignment.
            self._pages = mmap.mmap(-1, read_declaration(library)[1] + 1, mmap.MAP_PRIVATE)
            call.state = ctypes.addressof(ctypes.c_char.from_buffer(self._pages))
        self._copies = [Float32Copy(Vehicle).copy_from(vehicle_for(scenario, name == "rl_law"))]
        call.vehicle = self._copies[0].address
        memory = LibraryMemory(library)
        self.extension = Extension(memory, label, scenario)
        self.variables = Variables(memory, label)
        self.variables.set_parameters(scenario.controller.parameters)
        call.c_time = link_float32(call.time, self.extension.time_address)
        call.has_signals = self.variables.signal_size > 0

    def connect(self, readings: Struct, result: Struct) -> None:
        """Give the function copies of these two structs, at each call."""
        self._call.readings = link_float32(readings, self.allocate(type(readings)))
        self._call.result = link_float32(result, self.allocate(type(result)))

    def allocate(self, kind: type[Struct]) -> int:
        """Return the address of a new struct in the C layout."""
        self._copies.append(Float32Copy(kind))
        return self._copies[-1].address

    def notice(self, topic: str) -> None:
        """Make the next call go through Python, if a message of this topic concerns it."""
        if topic != "preview" or self.extension.preview_size:
            self._call.needs_python = True

    def log_signals(self, outbox: Messages) -> None:
        if self._call.has_new_signals:
            self._call.has_new_signals = False
            time, signals = self._call.time, self.variables.signals()
            outbox.append(("user", UserSignals(t=time.t, tick=time.tick, signals=signals)))


class CLaw(UserLaw):
    """A user's `rl_law`."""

    def __init__(self, library: ctypes.CDLL, label: str, scenario: Scenario) -> None:
        self._c = c = CLawLoop()
        super().__init__(scenario, c.loop, compile_step(c, step_c_law, fill_c_law_telemetry))
        self._label, self._call_law = label, compiled(call_c_law)
        self._function = function = _UserFunction(library, "rl_law", label, scenario, c.call)
        self.parameters = function.variables.parameters()
        function.connect(self.sample.state, c.demand)
        c.call.setpoint = function.allocate(Setpoint)
        c.c_setpoint = link_float32(self.sample.setpoint, c.call.setpoint)
        c.c_output = link_float32(c.output, function.extension.output_address)
        c.call.needs_python = bool(self.schedule)  # `law` then finds whether its steps are timed

    def receive(self, topic: str, message: Mapping[str, Any]) -> None:
        super().receive(topic, message)
        self._function.notice(topic)

    def tune(self, t: float, changes: Mapping[str, Any]) -> None:
        self._function.variables.set_parameters(changes)

    def law(self) -> None:
        c, extension = self._c, self._function.extension
        if not c.has_failed:
            if extension.preview_size and (preview := self.preview_of(self.sample)):
                extension.write_preview(preview)
            self._call_law(c)
        if c.has_failed:
            try:
                unit_quaternion(list(c.output.attitude))
            except BadAnswer as expected:
                raise ControllerError(f"{self._label}: rl_law must return {expected}") from None
        c.call.needs_python = bool(self.schedule and (self.is_timed or self._logged_ticks))

    def _collect_messages(self) -> None:
        if not self._c.has_failed:
            self._function.log_signals(self.outbox)
        super()._collect_messages()


class CCore(UserCore):
    """A user's `rl_control`."""

    def __init__(self, library: ctypes.CDLL, label: str, scenario: Scenario) -> None:
        self._c = c = CCoreLoop()
        super().__init__(scenario, c.loop, compile_step(c, step_c_core))
        self._call_core = compiled(call_c_core)
        self._function = function = _UserFunction(library, "rl_control", label, scenario, c.call)
        self.parameters = function.variables.parameters()
        function.connect(c.sensors, c.command)
        c.call.setpoint = c.call.readings.words + float32_offset(Sensors, "setpoint")
        c.c_battery = link_float32(c.sensors.battery, function.extension.battery_address)

    def skip(self, sensors: Sensors) -> None:
        super().skip(sensors)
        self._c.call.needs_python = True

    def receive(self, topic: str, message: Mapping[str, Any]) -> None:
        super().receive(topic, message)
        self._function.notice(topic)

    def tune(self, t: float, changes: Mapping[str, Any]) -> None:
        self._function.variables.set_parameters(changes)

    def control(self, sensors: Sensors, samples: Sequence[Sensors], command: Command) -> None:
        extension = self._function.extension
        if extension.preview_size and self.preview:
            extension.write_preview(preview_arrays(self.preview))
        self._call_core(self._c, sensors, command)
        self._c.call.needs_python = False

    def _collect_messages(self) -> None:
        self._function.log_signals(self.outbox)
