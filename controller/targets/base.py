"""The interface through which the node, `sim` and `replay` run a controller, and base classes."""

import contextlib
import copy
import functools
import math
import time
from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeVar

from rotorloop.bus.messages import Command, Control, Failsafe, Sensors, Tuning
from rotorloop.bus.node_context import NodeError
from rotorloop.bus.summary import FirmwareSummary
from rotorloop.bus.user_messages import Values
from rotorloop.controller.build import build_parameters
from rotorloop.controller.core.allocation import rotor_wrench
from rotorloop.controller.core.step import Core, begin_tick, end_tick, step_core
from rotorloop.controller.firmware.float32_copy import Float32Copy
from rotorloop.controller.outer.inner_loop import Answer, Level, run_inner_loop
from rotorloop.controller.outer.preview import own_axes
from rotorloop.controller.outer.schedule import LawInput, LawOutput, LawSchedule, has_schedule
from rotorloop.controller.targets.compiled import CompiledStep, StepResult, compile_step
from rotorloop.controller.targets.merge import merge_samples
from rotorloop.controller.telemetry import fill_telemetry, hide_unknown_signals
from rotorloop.kernels.jit import compiled, kernel
from rotorloop.kernels.structs import Struct, clear
from rotorloop.scenario.model import Scenario

S = TypeVar("S", bound=Struct)
Messages = list[tuple[str, Mapping[str, Any]]]  # each with its topic


class ControllerError(NodeError):
    """The controller under test has failed. The message says how."""


class Target:
    """A running controller of any kind, for one flight."""

    gives_demand = True  # false if a command may have only the motors, and no thrust or moment
    is_users = False  # whether it is a user's code, which may take parameters and a preview
    is_timed = False  # whether its messages give wall-clock times; `sim` must repeat exactly
    law_pid = 0  # of the process in which its law runs, if that is not the inner loop's
    schedule: LawSchedule | None = None  # of a law that runs beside the inner loop

    def __init__(self) -> None:
        self.resources = contextlib.ExitStack()  # what `close` releases
        self.parameters: Values = {}  # those that `tune` can change, with their first values
        self.preview: Mapping[str, Any] | None = None  # the latest such message
        self.outbox: Messages = []  # for the log
        self._changes: Values = {}  # of parameters, which `tune` has not had yet

    @functools.cached_property
    def compiled_step(self) -> CompiledStep | None:
        """The step for a compiled loop, or None if only `step` can run this controller."""
        return None

    def step(self, sensors: Sensors, command: Command) -> None:
        """Run one control tick, and fill in `command`."""
        raise NotImplementedError

    def skip(self, sensors: Sensors) -> None:
        """Take in the readings of a tick that is too old to answer. A newer tick follows."""
        self.step(sensors, Command())

    def receive(self, topic: str, message: Mapping[str, Any]) -> None:
        """Take a `parameters` or `preview` message, just before the step or skip of its tick.

        A replay also gives the `law` message of each late answer, before its sample's tick.
        """
        if topic == "parameters":
            self._changes |= message["values"]
        elif topic == "preview":
            self.preview = message

    def tune(self, t: float, changes: Mapping[str, Any]) -> None:
        """Change some of the `parameters`, just before the user's code runs for the time `t`."""

    def take_messages(self) -> Messages:
        """Return the topic and message of each `user`, `law` or `event` since the last call."""
        messages, self.outbox = self.outbox, []
        return messages

    def finish(self) -> bool:
        """After the last tick, wait briefly for a step that still runs. True once none does."""
        return True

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

    def _take_changes(self) -> Values:
        changes, self._changes = self._changes, {}
        return changes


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


@kernel
def _step_python_core(core: Core, sensors: Sensors, command: Command) -> int:
    step_core(core, sensors, sensors.setpoint, command)
    return StepResult.DONE.value


class PythonCore(BuiltInCore):
    """The built-in flight core in Python, compiled by numba."""

    @functools.cached_property
    def compiled_step(self) -> CompiledStep:
        return compile_step(self.core, _step_python_core, fill_telemetry)

    def step(self, sensors: Sensors, command: Command) -> None:
        compiled(step_core)(self.core, sensors, sensors.setpoint, command)

    def warm_up(self) -> None:
        super().warm_up()
        compiled(step_core)


def precompile_for_user_code() -> None:
    """Compile the kernels that run around a user's code, so that its time-out excludes that."""
    for function in (begin_tick, run_inner_loop, end_tick, fill_telemetry):
        compiled(function)
    Float32Copy(Command)


