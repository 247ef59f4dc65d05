"""Finds out whether a controller can use the gains and other keys that a user has changed."""

import ast
import contextlib
import re
from collections.abc import Iterable
from pathlib import Path

from rotorloop.bus.vehicle import TUNABLE
from rotorloop.controller.firmware.sources import QUOTED_INCLUDE, Sources
from rotorloop.controller.targets.choice import ControllerSpec, defines, is_law, sources_of
from rotorloop.controller.targets.parameters import PARAMETERS
from rotorloop.scenario.vehicle import GainsConfig

COMPENSATION = "controller.compensation"
GAINS = [f"controller.gains.{name}" for name in GainsConfig.model_fields]
TUNABLE_GAINS = [f"controller.gains.{name}" for name in TUNABLE]
_LAW_KEYS = ["controller.law_rate", "controller.law_delay"]
_PREVIEW = "controller.preview"
USER_KEYS = [PARAMETERS, *_LAW_KEYS, _PREVIEW]  # only a user's controller has them
CPU_CLOCK = "controller.cpu_clock"
PARAMETER_FILE = "controller.parameter_file"
_IN_C = ("library", "emulator")
# The gains that the inner loop uses, for each thing that a law may return.
_INNER_GAINS = {
    "Rates": ["rate"],
    "Attitude": ["attitude", "rate"],
    "Acceleration": ["attitude", "rate"],
}

_C_COMMENT_OR_STRING = re.compile(r"""//.*|/\*[\s\S]*?\*/|"(\\.|[^"\\\n])*"|'(\\.|[^'\\\n])*'""")
_C_GAINS = re.compile(r"(\w*)\s*(?:\.|->)\s*gains\b")
_C_RETURN = re.compile(r"\brl_return_(\w+)")


def unused_gains_warning(
    spec: ControllerSpec, keys: Iterable[str], compensation: bool = True
) -> str | None:
    """Return a warning if the controller cannot use some of the changed `keys`, or else None.

    `keys` are dotted scenario keys; all but the gains and `USER_KEYS` are ignored.
    `compensation` is false if `controller.compensation` is off in every flight concerned.
    """
    prefixes = tuple(f"{key.partition('[')[0]}." for key in keys)
    changed = [key for key in (*GAINS, COMPENSATION) if f"{key}.".startswith(prefixes)]
    tunable = [key for key in changed if key in TUNABLE_GAINS]
    others = [key for key in changed if key not in TUNABLE_GAINS]
    for_user = [key for key in USER_KEYS if any(p.startswith(f"{key}.") for p in prefixes)]
    clauses = []
    if f"{CPU_CLOCK}." in prefixes and spec.kind != "emulator":
        clauses.append(f"{CPU_CLOCK} has an effect only with --controller cortex-m4[:PATH]")
    if spec.autopilot:
        if unused := changed + [key for key in for_user if key != PARAMETERS]:
            clauses.append(f"{', '.join(unused)} has no effect on an autopilot; set {PARAMETERS}")
        return "; ".join(clauses) or None
    if f"{PARAMETER_FILE}." in prefixes:
        clauses.append(f"{PARAMETER_FILE} has an effect only with --controller px4 or ardupilot")
    if is_built_in(spec):
        observers = ", ".join(key for key in others if key != COMPENSATION)
        if observers and not compensation:
            clauses.append(f"changing {observers} has no effect with {COMPENSATION} = false")
        if for_user and spec.kind != "serial":  # a board says what it has only once it is connected
            clauses.append(
                f"setting {', '.join(for_user)} has no effect on the built-in controller; "
                "give your own with --controller"
            )
        return "; ".join(clauses) or None
    if (for_law := [key for key in for_user if key in _LAW_KEYS]) and not is_law(spec):
        clauses.append(
            f"setting {', '.join(for_law)} has no effect on when {_name(spec)} runs: it is a "
            "whole flight core, and not a control law"
        )
    elif _LAW_KEYS[0] in for_law and _names(spec) & {"period", "law_period"} == {"period"}:
        clauses.append(
            f"with {_LAW_KEYS[0]}, the time between the steps of {_name(spec)} is "
            "vehicle.law_period; vehicle.period is that of the inner loop"
        )
    if _PREVIEW in for_user and spec.kind in _IN_C and not defines(spec, "rl_preview"):
        clauses.append(f"{_PREVIEW} has no effect: {_name(spec)} does not declare RL_PREVIEW")
    inner = _inner_gains(spec) if tunable else []
    tunable = [key for key in tunable if key.rpartition(".")[2] not in inner]
    if tunable and (clause := _unless_read(spec, ", ".join(tunable), "vehicle")):
        clauses.append(clause)
    if others:
        clauses.append(f"changing {', '.join(others)} affects only the built-in controller")
    return "; ".join(clauses) or None


