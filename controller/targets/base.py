"""The interface through which the node, `sim` and `replay` run a controller, and base classes."""

import contextlib
import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

from rotorloop.bus.messages import Command, Control, Failsafe, FirmwareSummary, Sensors, Tuning
from rotorloop.bus.node_context import NodeError
from rotorloop.bus.topics import LAW_SIGNALS
from rotorloop.controller.build import build_parameters
from rotorloop.controller.core.allocation import rotor_wrench
from rotorloop.controller.core.step import Core, Demand, begin_tick, end_tick, step_core
from rotorloop.controller.firmware.float32_copy import Float32Copy
from rotorloop.controller.targets.merge import merge_samples
from rotorloop.controller.telemetry import fill_telemetry
from rotorloop.kernels.jit import compiled
from rotorloop.kernels.structs import clear, dtype
from rotorloop.scenario.model import Scenario

_UNKNOWN_SIGNALS = {
    name: (math.nan,) * shape[0] if (shape := dtype(Control)[name].shape) else math.nan
    for name in LAW_SIGNALS
}


class ControllerError(NodeError):
    """The controller under test has failed. The message says how."""


class Target:
    """A running controller of any kind, for one flight."""

    gives_demand = True  # false if a command may have only the motors, and no thrust or moment

    def __init__(self) -> None:
        self.resources = contextlib.ExitStack()  # what `close` releases

    def step(self, sensors: Sensors, command: Command) -> None:
        """Run one control tick, and fill in `command`."""
        raise NotImplementedError

    def skip(self, sensors: Sensors) -> None:
        """Take in the readings of a tick that is too old to answer. A newer tick follows."""
        self.step(sensors, Command())

    def receive(self, topic: str, message: Mapping[str, Any]) -> None:
        """Take a `parameters` or `preview` message, just before the step or skip of its tick."""

    def take_messages(self) -> list[tuple[str, Mapping[str, Any]]]:
        """Return the topic and message of each `user`, `law` or `event` since the last call."""
        return []

    def fill_telemetry(self, sensors: Sensors, control: Control) -> bool:
        """Fill in the telemetry in `control` for the last tick. False if this target has none."""
        return False

    def warm_up(self) -> None:
        """Compile now what would otherwise be compiled on first use."""

    def report(self) -> FirmwareSummary | None:
        """Return the firmware's size and cost, if this target measures them."""
        return None

    def close(self) -> None:
        """End the controller in good order."""
        self.resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class BuiltInCore(Target):
    """A target whose state is a `Core`, or can be copied into one."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__()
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
        self._new_gains: Tuning | None = None  # from a tick at which the law did not run

    def step(self, sensors: Sensors, command: Command) -> None:
        if self._estimate(sensors):
            if self._new_gains:
                self.core.modes.setpoint.gains = self._new_gains
                self._new_gains = None
            self.law(self.core.demand)
        self._end_tick(self.core, sensors, command)

    def skip(self, sensors: Sensors) -> None:
        self._estimate(sensors)

    def fill_telemetry(self, sensors: Sensors, control: Control) -> bool:
        super().fill_telemetry(sensors, control)
        for name, unknown in _UNKNOWN_SIGNALS.items():
            setattr(control, name, unknown)
        return True

    def _estimate(self, sensors: Sensors) -> bool:
        """Run the estimator and the modes. Return true if the law must run."""
        setpoint = sensors.setpoint
        if setpoint.gains.present:
            self._new_gains = copy.copy(setpoint.gains)
        return self._begin_tick(self.core, sensors, setpoint)

    def law(self, demand: Demand) -> None:
        """Fill in `demand` from `core.estimator.state` and `core.modes.setpoint`."""
        raise NotImplementedError


class UserCore(Target):
    """A user's replacement for the whole flight core."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__()
        self._rotors = build_parameters(scenario).rotors
        self._ideal_rotors = self.gives_demand = scenario.plant.rotors == "ideal"
        self._skipped: list[Sensors] = []
        self._imu_time = -1 / scenario.controller.rate  # s; of the last reading that it was given

    def step(self, sensors: Sensors, command: Command) -> None:
        clear(command)
        command.t, command.tick = sensors.t, sensors.tick
        command.mode = sensors.setpoint.mode
        if self._skipped:
            samples = [*self._skipped, sensors]
            self._skipped = []
            sensors = merge_samples(samples, self._imu_time)
            self.control(sensors, samples, command)
        else:
            self.control(sensors, (), command)
        if (imu := sensors.imu).present:
            self._imu_time = sensors.t - imu.age
        # Ideal rotors use the thrust and moment, which the user's code need not have set.
        if self._ideal_rotors and not (command.thrust or any(command.moment)):
            command.thrust, command.moment = rotor_wrench(self._rotors, command.motors)
        if not math.isfinite(sum(command.motors) + command.thrust + sum(command.moment)):
            clear(command)
            command.failsafe = Failsafe.NOT_FINITE
        command.t, command.tick = sensors.t, sensors.tick

    def skip(self, sensors: Sensors) -> None:
        self._skipped.append(copy.copy(sensors))

    def control(self, sensors: Sensors, samples: Sequence[Sensors], command: Command) -> None:
        """Call the user's code to fill in `command`.

        After an overrun, `sensors` is merged from `samples`. Otherwise there are none.
        """
        raise NotImplementedError
