"""What a sweep varies: which key, and over which values."""

import copy
import hashlib
import itertools
import math
import random
import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from rotorloop.scenario.errors import InputError, suggest
from rotorloop.scenario.explain import show
from rotorloop.scenario.load import bare_word, plain

MAX_FLIGHTS = 10_000_000
_OF_A_VEHICLE = ("vehicle", "plant.vehicle", "controller.gains", "controller.limits")
_FORMS = {
    "grid": "grid(first, last, count)",
    "uniform": "uniform(low, high)",
    "normal": "normal(mean, deviation)",
    "disc": "disc(radius)",
    "attitude": "attitude()",
}


class Axis(NamedTuple):
    name: str  # as the user wrote it; a * at the end multiplies the scenario's value
    key: str  # the dotted key that is set
    path: tuple[int | str, ...]  # to the part of its value that is varied
    base: Any  # that key's value in the scenario
    form: str  # "list", or the name of a draw
    values: list[Any]  # the list, or the draw's arguments
    whole: bool  # the key takes only whole numbers

    def draw(self, seed: int, flight: int) -> Any:
        """It depends on nothing else, so that other axes can come and go."""
        source = hashlib.blake2b(f"{seed} {flight} {self.name}".encode(), digest_size=16)
        stream = random.Random(source.digest())
        if self.form == "attitude":
            q = [stream.gauss() for _ in range(4)]
            return [part / math.hypot(*q) for part in q]
        if self.form == "disc":
            length, angle = self.values[0] * math.sqrt(stream.random()), math.tau * stream.random()
            return [length * math.cos(angle), length * math.sin(angle), 0.0]

        def one(a: Any, b: Any) -> Any:
            if isinstance(a, list):
                return [one(*pair) for pair in zip(a, b, strict=True)]
            if self.form == "normal":
                return round(stream.gauss(a, b)) if self.whole else stream.gauss(a, b)
            return (
                stream.randint(math.ceil(a), math.floor(b)) if self.whole else stream.uniform(a, b)
            )

        return one(*self.values)

    def apply(self, value: Any, settings: dict[str, Any]) -> None:
        """Put `value` into `settings`, which maps dotted keys to values."""
        holder: Any = settings
        last: int | str = self.key
        settings[self.key] = (
            copy.deepcopy(settings.get(self.key, self.base)) if self.path else self.base
        )
        for part in self.path:
            holder, last = holder[last], part
        holder[last] = (
            np.multiply(holder[last], value).tolist() if self.name.endswith("*") else value
        )


def parse_settings(settings: Iterable[str]) -> dict[str, str]:
    varied = {}
    for setting in settings:
        name, equals, text = (part.strip() for part in setting.partition("="))
        if not (name and equals and text) or name in varied:
            raise InputError(
                f"--vary {setting}: expected each key once, as in 'world.wind.x=0,2,4'"
            )
        varied[name] = text
    return varied


def parse_axis(name: str, values: Any, scenario: Mapping[str, Any]) -> Axis:
    """`scenario` has every key filled in. `values` is a sequence, or text as `--vary` takes it."""
    try:
        key, path, base, current = _locate(name.removesuffix("*").strip(), scenario)
        whole = type(current) is int and not name.endswith("*")
        form, arguments = (
            _parse_text(values) if isinstance(values, str) else ("list", plain(values))
        )
        if isinstance(arguments, range):
            arguments = list(arguments[: MAX_FLIGHTS + 1])
        if not (isinstance(arguments, list) and (arguments or form != "list")):
            raise ValueError("needs a list of values, or a draw such as uniform(0, 1)")
        if form != "list":
            _check(form, arguments, whole)
        if form == "grid":
            form, arguments = "list", np.linspace(*arguments).tolist()
        axis = Axis(name, key, path, base, form, arguments, whole)
        if name.endswith("*"):
            _check_factors(axis, current)
    except ValueError as error:
        raise InputError(f"--vary {name}: {error}") from None
    return axis