def unused_tuning_warnings(spec: ControllerSpec) -> dict[str, str]:
    """Return a warning for each gain that the controller cannot take from an operator."""
    if is_built_in(spec):
        return {}
    inner = _inner_gains(spec)
    unused = [name for name in TUNABLE if name not in inner]
    what = f"the {' and '.join(unused)} gains" if inner else "the gains"
    warning = _unless_read(spec, what, "setpoint")
    return dict.fromkeys(unused, warning) if warning else {}


def is_built_in(spec: ControllerSpec) -> bool:
    """Whether this is the built-in core, which a user may also have built as a library."""
    if spec.kind in _IN_C:
        return not (defines(spec, "rl_law") or defines(spec, "rl_control"))
    return spec.kind not in ("script", "object", "external", "autopilot")


def _name(spec: ControllerSpec) -> str:
    return "the external controller" if spec.kind == "external" else Path(spec.label).name


def _inner_gains(spec: ControllerSpec) -> list[str]:
    """Return the gains of the inner loop that a law may use, by what its code names."""
    names = _names(spec)
    if spec.sources:
        with contextlib.suppress(OSError):
            names = {name.title() for name in _C_RETURN.findall(_c_text(spec.sources))}
    return [gain for name in names & _INNER_GAINS.keys() for gain in _INNER_GAINS[name]]


def _names(spec: ControllerSpec) -> set[str]:
    """Return the names in a Python controller's code."""
    names: set[str] = set()
    if spec.kind == "object":
        names = _object_names(spec) or set()
    elif spec.kind == "script":
        with contextlib.suppress(OSError, SyntaxError, ValueError):
            for node in _python_nodes(spec):
                if isinstance(node, ast.Name | ast.Attribute | ast.alias):
                    names |= set(re.findall(r"\w+", ast.unparse(node)))
    return names


def _object_names(spec: ControllerSpec) -> set[str] | None:
    from rotorloop.controller.targets.python.fingerprint import names_used

    return names_used(spec.code)


def _python_nodes(spec: ControllerSpec) -> list[ast.AST]:
    return [node for path in sources_of(spec) for node in ast.walk(ast.parse(path.read_bytes()))]


def _unless_read(spec: ControllerSpec, what: str, message: str) -> str | None:
    """Return a warning about changing `what`, unless the source reads the gains of `message`."""
    name = _name(spec)
    owners = None
    with contextlib.suppress(OSError, SyntaxError, ValueError):
        if spec.kind == "script":
            owners = _python_owners(spec)
        elif spec.kind == "object" and (names := _object_names(spec)) is not None:
            owners = [message] if "gains" in names else []
        elif spec.sources:
            owners = _C_GAINS.findall(_c_text(spec.sources))
    if owners is None:
        return f"changing {what} has an effect only if {name} reads {message}.gains"
    # An object with any other name, such as `v` or `sp`, may be the message.
    other_message = "setpoint" if message == "vehicle" else "vehicle"
    if any(owner.strip("_") not in ("self", other_message) for owner in owners):
        return None
    return f"changing {what} has no effect: {name} does not read {message}.gains"


def _python_owners(spec: ControllerSpec) -> list[str] | None:
    """Return the name of each object whose `gains` the code reads.

    Returns None if there is none, and the controller's `step` is not in these files either.
    """
    nodes = _python_nodes(spec)
    owners = []
    for node in nodes:
        match node:
            case (
                ast.Attribute(owner, "gains", ast.Load())
                | ast.Subscript(owner, ast.Constant("gains"), ast.Load())
                | ast.Call(ast.Name("getattr"), [owner, ast.Constant("gains"), *_])
            ):
                owners.append(ast.unparse(owner).rpartition(".")[2])
    has_step = any(isinstance(node, ast.FunctionDef) and node.name == "step" for node in nodes)
    return owners if owners or has_step else None


def _c_text(sources: Sources) -> str:
    """Return the code of the files and of those that they include, with no comments or strings."""
    files, texts = [file.resolve() for file in sources.files], []
    for file in files:  # the list grows by the files that each one includes
        text = file.read_text("latin-1")
        names = set(QUOTED_INCLUDE.findall(text)) - {"rotorloop.h"}
        homes = {file.parent, *sources.include_folders}
        included = {(home / name).resolve() for name in names for home in homes}
        files += [path for path in included if path.is_file() and path not in files]
        texts.append(_C_COMMENT_OR_STRING.sub(" ", text))
    return "\n".join(texts)