class UserLaw(BuiltInCore):
    """A user's law inside the built-in estimator, modes and allocation, without compensation."""

    is_users = True

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.core.parameters.compensation = False
        config = scenario.controller
        self.schedule = LawSchedule(config) if has_schedule(config) else None
        self._begin_tick, self._end_tick = compiled(begin_tick), compiled(end_tick)
        self._run_inner_loop = compiled(run_inner_loop)
        self._estimate, self._modes = self.core.estimator.state, self.core.modes
        self._new_gains: Tuning | None = None  # that the law has not had yet
        self._output: LawOutput | None = None  # of the law's last step
        self._answer: Answer | None = None  # the one that acts; None until the first after arming

    def step(self, sensors: Sensors, command: Command) -> None:
        if self._begin(sensors):
            if not self.schedule:
                self._answer = self.run_law(self._with_changes(self.sample(sensors))).answer
            self._run_inner_loop(self.core, self._answer or self._wait_for_first_answer())
        self._end_tick(self.core, sensors, command)

    def skip(self, sensors: Sensors) -> None:
        self._begin(sensors)

    def receive(self, topic: str, message: Mapping[str, Any]) -> None:
        if topic == "law" and self.schedule:
            self.schedule.logged_ticks[message["sample_tick"]] = message["tick"]
        super().receive(topic, message)

    def fill_telemetry(self, sensors: Sensors, control: Control) -> bool:
        super().fill_telemetry(sensors, control)
        hide_unknown_signals(control, self._answer.level if self._answer else Level.MOMENT)
        return True

    def law(self, sample: LawInput, answer: Answer) -> None:
        """Fill in `answer`, which starts as zero. Use only `sample`: `core` may be elsewhere."""
        raise NotImplementedError

    def estimate(self, sensors: Sensors) -> bool:
        """Run the estimator and the modes. Return true while armed."""
        return self._begin_tick(self.core, sensors, sensors.setpoint)

    def run_law(self, sample: LawInput) -> LawOutput:
        """Run one step of the law."""
        started = time.perf_counter()
        if sample.changes:
            self.tune(sample.t, sample.changes)
        answer = Answer()
        self.law(sample, answer)
        return LawOutput(answer, time.perf_counter() - started if self.is_timed else 0.0)

    def submit(self, sample: LawInput) -> None:
        """Start a step of the law. A subclass may leave it running elsewhere."""
        self._output = self.run_law(sample)

    def collect(self, is_due: bool) -> LawOutput | None:
        """Return the result of that step, or None if there is none yet."""
        return self._output

    def _begin(self, sensors: Sensors) -> bool:
        """Run the estimator, the modes and the law's schedule. Return true while armed."""
        setpoint = sensors.setpoint
        if setpoint.gains.present:
            self._new_gains = copy.copy(setpoint.gains)
        armed = self.estimate(sensors)
        if schedule := self.schedule:
            if armed and schedule.is_sample_tick(sensors.tick):
                schedule.add(self.sample(sensors))
            for answer, message in schedule.advance(sensors.tick, self._start_step, self.collect):
                self._answer = answer
                self.outbox.append(("law", message))
        if not armed:
            self._answer = None
        return armed

    def _start_step(self, sample: LawInput) -> None:
        self.submit(self._with_changes(sample))

    def sample(self, sensors: Sensors) -> LawInput:
        """Return what the law would get at this tick."""
        state, setpoint = _copied(self._estimate), _copied(self._modes.setpoint)
        axes = own_axes(self._modes) if self.preview else []
        return LawInput(sensors.t, sensors.tick, state, setpoint, self.preview, axes, {})

    def _with_changes(self, sample: LawInput) -> LawInput:
        """Add the gains and parameters that have changed since the law's last step."""
        if self._new_gains:
            sample.setpoint.gains, self._new_gains = self._new_gains, None
        if self._changes:
            sample.changes.update(self._take_changes())
        return sample

    def _wait_for_first_answer(self) -> Answer:
        """Return what acts until then: no thrust on the ground, and a level hover in the air."""
        return Answer(level=Level.MOMENT if self._modes.land.grounded else Level.ACCELERATION)


def _copied(record: S) -> S:
    return type(record).from_buffer_copy(record)  # type: ignore[attr-defined,no-any-return]


class UserCore(Target):
    """A user's replacement for the whole flight core."""

    is_users = True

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
        if self._changes:
            self.tune(sensors.t, self._take_changes())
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
