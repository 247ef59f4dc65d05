"""A sweep's design: everything that decides which flights it flies, and each one's command line."""

import hashlib
import json
import math
import os
import shlex
import sysconfig
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from rotorloop.analysis.sweep.parameters import parameter_defaults
from rotorloop.bus.release import RELEASE
from rotorloop.controller.targets.choice import ControllerSpec, absolute_label, sources_of
from rotorloop.controller.targets.gain_use import COMPENSATION, unused_gains_warning
from rotorloop.controller.targets.python.fingerprint import fingerprint_of
from rotorloop.kernels.cache import source_hash
from rotorloop.scenario.errors import InputError, InputWarning
from rotorloop.scenario.fields import merge
from rotorloop.scenario.load import (
    FILE_KEYS,
    SCENARIOS,
    ScenarioSource,
    TomlTable,
    bundled,
    lookup,
    read_source,
    to_changes,
    to_toml_types,
)
from rotorloop.simulation.ensemble.axes import MAX_FLIGHTS, Axis, parse_axes
from rotorloop.simulation.ensemble.base_values import base_values, has_battery
from rotorloop.simulation.ensemble.variants import draw_flight, grid_size
from rotorloop.simulation.job import prepare, with_implied_settings

_DEFAULT_SAMPLES = 100


class Design(NamedTuple):
    """The definition of a sweep. It is sent to the workers, which may be on other machines."""

    name: str
    source: str  # the scenario's name or path, as on the command line
    settings: dict[str, Any]  # the `--set` options common to all flights
    data: TomlTable  # the scenario with those settings, as written
    resolved: TomlTable  # the same with every key filled in
    axes: list[Axis]
    controller: str  # as `--controller` takes it, or an object's label
    timeout: float
    files: dict[str, bytes]  # the contents of files named by the scenario, axes and `controller`
    release: str
    fingerprint: str  # a hash of everything that affects the results
    object_spec: ControllerSpec | None  # if the controller is a Python object
    identifier: str  # differs between any two designs that hold an object
    built: ControllerSpec | None  # if it is C or C++; `files` has what was built from it
    machine: str  # on which that was built
    has_battery: bool  # whether any flight has one
    ticks: int  # about how many control ticks one flight has

    @property
    def columns(self) -> list[str]:
        """The names of the input columns in the results."""
        names = [axis.name for axis in self.axes]
        return names if "seed" in names else [*names, "seed"]

    def count(self, requested: int | None) -> int:
        """Return the number of flights: `requested` if that is valid, or the default for None."""
        size = grid_size(self.axes)
        is_random = not self.axes or any(axis.form != "list" for axis in self.axes)
        default = size * math.ceil(_DEFAULT_SAMPLES / size) if is_random else size
        flights = default if requested is None else requested
        if not size <= flights <= MAX_FLIGHTS:
            raise InputError(
                f"{flights:,} flights: there must be at least the {size:,} that the lists and "
                f"grids make, and at most {MAX_FLIGHTS:,}"
            )
        if flights > size and not is_random and any(axis.key == "seed" for axis in self.axes):
            message = (
                f"with the seeds listed and nothing random, the flights after the first {size:,} "
                "are copies, which make the confidence interval too narrow"
            )
            warnings.warn(message, InputWarning, stacklevel=3)
        return flights

    def flight(self, index: int) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return one flight's inputs, and the scenario keys that they set."""
        return draw_flight(self.axes, self.resolved["seed"], index)

    def command(self, settings: Mapping[str, Any]) -> str:
        """Return the shell command that flies the flight with these settings.

        No shell command can name a Python object, so for one this is a call in Python.
        """
        if self.object_spec:
            name = getattr(self.object_spec.code, "__name__", "")
            name = name if name.isidentifier() else "controller"
            source = {} if self.source == os.devnull else self.source
            overrides = {key: v for key, v in self.settings.items() if key not in settings}
            overrides |= settings
            return f"rotorloop.simulate({source!r}, {overrides!r}, controller={name})"
        arguments = ["rotorloop", "fly", self.source, "--clock", "lockstep"]
        if self.controller != "python":
            arguments += ["--controller", self.controller]
        for key, value in [*self.settings.items(), *settings.items()]:
            arguments += ["--set", f"{key}={to_toml(value)}"]
        return shlex.join(arguments)


def release() -> str:
    """Return the version and source hash, which must be the same on every worker."""
    return f"{RELEASE} ({source_hash()})"


def design_sweep(
    source: ScenarioSource,
    vary: Mapping[str, Any],
    overrides: Mapping[str, Any],
    controller: object,
    timeout: float,
) -> Design:
    """Validate a sweep's arguments, read the files that they name, and return its design."""
    job = prepare(source, overrides, controller)
    label = absolute_label(job.controller)
    object_spec = job.controller if job.controller.kind == "object" else None
    if job.controller.kind in ("external", "serial"):
        raise InputError(f"--controller {label}: cannot fly many flights at once")
    if job.controller.autopilot and not job.controller.location:
        raise InputError(f"--controller {label}: each flight must start its own; give {label}:PATH")
    resolved = job.scenario.model_dump(mode="json")
    written = read_source(source)
    changes = to_changes(overrides)
    parameters = parameter_defaults(job, vary, timeout)
    every_key = merge(base_values(job.scenario), {"controller": {"parameters": parameters}})
    axes = parse_axes(vary, every_key)
    keys = [axis.key for axis in axes]
    compensation = job.scenario.controller.compensation or COMPENSATION in keys
    if warning := unused_gains_warning(job.controller, keys, compensation):
        warnings.warn(warning, InputWarning, stacklevel=3)
    settings = {key: lookup(changes, key) for key in overrides}
    if isinstance(source, Mapping):  # there is no file to name, so the command spells it out
        name = os.devnull
        settings = dict(merge(written, changes))
    else:
        name = os.fspath(source)
        name = name if name in bundled(SCENARIOS) else str(Path(name).absolute())
    settings = {key: to_toml_types(value) for key, value in settings.items() if value is not None}
    data = merge(written, to_changes(with_implied_settings(job.controller, source, overrides)))
    tables = [data, *(to_changes({a.key: v}) for a in axes if a.key in FILE_KEYS for v in a.values)]
    paths = [label, *(lookup(table, key) for table in tables for key in FILE_KEYS)]
    absolute = [Path(p) for p in paths if isinstance(p, str) and Path(p).is_absolute()]
    files = {str(path): path.read_bytes() for path in absolute if path.is_file()}
    contents = [*files.values(), *(path.read_bytes() for path in sources_of(job.controller))]
    built = job.controller if job.controller.sources else None
    if built:
        files[built.location] = contents[-1]
    hashes = [hashlib.sha256(content).hexdigest() for content in contents]
    if object_spec:
        hashes.append(fingerprint_of(object_spec.code))
    identity = [resolved, axes, label, timeout, release(), hashes]
    fingerprint = hashlib.sha256(json.dumps(identity, default=str).encode()).hexdigest()[:12]
    return Design(
        job.name,
        name,
        settings,
        data,
        resolved,
        axes,
        label,
        timeout,
        files,
        release(),
        fingerprint,
        object_spec,
        os.urandom(8).hex() if object_spec else "",
        built,
        sysconfig.get_platform(),
        has_battery(job.scenario, data, axes),
        job.scenario.ticks(job.planned_duration),
    )


def to_toml(value: Any) -> str:
    """Format a value as TOML on one line. Floats keep every bit."""
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{k}={to_toml(v)}" for k, v in value.items() if v is not None) + "}"
    if isinstance(value, list):
        return f"[{','.join(map(to_toml, value))}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)