def check_apart(axes: list[Axis]) -> None:
    """An axis that builds on the scenario's value must not have that changed under it."""
    for axis, other in itertools.permutations(axes, 2):
        place, outer = ((*each.key.split("."), *each.path) for each in (axis, other))
        if place[: len(outer)] == outer:
            raise InputError(f"--vary {axis.name}: {other.name} sets it too; vary one of them")
        builds = axis.path or axis.name.endswith("*")
        if builds and other.key.endswith(".preset") and axis.key.startswith(_OF_A_VEHICLE):
            raise InputError(
                f"--vary {axis.name}: builds on one vehicle's value, and {other.name} varies; "
                "run a sweep for each vehicle"
            )


def _locate(name: str, scenario: Mapping[str, Any]) -> tuple[str, tuple[int | str, ...], Any, Any]:
    """`--set` reaches only as far as a list, so the rest of the way is a path inside that."""
    keys: list[str] = []
    path: list[int | str] = []
    base = value = scenario
    for part in re.sub(r"\[(\d+)\]", r".\1", name).split("."):
        if isinstance(value, Mapping):
            if part not in value:
                raise ValueError(f"{part} is not a key; {suggest(part, value)}")
            (path if path else keys).append(part)
            value = value[part]
            base = base if path else value
        elif isinstance(value, list):
            names = (
                list("xyz")
                if len(value) == 3 and part in "xyz"
                else [str(i + 1) for i in range(len(value))]
            )
            if part not in names:
                raise ValueError(
                    f"{show(value)} has no part {part}; use .x, .y and .z, or count from [1]"
                )
            path.append(names.index(part))
            value = value[names.index(part)]
        else:
            raise ValueError(f"has no part {part}; if it has no value yet, give it one with --set")
    return ".".join(keys), tuple(path), base, value


def _parse_text(text: str) -> tuple[str, Any]:
    form = "list"
    if call := re.fullmatch(r"\s*([\w-]+)\s*\((.*)\)\s*", text):
        form, text = call.groups()
        if form not in _FORMS:
            raise ValueError(f"{form} is not a draw; {suggest(form, _FORMS)}")
    try:
        values = tomllib.loads(f"values = [{text}]")["values"]
    except (ValueError, RecursionError):
        if set(text) & set("[]{}()\"'"):
            raise ValueError(
                f"cannot be read; write 1,2,3 or one of {', '.join(_FORMS.values())}"
            ) from None
        values = [_word(word.strip()) for word in text.split(",")]
    alone = form == "list" and len(values) == 1 and isinstance(values[0], list)
    return form, values[0] if alone else values


def _word(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except ValueError:
        return bare_word(text)


def _check(form: str, arguments: list[Any], whole: bool) -> None:
    wrong = ValueError(f"expected {_FORMS[form]}")
    if len(arguments) != (0 if form == "attitude" else _FORMS[form].count(",") + 1):
        raise wrong
    try:
        numbers = np.array(arguments[:2])
    except ValueError:
        raise wrong from None
    if numbers.dtype.kind not in "if" or not np.isfinite(numbers).all():
        raise wrong
    if form == "grid" and not (type(arguments[2]) is int and 1 <= arguments[2] <= MAX_FLIGHTS):
        raise ValueError(f"a grid's count is a whole number from 1 to {MAX_FLIGHTS:,}")
    if form == "uniform" and np.any(
        np.ceil(numbers[0]) > numbers[1] if whole else numbers[0] > numbers[1]
    ):
        raise ValueError("there is nothing between its low and its high")
    if form in ("normal", "disc") and (
        np.any(numbers[-1] < 0) or (form == "disc" and numbers.ndim > 1)
    ):
        raise wrong


def _check_factors(axis: Axis, current: Any) -> None:
    try:
        for value in axis.values[:1000] if axis.form == "list" else [axis.draw(0, 0)]:
            np.multiply(current, value)
    except (TypeError, ValueError):
        raise ValueError(f"its value, {show(current)}, cannot be multiplied by these") from None
