"""Writes a fitted vehicle as the text of a vehicle file."""

import json
from typing import Any

import numpy as np

from rotorloop.analysis.fit.draft import DraftEntry, VehicleDraft
from rotorloop.analysis.fit.keys import nest
from rotorloop.analysis.fit.tuning import starting_gains, starting_limits


def vehicle_file(draft: VehicleDraft, description: str) -> str:
    """Return TOML with every key, and a comment that says where each value came from."""
    tables = nest(draft.entries)
    lines = [f"description = {json.dumps(description, ensure_ascii=False)}", ""]
    for name, item in tables.items():
        if isinstance(item, DraftEntry):
            lines.append(_line(name, item))
        else:
            lines += ["", f"[{name}]", *(_line(key, entry) for key, entry in item.items())]
    vehicle = draft.vehicle({})
    gains, limits = starting_gains(vehicle), starting_limits(vehicle)
    lines += ["", "[gains]  # to start from; worked out from inertia, spare thrust and motor lag"]
    lines += [f"{name} = {format_value(value, 3)}" for name, value in gains]
    lines += ["", "[limits]  # to start from; worked out from thrust, drag, inertia and motor lag"]
    lines += [f"{name} = {format_value(value, 3)}" for name, value in limits]
    return "\n".join(lines) + "\n"


def format_value(value: Any, digits: int = 6) -> str:
    """Format a number, vector or matrix as TOML. A diagonal matrix is written as its diagonal."""
    if isinstance(value, str | bool):
        return json.dumps(value)
    array = np.array(value)
    if array.shape == (3, 3) and np.array_equal(array, np.diag(array.diagonal())):
        array = array.diagonal()
    if array.ndim:
        return f"[{', '.join(format_value(part, digits) for part in array)}]"
    return f"{value:.{digits}g}"


def describe_source(entry: DraftEntry) -> str:
    """Describe where an entry's value came from."""
    return f"{entry.source}: {entry.note}" if entry.note else entry.source


def _line(key: str, entry: DraftEntry) -> str:
    return f"{key} = {format_value(entry.value)}  # {describe_source(entry)}"
