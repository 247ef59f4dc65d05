"""A finished draft as the text of a vehicle file."""

import json
from typing import Any

import numpy as np

from rotorloop.analysis.fit.draft import Draft, Entry, nest
from rotorloop.analysis.fit.tuning import starting_gains


def vehicle_file(draft: Draft, description: str) -> str:
    """Every key, with a comment that says where its value came from."""
    tables = nest(draft.entries)
    lines = [f"description = {json.dumps(description, ensure_ascii=False)}", ""]
    for name, item in tables.items():
        if isinstance(item, Entry):
            lines.append(_line(name, item))
        else:
            lines += ["", f"[{name}]", *(_line(key, entry) for key, entry in item.items())]
    gains, limits = starting_gains(draft.vehicle({})), draft.scenario.controller.limits
    lines += ["", "[gains]  # to start from; worked out from inertia, spare thrust and motor lag"]
    lines += [f"{name} = {written(value, 3)}" for name, value in gains]
    lines += ["", "[limits]  # the base's"]
    lines += [f"{name} = {written(value)}" for name, value in limits]
    return "\n".join(lines) + "\n"


def written(value: Any, digits: int = 6) -> str:
    """A number, vector or matrix in TOML; a diagonal matrix as its diagonal."""
    array = np.array(value)
    if array.ndim == 2 and np.array_equal(array, np.diag(array.diagonal())):
        array = array.diagonal()
    if array.ndim:
        return f"[{', '.join(written(part, digits) for part in array)}]"
    return f"{value:.{digits}g}"


def origin(entry: Entry) -> str:
    return f"{entry.source}: {entry.note}" if entry.note else entry.source


def _line(key: str, entry: Entry) -> str:
    return f"{key} = {written(entry.value)}  # {origin(entry)}"
