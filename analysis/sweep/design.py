"""A sweep's definition: all that decides which flights it flies, and their commands."""

import hashlib
import json
import math
import os
import shlex
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from rotorloop.analysis.sweep.axes import MAX_FLIGHTS, Axis, check_apart, parse_axis
from rotorloop.controller.targets.choice import sources_of
from rotorloop.kernels.cache import source_hash
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.fields import merge
from rotorloop.scenario.load import (
    FILE_KEYS,
    SCENARIOS,
    ScenarioSource,
    TomlTable,
    bundled,
    lookup,
    plain,
    read_source,
    to_changes,
)
from rotorloop.simulation.job import prepare

_DEFAULT_DRAWS = 100


class Design(NamedTuple):
    """It travels to workers, which may be on other machines."""

    name: str
    source: str  # as a command names the scenario
    settings: dict[str, Any]  # a command's `--set`, before those that are varied
    data: TomlTable  # the scenario with those settings, as written
    resolved: TomlTable  # and with every key filled in
    axes: list[Axis]
    controller: str
    timeout: float
    files: dict[str, bytes]  # those that the scenario, the axes and `controller` name
    release: str
    fingerprint: str

    @property
    def grid_size(self) -> int:
        return math.prod(len(axis.values) for axis in self.axes if axis.form == "list")

    @property
    def columns(self) -> list[str]:
        names = [axis.name for axis in self.axes]
        return names if "seed" in names else [*names, "seed"]

    def count(self, asked: int | None) -> int:
        size, draws = self.grid_size, any(axis.form != "list" for axis in self.axes)
        usual = size * math.ceil(_DEFAULT_DRAWS / size) if draws or not self.axes else size
        if not size <= (flights := usual if asked is None else asked) <= MAX_FLIGHTS:
            raise InputError(
                f"{flights:,} flights: there must be at least the {size:,} that the lists and "
                f"grids make, and at most {MAX_FLIGHTS:,}"
            )
        return flights

    def flight(self, index: int) -> tuple[dict[str, Any], dict[str, Any]]:
        """Its inputs, and the keys that they set. Each pass over the grid has the next seed."""
        passes, place = divmod(index, self.grid_size)
        inputs = {"seed": (self.resolved["seed"] + passes) % 2**63}
        settings = dict(inputs)
        for axis in reversed(self.axes):
            if axis.form == "list":
                place, at = divmod(place, len(axis.values))
                inputs[axis.name] = axis.values[at]
            else:
                inputs[axis.name] = axis.draw(self.resolved["seed"], passes)
        for axis in self.axes:
            axis.apply(inputs[axis.name], settings)
        return inputs, settings

    def command(self, settings: Mapping[str, Any]) -> str:
        words = ["rotorloop", "fly", self.source, "--clock", "lockstep"]
        words += ["--controller", self.controller] * (self.controller != "python")
        for key, value in [*self.settings.items(), *settings.items()]:
            words += ["--set", f"{key}={to_toml(value)}"]
        return shlex.join(words)


def release() -> str:
    return f"{version('rotorloop')} ({source_hash()})"


def design_sweep(
    source: ScenarioSource,
    vary: Mapping[str, Any],
    overrides: Mapping[str, Any],
    controller: str,
    timeout: float,
) -> Design:
    job = prepare(source, overrides, controller)
    if job.controller.kind in ("external", "serial"):
        raise InputError(f"--controller {controller}: cannot fly many flights at once")
    if job.controller.is_users:
        controller = str(Path(controller).absolute())
    resolved, written, changes = (
        job.scenario.model_dump(mode="json"),
        read_source(source),
        to_changes(overrides),
    )
    axes = [parse_axis(name, values, resolved) for name, values in vary.items()]
    check_apart(axes)
    settings = {key: lookup(changes, key) for key in overrides}
    if isinstance(source, Mapping):  # there is no file to name, so the command spells it out
        name, settings = os.devnull, dict(merge(written, changes))
    else:
        name = os.fspath(source)
        name = name if name in bundled(SCENARIOS) else str(Path(name).absolute())
    settings = {key: plain(value) for key, value in settings.items() if value is not None}
    data = merge(written, changes)
    named = [data, *(to_changes({a.key: v}) for a in axes if a.key in FILE_KEYS for v in a.values)]
    paths = [controller, *(lookup(table, key) for table in named for key in FILE_KEYS)]
    absolute = [Path(p) for p in paths if isinstance(p, str) and Path(p).is_absolute()]
    files = {str(path): path.read_bytes() for path in absolute if path.is_file()}
    contents = [*files.values(), *(path.read_bytes() for path in sources_of(job.controller))]
    hashes = [hashlib.sha256(content).hexdigest() for content in contents]
    identity = [resolved, axes, controller, timeout, release(), hashes]
    fingerprint = hashlib.sha256(json.dumps(identity, default=str).encode()).hexdigest()[:12]
    return Design(
        job.name,
        name,
        settings,
        data,
        resolved,
        axes,
        controller,
        timeout,
        files,
        release(),
        fingerprint,
    )


def to_toml(value: Any) -> str:
    """On one line. Floats keep every bit."""
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{k}={to_toml(v)}" for k, v in value.items() if v is not None) + "}"
    if isinstance(value, list):
        return f"[{','.join(map(to_toml, value))}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)
