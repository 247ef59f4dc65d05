"""Loads a validated `Scenario` from a bundled name or a TOML file, and applies overrides."""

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

from rotorloop.scenario.checks import problems
from rotorloop.scenario.doubts import warn_of_doubts
from rotorloop.scenario.errors import InputError, suggest
from rotorloop.scenario.explain import explain, format_value
from rotorloop.scenario.fields import merge
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.text import read_text

SCENARIOS = Path(__file__).parent / "bundled"
VEHICLES = Path(__file__).parent / "vehicles"
MAX_TOML_SIZE = 4 * 2**20  # bytes
_PATH_KEYS = ("mission.path", "controller.parameter_file")
FILE_KEYS = (*_PATH_KEYS, "vehicle.preset", "plant.vehicle.preset")  # keys that may name a file
_FIRST_PRESETS = ("heavy", "hummingbird", "crazyflie")  # those of release 0.1.0
_FROM_VEHICLE_FILES = ("vehicle", "plant.vehicle", "controller", "sensors", "plant.sensors")

TomlTable = dict[str, Any]
ScenarioSource = str | os.PathLike[str] | Mapping[str, Any]


@functools.cache
def bundled(folder: Path) -> dict[str, Path]:
    """Return the path of each TOML file in `folder`, by name."""
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def name_of(source: ScenarioSource) -> str:
    return "scenario" if isinstance(source, Mapping) else Path(source).stem


def load_scenario(
    source: ScenarioSource = "demo", overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Load and validate a scenario.

    `overrides` maps dotted keys to values; a path in it is relative to the current folder.
    """
    label = "scenario" if isinstance(source, Mapping) else os.fspath(source)
    scenario = resolve(read_source(source), to_changes(overrides or {}), label)
    warn_of_doubts(scenario)
    return scenario


def read_source(source: ScenarioSource) -> TomlTable:
    """Return the scenario's table as it is written, but with its paths made absolute."""
    if isinstance(source, Mapping):
        return _make_paths_absolute(to_toml_types(source), Path())
    path = _find(os.fspath(source), SCENARIOS, "scenario")
    return _make_paths_absolute(read_toml(path), path.parent)


def resolve(data: TomlTable, changes: TomlTable, label: str) -> Scenario:
    """Apply `changes` and the vehicle presets, and validate. `label` names `data` in errors."""
    data, origin = _fill_in_vehicles(merge(data, changes), label)
    return _validate(data, label, lambda name: "--set" if _has(changes, name) else origin(name))


class Variations:
    """Resolves many sets of changes to one scenario, validating only the changed sections."""

    def __init__(self, data: TomlTable, label: str) -> None:
        self._data = data
        self._label = label
        self._filled, _ = _fill_in_vehicles(data, label)
        base = resolve(data, {}, label)
        self._validated = {name: getattr(base, name) for name in self._filled}

    def resolve(self, changes: TomlTable) -> Scenario:
        if "vehicle" not in changes and not _has(changes, "plant.vehicle.preset"):
            touched = {name: self._filled[name] for name in changes if name in self._filled}
            with contextlib.suppress(InputError):  # the full `resolve` gives a better message
                return _validate(self._validated | merge(touched, changes), self._label, str)
        return resolve(self._data, changes, self._label)


def load_resolved(data: Any, overrides: Mapping[str, Any], label: str) -> Scenario:
    """Load a scenario from a table that has every key, as in a log. No file is read."""
    changes = to_changes(overrides)
    if _has(changes, "vehicle.preset") or _has(changes, "plant.vehicle.preset"):
        raise InputError(
            f"--set: {label} has its vehicle's keys filled in; set those, not a preset"
        )
    data = merge(data if isinstance(data, dict) else {}, changes)
    return _validate(data, label, lambda name: "--set" if _has(changes, name) else label)


def to_changes(overrides: Mapping[str, Any]) -> TomlTable:
    """Turn overrides with dotted keys into a nested table with absolute paths."""
    changes: TomlTable = {}
    for name, value in overrides.items():
        changes = merge(changes, nest(name, to_toml_types(value)))
    return _make_paths_absolute(changes, Path())


def _validate(data: TomlTable, label: str, origin: Callable[[str], str]) -> Scenario:
    """Build the `Scenario`, or raise `InputError`. `origin` tells where a key's value is from."""
    try:
        scenario = Scenario.model_validate(data)
    except ValidationError as error:
        name, sentence = explain(error, Scenario, data)
        if ".battery." in name and not _has(data, name):  # whoever began the table left it out
            name = name.rpartition(".")[0]
        raise InputError(f"{origin(name)}: {sentence}") from None
    for table in ("world", "sensors"):
        if changes := getattr(scenario.plant, table):
            believed = getattr(scenario, table)
            merged = merge(believed.model_dump(), changes)
            try:
                believed.model_validate(merged)
            except ValidationError as error:
                name, sentence = explain(error, type(believed), merged, prefix=f"plant.{table}.")
                raise InputError(f"{origin(name)}: {sentence}") from None
    if problem := next(problems(scenario), None):
        raise InputError(f"{label}: {problem}")
    return scenario


def parse_overrides(settings: Iterable[str]) -> TomlTable:
    """Parse `KEY=VALUE` settings. A value is TOML, except that an unquoted word is text."""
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
            value = parse_unquoted(text)
        overrides.pop(name, None)  # the last one given wins
        unquoted_file_name = (
            name.endswith((".path", ".preset", ".parameter_file")) and text[0] not in "\"'"
        )
        overrides[name] = text if unquoted_file_name else value
    return overrides


def parse_unquoted(text: str) -> str | float:
    """Interpret a value that is not valid TOML: `.5` and `2.` are numbers, the rest is text."""
    return float(text) if re.fullmatch(r"[+-]?(\d+\.|\.\d+)(e[+-]?\d+)?", text) else text


def read_toml(path: Path) -> TomlTable:
    text = read_text(path, MAX_TOML_SIZE)
    try:
        return dict(_parse(text))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: is not valid TOML: {error}{_lookalike_hint(text, error)}"
        ) from None


