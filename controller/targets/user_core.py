"""The base of the targets that run a user's replacement for the whole flight core."""

import copy
import math
from collections.abc import Sequence

from rotorloop.bus.messages import Command, Failsafe, Sensors
from rotorloop.controller.build import build_parameters
from rotorloop.controller.core.allocation import rotor_wrench
from rotorloop.controller.core.parameters import Rotors
from rotorloop.controller.targets.base import CompiledTarget
from rotorloop.controller.targets.compiled import CompiledStep, StepResult, compile_step
from rotorloop.controller.targets.merge import merge_samples
from rotorloop.geometry.vector import ZERO
from rotorloop.kernels.jit import shared_kernel
from rotorloop.kernels.structs import Struct, clear
from rotorloop.scenario.model import Scenario


class CoreLoop(Struct):
    """The state around a user's flight core."""

    rotors: Rotors
    has_ideal_rotors: bool
    imu_time: float  # s; of the last reading that the user's code was given
    has_answered: bool  # in this tick


@shared_kernel
def step_user_core(loop: CoreLoop, sensors: Sensors, command: Command) -> int:
    """Prepare `command` for the user's code or, once that has answered, complete it."""
    if not loop.has_answered:
        clear(command)
        command.t, command.tick = sensors.t, sensors.tick
        command.mode = sensors.setpoint.mode
        return StepResult.NEEDS_PYTHON.value
    loop.has_answered = False
    if sensors.imu.present:
        loop.imu_time = sensors.t - sensors.imu.age
    motors = command.motors
    # Ideal rotors use the thrust and moment, which the user's code need not have set.
    if loop.has_ideal_rotors and command.thrust == 0.0 and command.moment == ZERO:
        command.thrust, command.moment = rotor_wrench(loop.rotors, motors)
    x, y, z = command.moment
    total = motors[0] + motors[1] + motors[2] + motors[3] + command.thrust + (x + y + z)
    if not math.isfinite(total):
        clear(command)
        command.failsafe = Failsafe.NOT_FINITE.value
    command.t, command.tick = sensors.t, sensors.tick
    return StepResult.DONE.value


class UserCore(CompiledTarget):
    """A user's replacement for the whole flight core."""

    is_users = True

    def __init__(
        self, scenario: Scenario, loop: CoreLoop | None = None, step: CompiledStep | None = None
    ) -> None:
        """A subclass with a compiled `step` of its own gives that, and the `loop` that it runs."""
        self._loop = loop = loop or CoreLoop()
        super().__init__(step or compile_step(loop, step_user_core))
        loop.rotors = build_parameters(scenario).rotors
        loop.has_ideal_rotors = self.gives_demand = scenario.plant.rotors == "ideal"
        loop.imu_time = -1 / scenario.controller.rate
        self._skipped: list[Sensors] = []

    def control(self, sensors: Sensors, samples: Sequence[Sensors], command: Command) -> None:
        """Call the user's code to fill in `command`.

        After an overrun, `sensors` is merged from `samples`. Otherwise there are none.
        """
        raise NotImplementedError

    def assist(self, sensors: Sensors, command: Command) -> None:
        loop = self._loop
        if self._changes:
            self.tune(sensors.t, self._take_changes())
        if self._skipped:
            samples, self._skipped = [*self._skipped, sensors], []
            merged = merge_samples(samples, loop.imu_time)
            self.control(merged, samples, command)
            if merged.imu.present:
                loop.imu_time = merged.t - merged.imu.age
        else:
            self.control(sensors, (), command)
        loop.has_answered = True

    def skip(self, sensors: Sensors) -> None:
        self._skipped.append(copy.copy(sensors))
