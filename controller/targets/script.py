"""A user's controller in a Python file: a class named `Law`, or one named `Controller`."""

import contextlib
import traceback
import types
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rotorloop.bus.messages import Command, Sensors
from rotorloop.bus.vehicle import describe_vehicle
from rotorloop.controller.core.step import Demand
from rotorloop.controller.targets.base import ControllerError, Target, UserCore, UserLaw
from rotorloop.controller.targets.finalize import collect_garbage, exit_handlers
from rotorloop.controller.targets.user_modules import UserModules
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
    with contextlib.ExitStack() as resources:
        resources.callback(collect_garbage)
        modules = UserModules(path.parent)
        resources.callback(modules.unload)
        module = modules.create(_MODULE_NAME, path)
        # Only this holds the user's object, so that the object is finalized when it is cleared.
        user = types.SimpleNamespace()
        resources.callback(vars(user).clear)
        resources.enter_context(exit_handlers(modules.specs))
        with _report_user_errors(path, "on start-up"):
            exec(code, vars(module))
            name = "Controller" if hasattr(module, "Controller") else "Law"
            user.step = getattr(module, name)(_to_namespace(describe_vehicle(scenario))).step
        target = (_ScriptCore if name == "Controller" else _ScriptLaw)(path, user, scenario)
        target.resources.push(resources.pop_all())
    return target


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

    def __init__(self, path: Path, user: types.SimpleNamespace, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._path, self._user = path, user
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
            result = self._user.step(state, setpoint)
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

    def __init__(self, path: Path, user: types.SimpleNamespace, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._path, self._user = path, user

    def control(self, sensors: Sensors, samples: Sequence[Sensors], command: Command) -> None:
        readings: Any = _to_namespace(sensors)
        setpoint = vars(readings).pop("setpoint")
        readings.skipped = [_to_namespace(sample) for sample in samples[:-1]]
        readings.unmerged = _to_namespace(samples[-1]) if samples else None
        with _report_user_errors(self._path, f"at {sensors.t:g} s"):
            result = self._user.step(readings, setpoint)
        try:
            motors = command.motors
            motors[0], motors[1], motors[2], motors[3] = map(float, result)
        except (TypeError, ValueError, OverflowError):
            expected = "four motor commands"
            raise ControllerError(
                f"{self._path.name}: step must return {expected}, not {result!r:.80}"
            ) from None
