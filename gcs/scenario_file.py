"""A flight's scenario as TOML, with the gains that the operator has found."""

from pathlib import Path
from typing import Any

import tomli_w

from rotorloop.gcs.data.recording import GainValues


def scenario_text(scenario: dict[str, Any]) -> str:
    return tomli_w.dumps(_without_none(scenario))


def save_gains(scenario: dict[str, Any], gains: GainValues, path: Path) -> None:
    """Only the keys that differ from their defaults and the vehicle's, so it is easy to edit."""
    from rotorloop.scenario.errors import InputError
    from rotorloop.scenario.load import load_scenario

    wanted = _without_none(scenario)
    try:
        presets = {"vehicle": {"preset": scenario["vehicle"]["preset"]}}
        wanted = _changes(wanted, load_scenario(presets).model_dump(mode="json"))
        wanted["vehicle"] = presets["vehicle"] | wanted.get("vehicle", {})
    except InputError:  # its vehicle file is not on this machine
        wanted["vehicle"]["preset"] = "heavy"
    # The true vehicle starts from the believed one, not from the preset.
    truth = _changes(scenario["plant"]["vehicle"], scenario["vehicle"])
    truth.pop("preset", None)
    wanted.get("plant", {}).pop("vehicle", None)
    if truth:
        wanted.setdefault("plant", {})["vehicle"] = truth
    controller = wanted.setdefault("controller", {})
    controller["gains"] = controller.get("gains", {}) | gains
    path.write_text(tomli_w.dumps(wanted), encoding="utf-8")


def _changes(table: dict[str, Any], base: dict[str, Any]) -> dict[str, Any]:
    return {
        name: _changes(value, base.get(name) or {}) if isinstance(value, dict) else value
        for name, value in table.items()
        if value != base.get(name)
    }


def _without_none(value: Any) -> Any:
    """TOML has no null; a key that is left out means the same."""
    if isinstance(value, dict):
        return {name: _without_none(item) for name, item in value.items() if item is not None}
    return [_without_none(item) for item in value] if isinstance(value, list) else value
