"""The inputs of a sweep: which key is varied, and over which values or distribution."""

import copy
import hashlib
import itertools
import math
import random
import re
import tomllib
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from rotorloop.controller.targets.parameters import PARAMETERS
from rotorloop.scenario.errors import InputError, InputWarning, suggest
from rotorloop.scenario.explain import format_value
from rotorloop.scenario.load import parse_unquoted, to_toml_types

MAX_FLIGHTS = 10_000_000
_VEHICLE_KEYS = ("vehicle", "plant.vehicle", "controller.gains", "controller.limits")
_MOUNT_KEYS = ("imu.position", ".position.mount")  # how those from a vehicle file end
_FORMS = {
    "grid": "grid(first, last, count)",
    "uniform": "uniform(low, high)",
    "normal": "normal(mean, deviation)",
    "disc": "disc(radius)",
    "attitude": "attitude()",
}


class Axis(NamedTuple):
    """One varied input of a sweep: a scenario key, with a list of values or a distribution."""

    name: str  # as the user wrote it; a * at the end multiplies the scenario's value
    key: str  # the dotted key that is set
    path: tuple[int | str, ...]  # from that key's value to the element that is varied
    base: Any  # that key's value in the scenario
    form: str  # "list", or the name of a distribution
    values: list[Any]  # the list, or the distribution's parameters
    is_integer: bool  # the key takes only whole numbers

    def sample(self, seed: int, flight: int) -> Any:
        """Return the sample for the flight with this index.

        It depends only on the seed, the index and the axis's name, so adding or removing other
        axes does not change it.
        """
        rng_seed = hashlib.blake2b(f"{seed} {flight} {self.name}".encode(), digest_size=16)
        rng = random.Random(rng_seed.digest())
        if self.form == "attitude":
            q = [rng.gauss() for _ in range(4)]
            return [part / math.hypot(*q) for part in q]
        if self.form == "disc":
            length = self.values[0] * math.sqrt(rng.random())
            angle = math.tau * rng.random()
            return [length * math.cos(angle), length * math.sin(angle), 0.0]

        def sample_elements(a: Any, b: Any) -> Any:
            if isinstance(a, list):
                return [sample_elements(*pair) for pair in zip(a, b, strict=True)]
            if self.form == "normal":
                return round(rng.gauss(a, b)) if self.is_integer else rng.gauss(a, b)
            if self.is_integer:
                return rng.randint(math.ceil(a), math.floor(b))
            return rng.uniform(a, b)

        return sample_elements(*self.values)

    def apply(self, value: Any, settings: dict[str, Any]) -> None:
        """Put `value` into `settings`, which maps dotted keys to values."""
        container: Any = settings
        last: int | str = self.key
        settings[self.key] = (
            copy.deepcopy(settings.get(self.key, self.base)) if self.path else self.base
        )
        for part in self.path:
            container, last = container[last], part
        if self.name.endswith("*"):
            value = np.multiply(container[last], value).tolist()
        container[last] = value


def parse_settings(settings: Iterable[str]) -> dict[str, str]:
    """Split each `--vary KEY=VALUES` into the key and the text of its values."""
    varied = {}
    for setting in settings:
        name, equals, text = (part.strip() for part in setting.partition("="))
        if not (name and equals and text) or name in varied:
            raise InputError(
                f"--vary {setting}: expected each key once, as in 'world.wind.x=0,2,4'"
            )
        varied[name] = text
    return varied


def parse_axes(vary: Mapping[str, Any], scenario: Mapping[str, Any]) -> list[Axis]:
    """Build and validate an axis for each key of `vary`."""
    axes = [_parse_axis(name, values, scenario) for name, values in vary.items()]
    _check_no_overlap(axes)
    return axes


def _parse_axis(name: str, values: Any, scenario: Mapping[str, Any]) -> Axis:
    """Build and validate the axis for one varied key.

    `scenario` has every key filled in. `values` is a sequence, or text as `--vary` takes it.
    """
    try:
        key, path, base, current = _locate(name.removesuffix("*").strip(), scenario)
        if key.endswith("vehicle.arm") and current is None:
            raise ValueError(
                "this vehicle has rotor_positions, so arm would have no effect; to scale the "
                f"frame, vary {key.removesuffix('arm')}rotor_positions*"
            )
        is_integer = type(current) is int and not name.endswith("*")
        if isinstance(values, str):
            form, arguments = _parse_text(values)
        else:
            form, arguments = "list", to_toml_types(values)
        if isinstance(arguments, range):
            arguments = list(arguments[: MAX_FLIGHTS + 1])
        if not (isinstance(arguments, list) and (arguments or form != "list")):
            raise ValueError("needs a list of values, or a draw such as uniform(0, 1)")
        if form != "list":
            if key.startswith(PARAMETERS):  # a gain may be written as 6, and still be real
                is_integer = is_integer and all(type(bound) is int for bound in arguments)
            _check_arguments(form, arguments, is_integer)
        if form == "grid":
            form, arguments = "list", np.linspace(*arguments).tolist()
        axis = Axis(name, key, path, base, form, arguments, is_integer)
        if name.endswith("*"):
            _check_factors(axis, current)
    except ValueError as error:
        raise InputError(f"--vary {name}: {error}") from None
    return axis


