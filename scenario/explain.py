"""Turns a pydantic validation error into one sentence about the user's key."""

import math
import types
from collections.abc import Iterator
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError

from rotorloop.scenario.errors import suggest

_PHRASES = {
    "float_type": "must be a number",
    "int_type": "must be a whole number",
    "bool_type": "must be true or false",
    "string_type": "must be text",
    "tuple_type": "must be a list",
    "dict_type": "must be a table of keys",
    "model_type": "must be a table of keys",
    "model_attributes_type": "must be a table of keys",
    "finite_number": "must be a finite number",
    "greater_than": "must be greater than {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be less than {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "too_long": "has more than the limit of {max_length} entries",
}
_MAX_SHOWN_ITEMS = 4
_MAX_SHOWN_CHARACTERS = 60


def explain(
    error: ValidationError, model: type[BaseModel], data: Any, prefix: str = ""
) -> tuple[str, str]:
    """Return the dotted key of the first problem, and a sentence that describes the problem.

    `prefix` is where `model` lies in the scenario, if it is not the whole of it.
    """
    # A misspelt key also shows up as a missing one; the misspelling is the cause.
    problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    kind = problem["type"]
    context = problem.get("ctx", {})
    name, parent, value = _locate(problem["loc"], model, data)
    name = prefix + name
    if kind == "extra_forbidden":
        return name, f"{name} is not a key; {_suggest_key(name, parent, model)}"
    if kind == "missing":
        return name, f"{name} is missing"
    if kind == "union_tag_not_found":
        return name, f"{name}.kind is missing"
    if kind == "union_tag_invalid":
        hint = suggest(context["tag"], _quoted_values(context["expected_tags"]))
        return name, f'{name}.kind = "{context["tag"]}" is unknown; {hint}'
    if kind == "literal_error":
        phrase = f"is unknown; {suggest(str(value), _quoted_values(context['expected']))}"
    elif kind == "value_error":
        phrase = str(context["error"])
        if isinstance(value, dict):
            return name, f"{name}: {phrase}"
    elif isinstance(problem["input"], float) and math.isnan(problem["input"]):
        phrase = _PHRASES["finite_number"]
    else:
        phrase = _PHRASES[kind].format(**context) if kind in _PHRASES else problem["msg"]
    if (
        isinstance(value, list)
        and isinstance(problem["loc"][-1], int)
        and problem["input"] != value
    ):
        return name, f"{name} = {format_value(value)}: each entry {phrase}"
    return name, f"{name} = {format_value(value)} {phrase}"


def format_value(value: Any) -> str:
    """Format a value as TOML does, shortened if it is long."""
    if isinstance(value, list | tuple):
        items = [format_value(item) for item in value[:_MAX_SHOWN_ITEMS]]
        if len(value) > _MAX_SHOWN_ITEMS:
            items.append("...")
        return f"[{', '.join(items)}]"
    if isinstance(value, dict):
        return "{...}"
    if isinstance(value, bool):
        return str(value).lower()
    return f'"{value[:_MAX_SHOWN_CHARACTERS]}"' if isinstance(value, str) else str(value)


def sections(annotation: Any) -> list[type[BaseModel]]:
    """Return the models of the tables that a key with this annotation can hold."""
    if get_origin(annotation) in (Annotated, Union, types.UnionType, tuple):
        return [model for part in get_args(annotation) for model in sections(part)]
    return (
        [annotation] if isinstance(annotation, type) and issubclass(annotation, BaseModel) else []
    )


def _locate(
    location: tuple[int | str, ...], model: type[BaseModel], data: Any
) -> tuple[str, type[BaseModel], Any]:
    """Return the key as the user wrote it, the model of the table that holds it, and its value."""
    name = ""
    parent = model
    tables = [model]  # the models that the value at `name` may have
    for part in location:
        if isinstance(part, int):
            if not isinstance(data, list | tuple) or not (tables or isinstance(data[part], list)):
                break  # inside a vector: show all of it
            name = f"{name}[{part + 1}]"
            data = data[part]
        elif len(tables) > 1:  # the tag of a union
            tables = [t for t in tables if part in get_args(t.model_fields["kind"].annotation)]
        elif tables and isinstance(data, dict):
            parent = tables[0]
            field = parent.model_fields.get(part)
            name = f"{name}.{part}".lstrip(".")
            data = data.get(part)
            tables = sections(field.annotation) if field else []
    return name, parent, data


def _suggest_key(name: str, parent: type[BaseModel], model: type[BaseModel]) -> str:
    """Return a hint for an unknown key: a similar key nearby, or the same key in another table."""
    prefix, dot, last = name.rpartition(".")
    hint = suggest(last, parent.model_fields)
    if hint.startswith("did you mean "):
        return hint.replace("mean ", f"mean {prefix}{dot}")
    table = name.partition(".")[0] + "."
    elsewhere = [key for key in _dotted_keys(model) if key.rpartition(".")[2] == last]
    # One in the same top table is more likely than a shorter one.
    nearest = min(elsewhere, key=lambda key: (not key.startswith(table), len(key)), default="")
    return f"did you mean {nearest}?" if nearest else hint


def _dotted_keys(model: type[BaseModel], prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield prefix + name
        if get_origin(field.annotation) is not tuple:
            for table in sections(field.annotation):
                yield from _dotted_keys(table, f"{prefix}{name}.")


def _quoted_values(quoted: str) -> list[str]:
    """Return the values in pydantic's text of choices, such as `'a', 'b' or 'c'`."""
    return quoted.split("'")[1::2]
