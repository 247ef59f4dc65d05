"""Writes a flight's scenario as TOML, optionally with the gains that the operator has tuned."""

from pathlib import Path
from typing import Any

import tomli_w

from rotorloop.bus.user_messages import Values
from rotorloop.gcs.data.recording import GainValues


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

    output = _without_none(scenario)
    try:
        presets = {"vehicle": {"preset": scenario["vehicle"]["preset"]}}
        output = _changes(output, load_scenario(presets).model_dump(mode="json"))
        output["vehicle"] = presets["vehicle"] | output.get("vehicle", {})
    except InputError:  # its vehicle file is not on this machine
        output["vehicle"]["preset"] = "heavy"
    # The true vehicle starts from the believed one, not from the preset.
    truth = _changes(scenario["plant"]["vehicle"], scenario["vehicle"])
    truth.pop("preset", None)
    output.get("plant", {}).pop("vehicle", None)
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


def _without_none(value: Any) -> Any:
    """Remove the keys whose value is None. TOML has no null, and a missing key means the same."""
    if isinstance(value, dict):
        return {name: _without_none(item) for name, item in value.items() if item is not None}
    return [_without_none(item) for item in value] if isinstance(value, list) else value