def _check_no_overlap(axes: list[Axis]) -> None:
    """Refuse axes that set the same value, or where one changes the base value of another."""
    for axis, other in itertools.permutations(axes, 2):
        location, other_location = ((*entry.key.split("."), *entry.path) for entry in (axis, other))
        if location[: len(other_location)] == other_location:
            raise InputError(f"--vary {axis.name}: {other.name} sets it too; vary one of them")
        if axis.key.endswith(".arm") and other.key == axis.key[:-3] + "rotor_positions":
            raise InputError(
                f"--vary {axis.name}: would have no effect beside {other.name}; vary one of them"
            )
        uses_base = axis.path or axis.name.endswith("*")
        from_vehicle = axis.key.startswith(_VEHICLE_KEYS) or axis.key.endswith(_MOUNT_KEYS)
        if uses_base and other.key.endswith(".preset") and from_vehicle:
            raise InputError(
                f"--vary {axis.name}: builds on one vehicle's value, and {other.name} varies; "
                "run a sweep for each vehicle"
            )


def _locate(name: str, scenario: Mapping[str, Any]) -> tuple[str, tuple[int | str, ...], Any, Any]:
    """Return a name's dotted key, its path within that key's value, that value, and the element.

    `--set` cannot reach inside a list, so the key ends at the first list and the path is the rest.
    """
    keys: list[str] = []
    path: list[int | str] = []
    base = value = scenario
    name = re.sub(r"\[(\d+)\]", r".\1", name)
    name = re.sub(r"((?:mocap|gnss)\.position)(\.[xyz123])$", r"\1.mount\2", name)  # the short form
    for part in name.split("."):
        if isinstance(value, Mapping):
            if part not in value:
                raise ValueError(f"{part} is not a key; {suggest(part, value)}")
            value = value[part]
            if path:
                path.append(part)
            else:
                keys.append(part)
                base = value
        elif isinstance(value, list):
            if len(value) == 3 and part in "xyz":
                names = list("xyz")
            else:
                names = [str(i + 1) for i in range(len(value))]
            if part not in names:
                raise ValueError(
                    f"{format_value(value)} has no part {part}; "
                    "use .x, .y and .z, or count from [1]"
                )
            path.append(names.index(part))
            value = value[names.index(part)]
        elif keys[-1] == "battery":
            raise ValueError(
                "this vehicle has no battery; give it one with "
                f"--set '{'.'.join(keys)}={{cells=4,capacity=5}}'"
            )
        else:
            raise ValueError(f"has no part {part}; if it has no value yet, give it one with --set")
    return ".".join(keys), tuple(path), base, value


def _parse_text(text: str) -> tuple[str, Any]:
    """Parse text such as `1,2,3` or `uniform(0, 1)` into its form and its values or arguments."""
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
        values = [_parse_value(word.strip()) for word in text.split(",")]
    is_single_list = form == "list" and len(values) == 1 and isinstance(values[0], list)
    return form, values[0] if is_single_list else values


def _parse_value(text: str) -> Any:
    """Parse one value as TOML, or else as an unquoted word."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except ValueError:
        return parse_unquoted(text)


def _check_arguments(form: str, arguments: list[Any], is_integer: bool) -> None:
    """Raise `ValueError` unless these are valid arguments of a grid or a distribution."""
    usage_error = ValueError(f"expected {_FORMS[form]}")
    argument_count = 0 if form == "attitude" else _FORMS[form].count(",") + 1
    if len(arguments) != argument_count:
        raise usage_error
    try:
        numbers = np.array(arguments[:2])
    except ValueError:
        raise usage_error from None
    if numbers.dtype.kind not in "if" or not np.isfinite(numbers).all():
        raise usage_error
    if form == "grid" and not (type(arguments[2]) is int and 1 <= arguments[2] <= MAX_FLIGHTS):
        raise ValueError(f"a grid's count is a whole number from 1 to {MAX_FLIGHTS:,}")
    if form == "uniform":
        low = np.ceil(numbers[0]) if is_integer else numbers[0]
        if np.any(low > numbers[1]):
            raise ValueError("there is nothing between its low and its high")
    if form in ("normal", "disc") and np.any(numbers[-1] < 0):
        raise usage_error
    if form == "disc" and numbers.ndim > 1:
        raise usage_error


def _check_factors(axis: Axis, current: Any) -> None:
    """Raise `ValueError` unless the scenario's value can be multiplied by the axis's values."""
    try:
        for value in axis.values[:1000] if axis.form == "list" else [axis.sample(0, 0)]:
            np.multiply(current, value)
    except (TypeError, ValueError):
        raise ValueError(
            f"its value, {format_value(current)}, cannot be multiplied by these"
        ) from None
    if not np.any(current):
        message = f"--vary {axis.name} has no effect, since the value is 0; vary it without the *"
        warnings.warn(message, InputWarning, stacklevel=2)
