"""A user's controller in a Python file: a class named `Law`, or one named `Controller`."""

import contextlib
import sys
import traceback
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rotorloop.bus.messages import Command, Sensors
from rotorloop.bus.vehicle import describe_vehicle
from rotorloop.controller.core.step import Demand
from rotorloop.controller.targets.base import ControllerError, Target, UsersCore, UsersLaw
from rotorloop.geometry.vector import vec3
from rotorloop.kernels.structs import Struct
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.model import Scenario

_CLASSES = ("Law", "Controller")
_MODULE = "rotorloop_users_controller"  # so that it can be called controller.py or random.py


def compile_script(path: Path) -> types.CodeType:
    """Finds what is wrong with it without running it."""
    try:
        code = compile(path.read_bytes(), str(path), "exec", dont_inherit=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (SyntaxError, ValueError) as error:
        detail = "".join(traceback.format_exception_only(error)).rstrip()
        raise InputError(f"{path}: is not valid Python:\n{detail}") from None
    if not set(_CLASSES) & set(code.co_names):
        raise InputError(
            f"{path}: must define a class named Law or Controller; see docs/controllers.md"
        )
    return code


def start_script(path: Path, scenario: Scenario) -> Target:
    code, module = compile_script(path), types.ModuleType(_MODULE)
    module.__file__, sys.modules[_MODULE] = str(path), module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # last, so that its neighbours shadow nothing of ours
    with _blame(path, "on start-up"):
        exec(code, vars(module))
        name = "Controller" if hasattr(module, "Controller") else "Law"
        step = getattr(module, name)(_plain(describe_vehicle(scenario))).step
    return (_ScriptCore if name == "Controller" else _ScriptLaw)(path, step, scenario)


@contextlib.contextmanager
def _blame(path: Path, when: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename != __file__]
        lines = traceback.format_list(frames) + traceback.format_exception_only(error)
        cause = f"{path.name} raised {type(error).__name__} {when}"
        raise ControllerError(
            f"{cause}\nTraceback (most recent call last):\n{''.join(lines).rstrip()}"
        ) from error


def _plain(record: Struct) -> types.SimpleNamespace | None:
    """A copy with numpy arrays for vectors, and None for a group that is not present."""
    if not getattr(record, "present", True):
        return None
    values: dict[str, Any] = {}
    for name in record.fields:
        value = getattr(record, name)
        if isinstance(value, Struct):
            values[name] = _plain(value)
        elif name != "present":
            values[name] = np.array(value) if isinstance(value, tuple) else value
    return types.SimpleNamespace(**values)


class _ScriptLaw(UsersLaw):
    def __init__(self, path: Path, step: Any, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._path, self._step, self._t = path, step, 0.0

    def step(self, sensors: Sensors, command: Command) -> None:
        self._t = sensors.t
        super().step(sensors, command)

    def law(self, demand: Demand) -> None:
        with _blame(self._path, f"at {self._t:g} s"):
            answer = self._step(_plain(self.core.estimator.state), _plain(self.core.modes.setpoint))
        try:
            thrust, moment = answer
            demand.thrust, demand.moment = float(thrust), vec3(moment)
        except (TypeError, ValueError, OverflowError):
            wanted = "(thrust, [mx, my, mz])"
            raise ControllerError(
                f"{self._path.name}: step must return {wanted}, not {answer!r:.80}"
            ) from None


class _ScriptCore(UsersCore):
    def __init__(self, path: Path, step: Any, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._path, self._step = path, step

    def control(self, sensors: Sensors, command: Command) -> None:
        told: Any = _plain(sensors)
        with _blame(self._path, f"at {sensors.t:g} s"):
            answer = self._step(told, vars(told).pop("setpoint"))
        try:
            command.motors[0], command.motors[1], command.motors[2], command.motors[3] = map(
                float, answer
            )
        except (TypeError, ValueError, OverflowError):
            wanted = "four motor commands"
            raise ControllerError(
                f"{self._path.name}: step must return {wanted}, not {answer!r:.80}"
            ) from None
