"""A controller as C functions, so that one compiled loop serves every kind.

A target that has a `compiled_step` can be stepped by `call_step` at some ticks and by its own
methods at others. A loop goes through those methods in these cases:

- `Target.receive` takes a message before its tick, and `Target.skip` a tick that gets no answer.
- If `call_step` returns `NEEDS_PYTHON`, there is no command yet. `Target.step` with the same
  sensors and command completes that tick, or raises `ControllerError`.
- If it returns `HAS_MESSAGES`, the command is complete. A loop that logs calls
  `Target.take_messages` before the next tick, as it does after `Target.step` and `Target.skip`.
"""

import ctypes
from collections.abc import Callable
from enum import IntEnum
from typing import TypeVar

from rotorloop.bus.messages import Command, Control, Sensors
from rotorloop.kernels.foreign import foreign
from rotorloop.kernels.jit import address_of, kernel
from rotorloop.kernels.structs import Struct

S = TypeVar("S", bound=Struct)


class StepResult(IntEnum):
    """What a compiled step returns."""

    DONE = 0
    HAS_MESSAGES = 1
    NEEDS_PYTHON = 2


class CompiledStep(Struct):
    """The addresses of a controller's state and functions. They hold until its target is closed."""

    state: int
    step: int
    telemetry: int  # 0 if the controller has none


def compile_step(
    state: S,
    step: Callable[[S, Sensors, Command], int],
    telemetry: Callable[[S, Sensors, Control], None] | None = None,
) -> CompiledStep:
    """Compile the two kernels, or load them. The caller keeps `state` alive."""
    return CompiledStep(
        state=ctypes.addressof(state),  # type: ignore[arg-type]
        step=address_of(step),
        telemetry=address_of(telemetry) if telemetry else 0,
    )


@foreign
def _step(function: int, state: int, sensors: Sensors, command: Command) -> int:
    raise NotImplementedError


@foreign
def _telemetry(function: int, state: int, sensors: Sensors, control: Control) -> None: ...


@kernel
def call_step(controller: CompiledStep, sensors: Sensors, command: Command) -> int:
    """Run one control tick, as `Target.step` does. Return a `StepResult`."""
    return _step(controller.step, controller.state, sensors, command)


@kernel
def call_telemetry(controller: CompiledStep, sensors: Sensors, control: Control) -> bool:
    """Fill in `control` for the last tick, as `Target.fill_telemetry` does. False if it cannot."""
    if controller.telemetry:
        _telemetry(controller.telemetry, controller.state, sensors, control)
    return controller.telemetry != 0