def _lookalike_hint(text: str, error: Exception) -> str:
    """Name the character at a TOML error if it is not ASCII, or else return "".

    Text copied from a web page often has characters that only look like a space or a quote.
    """
    place = re.search(r"line (\d+), column (\d+)\)$", str(error))
    if not place:
        return ""
    line, column = int(place[1]), int(place[2])
    character = text.split("\n")[line - 1][column - 1 : column]
    if character.isascii():
        return ""
    return f"; the character there is {unicodedata.name(character, ascii(character)).lower()}"


@functools.lru_cache(8)
def _parse(text: str) -> TomlTable:
    """Parse TOML, with a cache because a sweep reads its vehicle for every flight.

    Callers must not change the returned tables.
    """
    return tomllib.loads(text)


def _find(name: str, folder: Path, what: str) -> Path:
    """Return the path of the file `name`, bundled in `folder` or the user's own."""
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


def _make_paths_absolute(data: TomlTable, folder: Path) -> TomlTable:
    """Return `data` with its paths, which are relative to `folder`, made absolute."""
    for name in FILE_KEYS:
        value = lookup(data, name)
        if not isinstance(value, str) or "\0" in value or not value:
            continue
        path = (folder / os.path.expanduser(value)).absolute()  # noqa: PTH111  (never raises)
        if name in _PATH_KEYS or _is_path(value) or _is_own_vehicle(value, path):
            data = merge(data, nest(name, str(path)))
    return data


def _is_own_vehicle(name: str, path: Path) -> bool:
    """True if the bare `name` means the user's file at `path`, with or without `.toml`."""
    if name not in bundled(VEHICLES):
        return os.path.exists(f"{path}.toml")  # noqa: PTH110  (never raises)
    if name in _FIRST_PRESETS:
        return False
    # A user's vehicle may be older than the preset of its name. A scenario of that name is none.
    for file in (path, Path(f"{path}.toml")):
        with contextlib.suppress(InputError):
            if file.is_file() and read_toml(file).keys() & {"preset", "mass"}:
                return True
    return False


