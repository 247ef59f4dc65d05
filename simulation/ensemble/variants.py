"""Draws the settings of each flight from the axes, and makes its scenario and mission."""

import hashlib
import math
from collections.abc import Sequence
from typing import Any

from rotorloop.controller.targets.gain_use import USER_KEYS
from rotorloop.guidance.missions.plan import plan_mission
from rotorloop.guidance.segment import Segment
from rotorloop.scenario.load import TomlTable, Variations
from rotorloop.scenario.model import Scenario
from rotorloop.simulation.ensemble.axes import Axis

# Planning a path takes as long as many flights, so it is done once if only these keys vary.
_PATH_INDEPENDENT_KEYS = (
    "seed", "faults", "sensors", "expect", "initial.attitude", "initial.angular_velocity",
    "plant.vehicle", "plant.world", "plant.sensors", "controller.gains", "controller.delay",
    "world.wind", "world.turbulence", "world.gusts", *USER_KEYS,
)  # fmt: skip


def grid_size(axes: Sequence[Axis]) -> int:
    """Return the number of combinations of the listed values."""
    return math.prod(len(axis.values) for axis in axes if axis.form == "list")


def draw_flight(
    axes: Sequence[Axis], seed: int, index: int
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return one flight's inputs, and the scenario keys that they set.

    Each flight has its own seed and samples, because the confidence interval of the pass rate
    holds only for independent flights. Only the first round of a plain grid shares the
    scenario's `seed`, so that its flights differ in the listed values alone.
    """
    size = grid_size(axes)
    grid_index = index % size
    is_plain_grid = index < size and all(axis.form == "list" for axis in axes)
    inputs = {"seed": _flight_seed(seed, 0 if is_plain_grid else index)}
    settings = dict(inputs)
    for axis in reversed(axes):
        if axis.form == "list":
            grid_index, value_index = divmod(grid_index, len(axis.values))
            inputs[axis.name] = axis.values[value_index]
        else:
            inputs[axis.name] = axis.sample(seed, index)
    for axis in axes:
        axis.apply(inputs[axis.name], settings)
    return inputs, settings


def _flight_seed(seed: int, index: int) -> int:
    """Return the seed of a flight's noise. The first flight has the scenario's own.

    The others count up from a hash of it, so that sweeps with seeds 1 and 2 share no flight.
    """
    # Six bytes are at most 15 digits, which a spreadsheet keeps exactly.
    start = int.from_bytes(hashlib.blake2b(str(seed).encode(), digest_size=6).digest())
    return start + index if index else seed


class Planner:
    """Makes the scenario and the mission of each flight, and keeps what they have in common."""

    def __init__(self, data: TomlTable, name: str, axes: Sequence[Axis]) -> None:
        self._variations = Variations(data, name)
        self._reuses_path = all(axis.key.startswith(_PATH_INDEPENDENT_KEYS) for axis in axes)
        self._path: list[Segment] = []

    def plan(self, changes: TomlTable) -> tuple[Scenario, list[Segment]]:
        """Apply one flight's `changes`. Raises `InputError` if they are invalid."""
        scenario = self._variations.resolve(changes)
        if not (self._path and self._reuses_path):
            self._path = plan_mission(scenario)
        return scenario, self._path
