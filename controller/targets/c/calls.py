"""The compiled steps that call a user's `rl_law` or `rl_control`."""

import math

from rotorloop.bus.messages import Command, Control, Sensors
from rotorloop.controller.core.step import Demand
from rotorloop.controller.firmware.float32_copy import Conversion, from_float32, to_float32
from rotorloop.controller.outer.answers import UNIT_TOLERANCE
from rotorloop.controller.outer.inner_loop import Answer, Level
from rotorloop.controller.outer.law_tick import LawLoop, fill_law_telemetry
from rotorloop.controller.outer.schedule import LawStage
from rotorloop.controller.targets.c.native import copy_command
from rotorloop.controller.targets.compiled import StepResult
from rotorloop.controller.targets.user_core import CoreLoop, step_user_core
from rotorloop.controller.targets.user_law import step_law
from rotorloop.geometry.rotation import Quat
from rotorloop.kernels.foreign import foreign
from rotorloop.kernels.jit import kernel, shared_kernel
from rotorloop.kernels.structs import Struct, clear

_SPLITTER = 2.0**27 + 1.0  # splits a float into two halves whose products are exact


class SampleTime(Struct):
    """The first fields of `rl_inputs`, after its size."""

    t: float
    tick: int


class UserCall(Struct):
    """A call of a user's function of (self, vehicle, readings, setpoint, result), by addresses."""

    function: int
    state: int
    vehicle: int
    setpoint: int
    readings: Conversion
    result: Conversion
    time: SampleTime  # of the last call
    c_time: Conversion
    needs_python: bool  # before the next call
    has_signals: bool
    has_new_signals: bool


class CLawLoop(Struct):
    """The whole state around a user's `rl_law`."""

    loop: LawLoop
    call: UserCall
    c_setpoint: Conversion
    demand: Demand
    output: Answer
    c_output: Conversion  # of `rl_output`
    has_failed: bool  # the quaternion in `output` is not a unit one


class CCoreLoop(Struct):
    """The whole state around a user's `rl_control`."""

    loop: CoreLoop
    call: UserCall
    sensors: Sensors
    command: Command
    c_battery: Conversion  # of `rl_input.battery_reading`


@foreign
def _user_function(
    function: int, state: int, vehicle: int, readings: int, setpoint: int, result: int
) -> None: ...


@kernel
def _call(call: UserCall, t: float, tick: int) -> None:
    call.time.t, call.time.tick = t, tick
    to_float32(call.c_time)
    to_float32(call.readings)
    readings, result = call.readings.words, call.result.words
    _user_function(call.function, call.state, call.vehicle, readings, call.setpoint, result)
    from_float32(call.result)
    call.has_new_signals = call.has_signals


@shared_kernel
def call_c_law(c: CLawLoop) -> None:
    """Run the law on the schedule's sample, and fill in its answer."""
    sample, answer, output = c.loop.schedule.running, c.loop.schedule.output, c.output
    to_float32(c.c_setpoint)
    _call(c.call, sample.t, sample.tick)
    from_float32(c.c_output)
    if output.level == Level.MOMENT:
        clear(answer)
        answer.thrust, answer.vector = c.demand.thrust, c.demand.moment
        return
    c.loop.schedule.output = output
    output.level = Level.MOMENT.value
    to_float32(c.c_output)
    if answer.level == Level.ATTITUDE:
        q = answer.attitude
        length = rounded_length(q)
        answer.attitude = Quat(q.w / length, q.x / length, q.y / length, q.z / length)
        c.has_failed = math.isfinite(length) and abs(length - 1.0) > UNIT_TOLERANCE


@kernel
def rounded_length(q: Quat) -> float:
    """Return the length of float32 numbers, rounded as `math.hypot` does for a law in Python."""
    total = lost = 0.0
    for x in q:  # each square is exact, and `lost` gathers what the sum rounds away
        larger, smaller = max(total, x * x), min(total, x * x)
        total += x * x
        lost += smaller - (total - larger)
    if not 0.0 < total < math.inf:
        return total
    root = math.sqrt(total)
    high = _SPLITTER * root - (_SPLITTER * root - root)
    low = root - high
    residual = total - high * high - 2.0 * high * low - low * low + lost
    return root + residual / (2.0 * root)


@kernel
def step_c_law(c: CLawLoop, sensors: Sensors, command: Command) -> int:
    result = step_law(c.loop, sensors, command)
    while result == StepResult.NEEDS_PYTHON:
        if c.call.needs_python or c.has_failed:
            return result
        call_c_law(c)
        if not c.has_failed:
            c.loop.schedule.stage = LawStage.ANSWERED.value
            result = step_law(c.loop, sensors, command)
    return StepResult.HAS_MESSAGES.value if c.call.has_new_signals else result


@kernel
def fill_c_law_telemetry(c: CLawLoop, sensors: Sensors, control: Control) -> None:
    fill_law_telemetry(c.loop, sensors, control)


@shared_kernel
def call_c_core(c: CCoreLoop, sensors: Sensors, command: Command) -> None:
    """Run the flight core, which changes `command`."""
    c.sensors, c.command = sensors, command
    to_float32(c.c_battery)
    to_float32(c.call.result)
    _call(c.call, sensors.t, sensors.tick)
    copy_command(c.command, command)


@kernel
def step_c_core(c: CCoreLoop, sensors: Sensors, command: Command) -> int:
    result = step_user_core(c.loop, sensors, command)
    if result == StepResult.NEEDS_PYTHON:
        if c.call.needs_python:
            return result
        call_c_core(c, sensors, command)
        c.loop.has_answered = True
        result = step_user_core(c.loop, sensors, command)
    return StepResult.HAS_MESSAGES.value if c.call.has_new_signals else result
