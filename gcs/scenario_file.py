"""Writes a flight's scenario as TOML, optionally with the gains that the operator has tuned."""

from pathlib import Path
from typing import Any

import tomli_w

from rotorloop.bus.user_messages import Values
from rotorloop.gcs.data.recording import GainValues

_PLAIN_PRESET = "heavy"  # it sets no key that another vehicle could leave out, but `arm`


def scenario_text(scenario: dict[str, Any]) -> str:
    return tomli_w.dumps(_without_none(scenario))


def save_gains(
    scenario: dict[str, Any], gains: GainValues, path: Path, parameters: Values | None = None
) -> None:
    """Write the scenario with these gains, and any `parameters` of a user's controller, to `path`.

    Only keys that differ from their defaults and the vehicle's are written, so it is easy to edit.
    """
    from rotorloop.scenario.errors import InputError
    from rotorloop.scenario.load import load_scenario

    def defaults(preset: str) -> dict[str, Any]:
        resolved = load_scenario({"vehicle": {"preset": preset}})
        return dict(_without_none(resolved.model_dump(mode="json")))

    output = whole = _without_none(scenario)
    believed, truth = dict(whole["vehicle"]), whole["plant"].pop("vehicle")
    try:
        output = _changes(whole, defaults(believed["preset"]))
        output["vehicle"] = {"preset": believed["preset"]} | output.get("vehicle", {})
    except InputError:  # its vehicle file is not on this machine
        output["vehicle"]["preset"] = _PLAIN_PRESET
    # The true vehicle starts from the believed one, unless it lacks a key: TOML cannot unset one.
    if _lacks_keys(truth, believed):
        truth = _changes(truth, defaults(_PLAIN_PRESET)["vehicle"]) | {"preset": _PLAIN_PRESET}
    else:
        truth = _changes(truth | {"preset": believed["preset"]}, believed)
    if truth:
        output.setdefault("plant", {})["vehicle"] = truth
    controller = output.setdefault("controller", {})
    controller["gains"] = controller.get("gains", {}) | gains
    if parameters:
        controller["parameters"] = parameters
    path.write_text(tomli_w.dumps(output), encoding="utf-8")


def _changes(table: dict[str, Any], base: dict[str, Any]) -> dict[str, Any]:
    """Return the keys of `table` that differ from `base`, at any depth."""
    return {
        name: _changes(value, base.get(name) or {}) if isinstance(value, dict) else value
        for name, value in table.items()
        if value != base.get(name)
    }


def _lacks_keys(table: dict[str, Any], base: dict[str, Any]) -> bool:
    """True if `base` has a key that `table` lacks, at any depth."""
    nested = [name for name in base if isinstance(base[name], dict) and table.get(name)]
    return not base.keys() <= table.keys() or any(_lacks_keys(table[n], base[n]) for n in nested)


def _without_none(value: Any) -> Any:
    """Remove the keys whose value is None. TOML has no null, and a missing key means the same.

    Only a missing `battery` would mean the preset's, so that becomes false.
    """
    if isinstance(value, dict):
        return {
            name: False if item is None else _without_none(item)
            for name, item in value.items()
            if item is not None or name == "battery"
        }
    return [_without_none(item) for item in value] if isinstance(value, list) else value
