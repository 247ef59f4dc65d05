"""Lists every name of the public surface, one to a line.

`python tests/released/surface.py > tests/released/VERSION/surface.txt` records a release.
"""

import inspect
import re
from pathlib import Path
from typing import get_args, get_type_hints

import typer

import rotorloop
from rotorloop.bus import messages
from rotorloop.bus.log.csv import HEADER
from rotorloop.bus.topics import TOPICS
from rotorloop.controller.firmware import toolchain
from rotorloop.kernels.structs import Struct, dtype
from rotorloop.launch.cli import app
from rotorloop.launch.exit_status import ExitStatus
from rotorloop.scenario import load, requests
from rotorloop.scenario.explain import sections
from rotorloop.scenario.model import Scenario


def python_names():
    for name in rotorloop.__all__:
        value = getattr(rotorloop, name)
        yield f"python {name}"
        if not inspect.isclass(value):
            yield from arguments(name, value)
            continue
        if issubclass(value, BaseException):
            yield from (f"python {name} is a {base.__name__}" for base in value.__mro__[1:-2])
        for member in [*vars(value), *inspect.get_annotations(value)]:
            is_method = inspect.isfunction(getattr(value, member, None))
            is_protocol = is_method and member.startswith("__") and member != "__init__"
            if is_protocol or not (member.startswith("_") or member == "tables"):
                yield f"python {name}.{member}"
                if is_method and not is_protocol:
                    yield from arguments(f"{name}.{member}", getattr(value, member))


def arguments(name, function):
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.name != "self":
            yield f"python {name}({argument.name})"
            if argument.kind == argument.POSITIONAL_OR_KEYWORD:
                yield f"python {name}({argument.name}) is argument {place}"
            if argument.default is not argument.empty:
                yield f"python {name}({argument.name}) is optional"


def command_names(command, path="rotorloop"):
    yield f"command {path}"
    for parameter in command.params:
        for flag in [*parameter.opts, *parameter.secondary_opts]:
            yield f"command {path} {flag}"
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from command_names(subcommand, f"{path} {name}")


def key_names(section, prefix):
    for name, field in section.model_fields.items():
        yield prefix + name
        yield from (f"{prefix}{name} = {c}" for c in get_args(field.annotation) if type(c) is str)
        for table in sections(field.annotation):
            yield from key_names(table, f"{prefix}{name}.")


def field_names(message, prefix):
    if issubclass(message, Struct):
        for name, field in message.fields.items():
            if issubclass(field.kind, Struct):
                yield from field_names(field.kind, f"{prefix}{name}.")
            else:
                element = dtype(message)[name]
                yield f"{prefix}{name} {element.base.name}{list(element.shape) or ''}"
        return
    for name, hint in get_type_hints(message).items():
        yield prefix + name
        for inner in (hint, *get_args(hint)):
            if hasattr(inner, "__required_keys__"):
                yield from field_names(inner, f"{prefix}{name}.")


def surface():
    header = re.sub(r"/\*.*?\*/", "", (toolchain.CORE / "rotorloop.h").read_text(), flags=re.S)
    names = {
        *python_names(),
        *command_names(typer.main.get_command(app)),
        *(f"status {status.value}" for status in ExitStatus),
        *key_names(Scenario, "key "),
        *(f"scenario {name}" for name in load.bundled(load.SCENARIOS)),
        *(f"vehicle {name}" for name in load.bundled(load.VEHICLES)),
        *(f"csv column {place} {name}" for place, name in enumerate(HEADER.split(","))),
        *(f"header {name}" for name in re.findall(r"\b(?:rl|RL)_\w+", header)),
    }
    for name, topic in TOPICS.items():
        if name != "rows":
            names.update(field_names(topic.message, f"message {name}."))
    for action, section in requests.ACTIONS.items():
        names.update([f"action {action}", *key_names(section, f"action {action} ")])
    for kind in (messages.Mode, messages.Failsafe):
        names.update(f"code {kind.__name__} {c.value} {messages.label(kind, c)}" for c in kind)
    return names


def recorded(release):
    return set((Path(__file__).parent / release / "surface.txt").read_text().splitlines())


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
