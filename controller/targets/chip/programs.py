"""The three kinds of image as targets: the built-in core, a user's law, and a user's whole core."""

from collections.abc import Mapping, Sequence
from typing import Any

from rotorloop.bus.messages import Command, Sensors, Vehicle
from rotorloop.bus.user_messages import UserSignals
from rotorloop.controller.build import build_parameters
from rotorloop.controller.core.parameters import Parameters
from rotorloop.controller.firmware.float32_copy import Float32Copy
from rotorloop.controller.firmware.frames import FrameKind
from rotorloop.controller.outer.preview import preview_arrays, settling_matrix
from rotorloop.controller.targets.base import Target
from rotorloop.controller.targets.c.extension import Extension, vehicle_for
from rotorloop.controller.targets.c.variables import Variables
from rotorloop.controller.targets.chip.device import NO_TICK, SETUP, Chip
from rotorloop.controller.targets.user_core import UserCore
from rotorloop.scenario.model import Scenario


def start_program(device: Chip, scenario: Scenario) -> "BuiltInProgram | LawProgram | CoreProgram":
    """Start a flight on the device, with whatever its image holds."""
    if not device.directory:
        return BuiltInProgram(device, scenario)
    return (LawProgram if device.directory.is_law else CoreProgram)(device, scenario)


def _start_core(device: Chip, parameters: Parameters) -> None:
    device.send(FrameKind.PARAMETERS, bytes(Float32Copy(Parameters).copy_from(parameters).memory))


class BuiltInProgram(Target):
    """The built-in core."""

    user_code = None

    def __init__(self, device: Chip, scenario: Scenario) -> None:
        super().__init__()
        self._device = device
        _start_core(device, build_parameters(scenario))

    def step(self, sensors: Sensors, command: Command) -> None:
        self._device.tick(FrameKind.TICK, sensors, command)


class UserInterface:
    """The parameters, the preview and the signals of a user's code on a device."""

    def __init__(self, device: Chip, scenario: Scenario) -> None:
        assert device.directory
        config = scenario.controller
        self._device, self._rate = device, config.rate
        device.send(FrameKind.RESTART)
        step = config.preview.step if config.preview else 0.0
        setup = SETUP.pack(config.law_ticks, config.law_delay_ticks, step, *settling_matrix(step))
        vehicle = vehicle_for(scenario, bool(device.directory.is_law))
        device.write(device.directory.setup, setup + Float32Copy(Vehicle).copy_from(vehicle).memory)
        self.extension = Extension(device, device.label, scenario)
        self.variables = Variables(device, device.label)
        self.variables.set_parameters(config.parameters)

    def tick(self, kind: FrameKind, sensors: Sensors, command: Command, owner: Target) -> None:
        """Run or skip a tick, with any new preview of `owner`, and log its signals."""
        if owner.preview and self.extension.preview_size:
            self.extension.write_preview(preview_arrays(owner.preview))
            owner.preview = None
        self._device.tick(kind, sensors, command)
        if self.variables.signal_size:
            tick, signals = self._device.signals(self.variables)
            if tick != NO_TICK:
                message = UserSignals(t=tick / self._rate, tick=tick, signals=signals)
                owner.outbox.append(("user", message))


class LawProgram(Target):
    """A user's `rl_law`, inside the C core's estimator, modes and allocation."""

    is_users = True

    def __init__(self, device: Chip, scenario: Scenario) -> None:
        super().__init__()
        self.user_code = UserInterface(device, scenario)
        self.parameters = self.user_code.variables.parameters()
        parameters = build_parameters(scenario)
        parameters.compensation = False
        _start_core(device, parameters)

    def step(self, sensors: Sensors, command: Command) -> None:
        self._tick(FrameKind.TICK, sensors, command)

    def skip(self, sensors: Sensors) -> None:
        self._tick(FrameKind.SKIP, sensors, Command())

    def _tick(self, kind: FrameKind, sensors: Sensors, command: Command) -> None:
        if self._changes:
            self.user_code.variables.set_parameters(self._take_changes())
        self.user_code.tick(kind, sensors, command, self)


class CoreProgram(UserCore):
    """A user's `rl_control`."""

    def __init__(self, device: Chip, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.user_code = UserInterface(device, scenario)
        self.parameters = self.user_code.variables.parameters()

    def tune(self, t: float, changes: Mapping[str, Any]) -> None:
        self.user_code.variables.set_parameters(changes)

    def control(self, sensors: Sensors, samples: Sequence[Sensors], command: Command) -> None:
        self.user_code.tick(FrameKind.TICK, sensors, command, self)
