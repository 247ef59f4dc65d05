"""From a bundled name or a TOML file, with overrides, to a checked `Scenario`."""

import contextlib
import functools
import os
import re
import tomllib
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from rotorloop.scenario.checks import problems, warn_of_unused_keys
from rotorloop.scenario.errors import InputError, suggest
from rotorloop.scenario.explain import explain, show
from rotorloop.scenario.fields import merge
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.text import read_text

SCENARIOS = Path(__file__).parent / "bundled"
VEHICLES = Path(__file__).parent / "vehicles"
MAX_TOML_SIZE = 4 * 2**20
FILE_KEYS = ("mission.path", "vehicle.preset", "plant.vehicle.preset")

TomlTable = dict[str, Any]
ScenarioSource = str | os.PathLike[str] | Mapping[str, Any]


@functools.cache
def bundled(folder: Path) -> dict[str, Path]:
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def name_of(source: ScenarioSource) -> str:
    return "scenario" if isinstance(source, Mapping) else Path(source).stem


def load_scenario(
    source: ScenarioSource = "demo", overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """`overrides` maps dotted keys to values; a path in it is relative to the current folder."""
    label = "scenario" if isinstance(source, Mapping) else os.fspath(source)
    scenario = resolve(read_source(source), to_changes(overrides or {}), label)
    warn_of_unused_keys(scenario)
    return scenario


def read_source(source: ScenarioSource) -> TomlTable:
    """The scenario's table as it is written, with its paths made absolute."""
    if isinstance(source, Mapping):
        return _anchor(plain(source), Path())
    path = _find(os.fspath(source), SCENARIOS, "scenario")
    return _anchor(read_toml(path), path.parent)


def resolve(data: TomlTable, changes: TomlTable, label: str) -> Scenario:
    data, origins = _fill_in_vehicles(merge(data, changes), label)
    return _check(data, label, lambda name: "--set" if _has(changes, name) else origins(name))


class Variations:
    """Resolves many changes to one scenario, checking again only the sections that they touch."""

    def __init__(self, data: TomlTable, label: str) -> None:
        self._data, self._label = data, label
        self._filled, _ = _fill_in_vehicles(data, label)
        base = resolve(data, {}, label)
        self._checked = {name: getattr(base, name) for name in self._filled}

    def resolve(self, changes: TomlTable) -> Scenario:
        if "vehicle" not in changes and not _has(changes, "plant.vehicle.preset"):
            touched = {name: self._filled[name] for name in changes if name in self._filled}
            with contextlib.suppress(InputError):  # the long way words it better
                return _check(self._checked | merge(touched, changes), self._label, str)
        return resolve(self._data, changes, self._label)


def load_resolved(data: Any, overrides: Mapping[str, Any], label: str) -> Scenario:
    """From a table that has every key, as a log's does. No file that it names is read."""
    changes = to_changes(overrides)
    if _has(changes, "vehicle.preset") or _has(changes, "plant.vehicle.preset"):
        raise InputError(
            f"--set: {label} has its vehicle's keys filled in; set those, not a preset"
        )
    data = merge(data if isinstance(data, dict) else {}, changes)
    return _check(data, label, lambda name: "--set" if _has(changes, name) else label)


def to_changes(overrides: Mapping[str, Any]) -> TomlTable:
    changes: TomlTable = {}
    for name, value in overrides.items():
        changes = merge(changes, nest(name, plain(value)))
    return _anchor(changes, Path())


def _check(data: TomlTable, label: str, origin: Callable[[str], str]) -> Scenario:
    try:
        scenario = Scenario.model_validate(data)
    except ValidationError as error:
        name, sentence = explain(error, Scenario, data)
        raise InputError(f"{origin(name)}: {sentence}") from None
    for problem in problems(scenario):
        raise InputError(f"{label}: {problem}")
    return scenario


def parse_overrides(settings: Iterable[str]) -> TomlTable:
    """`KEY=VALUE` pairs, with TOML values; a bare word is text."""
    overrides: TomlTable = {}
    for setting in settings:
        name, equals, text = (part.strip() for part in setting.partition("="))
        if not (name and equals and text):
            raise InputError(f"--set {setting}: expected KEY=VALUE, such as vehicle.mass=4.5")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            if text[0] in "[{\"'":
                raise InputError(
                    f"--set {setting}: the value is not valid TOML; a list looks like [0, 0, 2], "
                    "in quotes if it has spaces"
                ) from None
            value = bare_word(text)
        overrides.pop(name, None)  # the last one given wins
        overrides[name] = (
            text if name.endswith((".path", ".preset")) and text[0] not in "\"'" else value
        )
    return overrides


def bare_word(text: str) -> str | float:
    """What TOML cannot read is text, but for numbers such as .5 and 2. that people write."""
    return float(text) if re.fullmatch(r"[+-]?(\d+\.|\.\d+)(e[+-]?\d+)?", text) else text


def read_toml(path: Path) -> TomlTable:
    text = read_text(path, MAX_TOML_SIZE)
    try:
        return dict(_parse(text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}{_culprit(text, error)}") from None


def _culprit(text: str, error: Exception) -> str:
    """Names a character that passes for a space or a quote, as text copied from a page has."""
    place = re.search(r"line (\d+), column (\d+)\)$", str(error))
    character = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
    if character.isascii():
        return ""
    return f"; the character there is {unicodedata.name(character, ascii(character)).lower()}"


@functools.lru_cache(8)
def _parse(text: str) -> TomlTable:
    """A sweep reads its vehicle for every flight. Nothing may change the tables inside."""
    return tomllib.loads(text)


def _find(name: str, folder: Path, what: str) -> Path:
    known = bundled(folder)
    if name in known:
        return known[name]
    for path in (Path(name), Path(f"{name}.toml")):
        if os.path.exists(path) and not path.is_dir():  # noqa: PTH110  (never raises)
            return path
    if _is_path(name):
        raise InputError(f"{name}: no such {what} file")
    raise InputError(f"{name}: is neither a file nor a bundled {what}; {suggest(name, known)}")


def _is_path(name: str) -> bool:
    return "." in name or "/" in name


def _anchor(data: TomlTable, folder: Path) -> TomlTable:
    """`data` with its paths made absolute from `folder`."""
    for name in FILE_KEYS:
        value = lookup(data, name)
        if not isinstance(value, str) or "\0" in value or not value:
            continue
        path = (folder / os.path.expanduser(value)).absolute()  # noqa: PTH111  (never raises)
        own_vehicle = value not in bundled(VEHICLES) and os.path.exists(f"{path}.toml")  # noqa: PTH110
        if name == "mission.path" or _is_path(value) or own_vehicle:
            data = merge(data, nest(name, str(path)))
    return data


def _fill_in_vehicles(data: TomlTable, label: str) -> tuple[TomlTable, Callable[[str], str]]:
    """Lay the scenario over its presets. Also returns the file that a key's value came from."""
    for name in ("vehicle", "plant", "plant.vehicle", "controller"):
        if not isinstance(value := lookup(data, name), dict | None):
            raise InputError(
                f"{label}: {name} = {show(value)} must be a table of keys{_hint(name)}"
            )
    preset = (data.get("vehicle") or {}).get("preset", "heavy")
    vehicle = _read_vehicle(preset, label)
    tuning = {name: vehicle.pop(name) for name in ("gains", "limits") if name in vehicle}
    filled = merge({"vehicle": vehicle, "controller": tuning}, data)
    truth, true_preset = filled["vehicle"], lookup(data, "plant.vehicle.preset")
    if true_preset is not None:
        truth = _read_vehicle(true_preset, label)
        truth = {name: value for name, value in truth.items() if name not in ("gains", "limits")}

    def origin(name: str) -> str:
        if _has(data, name) or not name.startswith(("vehicle", "plant.vehicle", "controller")):
            return label
        return str(true_preset if name.startswith("plant") and true_preset else preset)

    return merge({"plant": {"vehicle": truth}}, filled), origin


def _hint(name: str) -> str:
    return f"; to choose a vehicle, set {name}.preset" if name.endswith("vehicle") else ""


def _read_vehicle(preset: Any, label: str) -> TomlTable:
    """A vehicle file may itself start from a bundled `preset`."""
    if not (preset and isinstance(preset, str)):
        raise InputError(f"{label}: preset = {show(preset)} must be a vehicle's name or file")
    vehicle = read_toml(_find(preset, VEHICLES, "vehicle"))
    vehicle.pop("description", None)
    if "preset" in vehicle:
        base = str(vehicle.pop("preset"))
        if base not in bundled(VEHICLES):
            way_out = suggest(base, bundled(VEHICLES))
            raise InputError(f'{preset}: preset = "{base}" is not a bundled vehicle; {way_out}')
        vehicle = merge(_read_vehicle(base, preset), vehicle)
    return vehicle


def plain(value: Any) -> Any:
    """Python callers pass numpy arrays, tuples and paths; TOML has lists and text."""
    if isinstance(value, Mapping):
        return {name: plain(item) for name, item in value.items()}
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def nest(name: str, value: Any) -> TomlTable:
    first, _, rest = name.partition(".")
    return {first: nest(rest, value) if rest else value}


def lookup(data: Any, name: str) -> Any:
    for part in name.split("."):
        data = data.get(part) if isinstance(data, dict) else None
    return data


def _has(data: TomlTable, name: str) -> bool:
    return lookup(data, name.partition("[")[0]) is not None