def _fill_in_vehicles(data: TomlTable, label: str) -> tuple[TomlTable, Callable[[str], str]]:
    """Fill in the keys that the scenario takes from its vehicle presets.

    Also returns a function that gives, for a dotted key, the file that its value came from.
    """
    for name in ("vehicle", "plant", "plant.vehicle", "controller"):
        if not isinstance(value := lookup(data, name), dict | None):
            raise InputError(
                f"{label}: {name} = {format_value(value)} must be a table of keys"
                f"{_preset_hint(name)}"
            )
    preset = (data.get("vehicle") or {}).get("preset", "heavy")
    vehicle = read_vehicle(preset, label)
    tuning = {name: vehicle.pop(name) for name in ("gains", "limits") if name in vehicle}
    defaults = {"controller": tuning, **_pop_sensors(vehicle), "vehicle": vehicle}
    filled = merge(defaults, data)
    plant = {"vehicle": filled["vehicle"]}
    true_preset = lookup(data, "plant.vehicle.preset")
    if true_preset is not None:
        truth = read_vehicle(true_preset, label)
        truth = {name: value for name, value in truth.items() if name not in ("gains", "limits")}
        plant = {**_pop_sensors(truth), "vehicle": truth}

    def origin(name: str) -> str:
        if _has(data, name) or not name.startswith(_FROM_VEHICLE_FILES):
            return label
        return str(true_preset if name.startswith("plant") and true_preset else preset)

    return merge({"plant": plant}, filled), origin


def _pop_sensors(vehicle: TomlTable) -> TomlTable:
    """Move the `[sensors]` table, if there is one, from a vehicle file's table into a new one."""
    return {"sensors": vehicle.pop("sensors")} if "sensors" in vehicle else {}


def _preset_hint(name: str) -> str:
    return f"; to choose a vehicle, set {name}.preset" if name.endswith("vehicle") else ""


def read_vehicle(preset: Any, label: str) -> TomlTable:
    """Read a bundled vehicle or a vehicle file, which may itself extend a bundled `preset`."""
    if not (preset and isinstance(preset, str)):
        raise InputError(
            f"{label}: preset = {format_value(preset)} must be a vehicle's name or file"
        )
    vehicle = read_toml(_find(preset, VEHICLES, "vehicle"))
    vehicle.pop("description", None)
    if "preset" in vehicle:
        base = str(vehicle.pop("preset"))
        if base not in bundled(VEHICLES):
            hint = suggest(base, bundled(VEHICLES))
            raise InputError(f'{preset}: preset = "{base}" is not a bundled vehicle; {hint}')
        vehicle = merge(read_vehicle(base, preset), vehicle)
    return vehicle


def to_toml_types(value: Any) -> Any:
    """Convert the numpy arrays, tuples and paths in `value` to TOML's lists and text."""
    if isinstance(value, Mapping):
        return {name: to_toml_types(item) for name, item in value.items()}
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [to_toml_types(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def nest(name: str, value: Any) -> TomlTable:
    """Return the nested table that has `value` at the dotted key `name`."""
    first, _, rest = name.partition(".")
    return {first: nest(rest, value) if rest else value}


def lookup(data: Any, name: str) -> Any:
    """Return the value at the dotted key `name` in nested tables, or None."""
    for part in name.split("."):
        data = data.get(part) if isinstance(data, dict) else None
    return data


def _has(data: TomlTable, name: str) -> bool:
    return lookup(data, name.partition("[")[0]) is not None


def true_world(resolved: Mapping[str, Any]) -> TomlTable:
    """Return the `world` table that the plant flew in, from the scenario in a log."""
    return merge(resolved["world"], resolved["plant"].get("world", {}))
