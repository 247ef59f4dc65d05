"""The interface through which the node, `sim` and `replay` run a controller, and base classes."""

import math
from typing import Self

from rotorloop.bus.messages import Command, Control, Failsafe, FirmwareSummary, Sensors
from rotorloop.bus.node_context import NodeError
from rotorloop.controller.build import build_parameters
from rotorloop.controller.core.allocation import rotor_wrench
from rotorloop.controller.core.step import Core, Demand, begin_tick, end_tick, step_core
from rotorloop.controller.firmware.float32_copy import Float32Copy
from rotorloop.controller.telemetry import fill_telemetry
from rotorloop.kernels.jit import compiled
from rotorloop.kernels.structs import clear
from rotorloop.scenario.model import Scenario


class ControllerError(NodeError):
    """The controller under test has failed. The message says how."""


class Target:
    """A running controller of any kind, for one flight."""

    def step(self, sensors: Sensors, command: Command) -> None:
        """Run one control tick, and fill in `command`."""
        raise NotImplementedError

    def fill_telemetry(self, sensors: Sensors, control: Control) -> bool:
        """Fill in the telemetry in `control` for the last step. False if this target has none."""
        return False

    def warm_up(self) -> None:
        """Compile now what would otherwise be compiled on first use."""

    def report(self) -> FirmwareSummary | None:
        """Return the firmware's size and cost, if this target measures them."""
        return None

    def close(self) -> None:
        pass

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class BuiltInCore(Target):
    """A target whose state is a `Core`, or can be copied into one."""

    def __init__(self, scenario: Scenario) -> None:
        self.core = Core(parameters=build_parameters(scenario))

    def fill_telemetry(self, sensors: Sensors, control: Control) -> bool:
        compiled(fill_telemetry)(self.core, sensors, control)
        return True

    def warm_up(self) -> None:
        compiled(fill_telemetry)


class PythonCore(BuiltInCore):
    """The built-in flight core in Python, compiled by numba."""

    def step(self, sensors: Sensors, command: Command) -> None:
        compiled(step_core)(self.core, sensors, sensors.setpoint, command)

    def warm_up(self) -> None:
        super().warm_up()
        compiled(step_core)


def precompile_for_user_code() -> None:
    """Compile the kernels that run around a user's code, so that its time-out excludes that."""
    for function in (begin_tick, end_tick, fill_telemetry):
        compiled(function)
    Float32Copy(Command)


class UserLaw(BuiltInCore):
    """A user's law inside the built-in estimator, modes and allocation, without compensation."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.core.parameters.compensation = False
        self._begin_tick, self._end_tick = compiled(begin_tick), compiled(end_tick)

    def step(self, sensors: Sensors, command: Command) -> None:
        if self._begin_tick(self.core, sensors, sensors.setpoint):
            self.law(self.core.demand)
        self._end_tick(self.core, sensors, command)

    def law(self, demand: Demand) -> None:
        """Fill in `demand` from `core.estimator.state` and `core.modes.setpoint`."""
        raise NotImplementedError


class UserCore(Target):
    """A user's replacement for the whole flight core."""

    def __init__(self, scenario: Scenario) -> None:
        self._rotors = build_parameters(scenario).rotors
        self._ideal_rotors = scenario.plant.rotors == "ideal"

    def step(self, sensors: Sensors, command: Command) -> None:
        clear(command)
        command.t, command.tick = sensors.t, sensors.tick
        command.mode = sensors.setpoint.mode
        self.control(sensors, command)
        # Ideal rotors use the thrust and moment, which the user's code need not have set.
        if self._ideal_rotors and not (command.thrust or any(command.moment)):
            command.thrust, command.moment = rotor_wrench(self._rotors, command.motors)
        if not math.isfinite(sum(command.motors) + command.thrust + sum(command.moment)):
            clear(command)
            command.failsafe = Failsafe.NOT_FINITE
        command.t, command.tick = sensors.t, sensors.tick

    def control(self, sensors: Sensors, command: Command) -> None:
        """Call the user's code to fill in `command`."""
        raise NotImplementedError
