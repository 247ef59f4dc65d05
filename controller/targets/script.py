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
from rotorloop.controller.targets.base import ControllerError, Target, UserCore, UserLaw
from rotorloop.geometry.vector import vec3
from rotorloop.kernels.structs import Struct
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.model import Scenario

_CLASS_NAMES = ("Law", "Controller")
_MODULE_NAME = "rotorloop_users_controller"  # so the file may be named controller.py or random.py


def compile_script(path: Path) -> types.CodeType:
    """Compile the file without running it. Raises `InputError` if it cannot be a controller."""
    try:
        code = compile(path.read_bytes(), str(path), "exec", dont_inherit=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (SyntaxError, ValueError) as error:
        detail = "".join(traceback.format_exception_only(error)).rstrip()
        raise InputError(f"{path}: is not valid Python:\n{detail}") from None
    if not set(_CLASS_NAMES) & set(code.co_names):
        raise InputError(
            f"{path}: must define a class named Law or Controller; see docs/controllers.md"
        )
    return code


def start_script(path: Path, scenario: Scenario) -> Target:
    """Run the file, and start its `Controller` or else its `Law`."""
    code = compile_script(path)
    module = types.ModuleType(_MODULE_NAME)
    module.__file__ = str(path)
    sys.modules[_MODULE_NAME] = module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # last, so that the files there shadow no other module
    with _report_user_errors(path, "on start-up"):
        exec(code, vars(module))
        name = "Controller" if hasattr(module, "Controller") else "Law"
        controller = getattr(module, name)(_to_namespace(describe_vehicle(scenario)))
        step = controller.step
    if name == "Controller":
        return _ScriptCore(path, step, scenario)
    return _ScriptLaw(path, step, scenario)


@contextlib.contextmanager
def _report_user_errors(path: Path, when: str) -> Iterator[None]:
    """Turn an exception from the user's code into a `ControllerError` with its traceback."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename != __file__]
        lines = traceback.format_list(frames) + traceback.format_exception_only(error)
        cause = f"{path.name} raised {type(error).__name__} {when}"
        raise ControllerError(
            f"{cause}\nTraceback (most recent call last):\n{''.join(lines).rstrip()}"
        ) from error


def _to_namespace(record: Struct) -> types.SimpleNamespace | None:
    """Return a copy with numpy arrays for vectors, and None for a group that is not present."""
    if not getattr(record, "present", True):
        return None
    values: dict[str, Any] = {}
    for name in record.fields:
        value = getattr(record, name)
        if isinstance(value, Struct):
            values[name] = _to_namespace(value)
        elif name != "present":
            values[name] = np.array(value) if isinstance(value, tuple) else value
    return types.SimpleNamespace(**values)


class _ScriptLaw(UserLaw):
    """A user's `Law` class."""

    def __init__(self, path: Path, step: Any, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._path, self._step = path, step
        self._t = 0.0  # s; for error messages

    def step(self, sensors: Sensors, command: Command) -> None:
        self._t = sensors.t
        super().step(sensors, command)

    def law(self, demand: Demand) -> None:
        with _report_user_errors(self._path, f"at {self._t:g} s"):
            state, setpoint = (
                _to_namespace(self.core.estimator.state),
                _to_namespace(self.core.modes.setpoint),
            )
            result = self._step(state, setpoint)
        try:
            thrust, moment = result
            demand.thrust, demand.moment = float(thrust), vec3(moment)
        except (TypeError, ValueError, OverflowError):
            expected = "(thrust, [mx, my, mz])"
            raise ControllerError(
                f"{self._path.name}: step must return {expected}, not {result!r:.80}"
            ) from None


class _ScriptCore(UserCore):
    """A user's `Controller` class."""

    def __init__(self, path: Path, step: Any, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._path, self._step = path, step

    def control(self, sensors: Sensors, command: Command) -> None:
        readings: Any = _to_namespace(sensors)
        setpoint = vars(readings).pop("setpoint")
        with _report_user_errors(self._path, f"at {sensors.t:g} s"):
            result = self._step(readings, setpoint)
        try:
            motors = command.motors
            motors[0], motors[1], motors[2], motors[3] = map(float, result)
        except (TypeError, ValueError, OverflowError):
            expected = "four motor commands"
            raise ControllerError(
                f"{self._path.name}: step must return {expected}, not {result!r:.80}"
            ) from None
