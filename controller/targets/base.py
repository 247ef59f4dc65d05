"""What the controller node, `sim` and `replay` need from a controller."""

import math
from typing import Self

from rotorloop.bus.messages import Command, Control, Failsafe, FirmwareSummary, Sensors
from rotorloop.bus.node_context import NodeError
from rotorloop.controller.build import build_parameters
from rotorloop.controller.core.allocation import rotor_wrench
from rotorloop.controller.core.step import Core, Demand, begin_tick, end_tick, step_core
from rotorloop.controller.firmware.float32_copy import Float32Copy
from rotorloop.controller.telemetry import describe_core
from rotorloop.kernels.jit import compiled
from rotorloop.kernels.structs import clear
from rotorloop.scenario.model import Scenario


class ControllerError(NodeError):
    """The controller under test has failed. The message says how."""


class Target:
    """One controller for one flight."""

    def step(self, sensors: Sensors, command: Command) -> None:
        raise NotImplementedError

    def describe(self, sensors: Sensors, control: Control) -> bool:
        """Fill in `control` for the last step; false if this controller cannot be looked into."""
        return False

    def warm_up(self) -> None:
        """Compile now what would else be compiled on first use."""

    def report(self) -> FirmwareSummary | None:
        return None

    def close(self) -> None:
        pass

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class OurCore(Target):
    """A target whose state is a `Core`, or can be copied into one."""

    def __init__(self, scenario: Scenario) -> None:
        self.core = Core(parameters=build_parameters(scenario))

    def describe(self, sensors: Sensors, control: Control) -> bool:
        compiled(describe_core)(self.core, sensors, control)
        return True

    def warm_up(self) -> None:
        compiled(describe_core)


class PythonCore(OurCore):
    def step(self, sensors: Sensors, command: Command) -> None:
        compiled(step_core)(self.core, sensors, sensors.setpoint, command)

    def warm_up(self) -> None:
        super().warm_up()
        compiled(step_core)


def compile_around_users() -> None:
    """So that compiling does not count against a user's time-out."""
    for function in (begin_tick, end_tick, describe_core):
        compiled(function)
    Float32Copy(Command)


class UsersLaw(OurCore):
    """Our estimator, modes and allocation around a user's law, with no compensation added."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.core.parameters.compensation = False
        self._begin, self._end = compiled(begin_tick), compiled(end_tick)

    def step(self, sensors: Sensors, command: Command) -> None:
        if self._begin(self.core, sensors, sensors.setpoint):
            self.law(self.core.demand)
        self._end(self.core, sensors, command)

    def law(self, demand: Demand) -> None:
        """From `core.estimator.state` and `core.modes.setpoint`."""
        raise NotImplementedError


class UsersCore(Target):
    def __init__(self, scenario: Scenario) -> None:
        self._rotors = build_parameters(scenario).rotors

    def step(self, sensors: Sensors, command: Command) -> None:
        clear(command)
        command.t, command.tick, command.mode = sensors.t, sensors.tick, sensors.setpoint.mode
        self.control(sensors, command)
        if self._rotors.ideal and not (command.thrust or any(command.moment)):
            command.thrust, command.moment = rotor_wrench(self._rotors, command.motors)
        if not math.isfinite(sum(command.motors) + command.thrust + sum(command.moment)):
            clear(command)
            command.failsafe = Failsafe.NOT_FINITE
        command.t, command.tick = sensors.t, sensors.tick

    def control(self, sensors: Sensors, command: Command) -> None:
        raise NotImplementedError
