"""A user's controller in a Python file: a class named `Law`, or one named `Controller`."""

import contextlib
import dis
import traceback
import types
from pathlib import Path
from typing import Any

from rotorloop.bus.messages import Sensors, Vehicle
from rotorloop.controller.outer.law_tick import fill_law_telemetry
from rotorloop.controller.outer.schedule import LawInput
from rotorloop.controller.targets.base import Target
from rotorloop.controller.targets.compiled import call_step, call_telemetry
from rotorloop.controller.targets.finalize import collect_garbage, exit_handlers
from rotorloop.controller.targets.parameters import Accepted
from rotorloop.controller.targets.python.keywords import Keywords
from rotorloop.controller.targets.python.namespaces import layout_of
from rotorloop.controller.targets.python.targets import build, make_target
from rotorloop.controller.targets.python.user_code import UserClass, report_user_errors
from rotorloop.controller.targets.python.user_modules import UserModules
from rotorloop.controller.targets.user_core import step_user_core
from rotorloop.controller.targets.user_law import step_law
from rotorloop.kernels.jit import compiled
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


def defines_core(path: Path) -> bool:
    """Whether the file defines or imports a `Controller`, as far as can be told without a run."""
    instructions = dis.get_instructions(compile_script(path))
    return any(i.opname.startswith("STORE_") and i.argval == "Controller" for i in instructions)


def precompile() -> None:
    """Compile or load all that a flight with a user's Python code needs."""
    for function in (step_law, fill_law_telemetry, step_user_core, call_step, call_telemetry):
        compiled(function)
    for kind in (Vehicle, Sensors, LawInput):
        layout_of(kind)


def start_script(path: Path, scenario: Scenario) -> Target:
    """Run the file, and start its `Controller` or else its `Law`."""
    with contextlib.ExitStack() as resources:
        # Only this holds the user's object, which is finalized after the file's exit handlers.
        holder = contextlib.ExitStack()
        name, kind = _run_script(path, resources, holder)
        user = build(UserClass, path.name, kind, scenario)
        holder.callback(user.release)
        target = make_target(user, name == "Law", scenario)
        target.resources.push(resources.pop_all())
    return target


def inspect_script(path: Path) -> Accepted:
    """Run the file, and return the parameters that its class takes."""
    with contextlib.ExitStack() as resources:
        _, kind = _run_script(path, resources, contextlib.ExitStack())
        return Keywords(kind, is_step=False).accepted


def _run_script(
    path: Path, resources: contextlib.ExitStack, holder: contextlib.ExitStack
) -> tuple[str, Any]:
    """Run the file, and return its class with its name. `resources` unloads it, and `holder`."""
    code = compile_script(path)
    resources.callback(collect_garbage)
    modules = UserModules(path.parent)
    resources.callback(modules.unload)
    module = modules.create(_MODULE_NAME, path)
    resources.push(holder)
    resources.enter_context(exit_handlers(modules.specs))
    with report_user_errors(path.name):
        exec(code, vars(module))
        name = "Controller" if hasattr(module, "Controller") else "Law"
        return name, getattr(module, name)
