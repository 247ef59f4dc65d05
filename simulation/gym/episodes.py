"""Many episodes side by side, each of which can start again on its own."""

import functools
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rotorloop.controller.outer.law_tick import configure_law_loop
from rotorloop.geometry.vector import Floats
from rotorloop.kernels.lanes.arrays import Snapshot, run_in_lanes
from rotorloop.kernels.lanes.values import WORD
from rotorloop.kernels.structs import Struct, dtype
from rotorloop.plant.noise import RandomStream
from rotorloop.plant.step import Plant
from rotorloop.scenario.errors import InputError, InputWarning
from rotorloop.scenario.fields import merge
from rotorloop.scenario.load import ScenarioSource, read_source, to_changes
from rotorloop.simulation.ensemble.axes import parse_axes
from rotorloop.simulation.ensemble.base_values import base_values
from rotorloop.simulation.ensemble.lanes import MIN_GROUP, FlightBatch, Start, lane_width
from rotorloop.simulation.ensemble.variants import Planner, draw_flight, grid_size
from rotorloop.simulation.gym.step import Agent, step_episode
from rotorloop.simulation.job import plan_job

_DRAWS_WITHOUT_VARY = 64
_MAX_INVALID = 100  # draws in a row


class Episodes:
    """`count` flights of a scenario. Each start takes the next flight that a sweep would draw."""

    def __init__(
        self,
        count: int,
        scenario: ScenarioSource,
        overrides: Mapping[str, Any] | None,
        vary: Mapping[str, Any],
        draws: int | None,
        agent: Agent,
    ) -> None:
        """After `draws` flights, they repeat with new noise. `agent` has the settings for each."""
        job = plan_job(scenario, overrides, None)
        self._axes = parse_axes(vary, base_values(job.scenario))
        data = merge(read_source(scenario), to_changes(overrides or {}))
        self._planner = Planner(data, job.name, self._axes)
        self._draws = draws or (math.inf if vary else _DRAWS_WITHOUT_VARY)
        if self._draws < (size := grid_size(self._axes)):
            raise InputError(f"draws = {draws}: would leave out some of vary's {size} combinations")
        self._agent = agent
        self._has_warned = False
        self._last: Start | None = None
        self._flights = FlightBatch(count, lane_width() if count >= MIN_GROUP else 1, Agent)
        self.settings: list[dict[str, Any]] = [{} for _ in range(count)]  # of each one's flight
        self.seed(0)

    def seed(self, seed: int) -> None:
        """Make the next start the first flight of the sweep with this seed."""
        self._seed = seed
        self._start_count = self._next_flight = 0
        self._random = np.random.default_rng(seed)
        self._drawn: list[tuple[dict[str, Any], list[Snapshot]]] = []

    def restart(self, episodes: Iterable[int]) -> None:
        """Start these episodes again. The next `step` gives their first outcome."""
        flights, repeated = self._flights, []
        for episode in episodes:
            if self._start_count < self._draws:
                drawn = self._draw()
                if self._draws < math.inf:
                    self._drawn.append(drawn)
            else:
                drawn = self._drawn[self._start_count % len(self._drawn)]
                repeated.append(episode)
            self.settings[episode], snapshots = drawn
            flights.put(episode, snapshots)
            self._start_count += 1
        if repeated:
            groups, lanes = np.divmod(np.c_[repeated], flights.plant.width)
            words = _stream_words()
            states = self._random.integers(2**64, size=(len(repeated), len(words)), dtype=np.uint64)
            flights.plant.words[groups, words, lanes] = states

    def step(self, actions: Floats) -> tuple[SimpleNamespace, SimpleNamespace]:
        """Run one step of each episode, and return their `StepOutcome` and `Truth` as arrays."""
        flights = self._flights
        flights.controller.write("action", actions)
        run_in_lanes(step_episode, *flights.parts)
        outcome, truth = flights.controller.read("outcome"), flights.truth.read()
        outcome.setpoint.t = truth.t
        return outcome, truth

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": None}  # it only saves work, and cannot be pickled

    def _next_start(self) -> tuple[dict[str, Any], Start]:
        """Return the next valid flight of the sweep, with its settings."""
        problems = []
        for _ in range(_MAX_INVALID):
            _, settings = draw_flight(self._axes, self._seed, self._next_flight)
            self._next_flight += 1
            try:
                self._last = Start(*self._planner.plan(to_changes(settings)), self._last)
            except InputError as error:
                problems.append(str(error).replace("--set", "vary", 1))
                continue
            if problems and not self._has_warned:
                self._has_warned = True
                warnings.warn(f"invalid draws are skipped; {problems[0]}", InputWarning, 5)
            return settings, self._last
        raise InputError(f"{_MAX_INVALID} draws in a row are invalid; {problems[0]}")

    def _draw(self) -> tuple[dict[str, Any], list[Snapshot]]:
        settings, start = self._next_start()
        scenario = start.scenario
        agent = Agent.from_buffer_copy(self._agent)  # type: ignore[attr-defined]
        agent.has_ideal_rotors = scenario.plant.rotors == "ideal"
        agent.weight = scenario.vehicle.mass * scenario.world.gravity
        configure_law_loop(agent.loop, start.core.parameters, scenario.controller)
        self._flights.make_room(len(start.mission))
        return settings, start.snapshots(agent)


@functools.cache
def _stream_words() -> NDArray[np.intp]:
    """Return where in a `Plant` the states of its random streams are."""
    return np.array([offset // WORD for offset in _stream_offsets(Plant)])


def _stream_offsets(kind: type[Struct]) -> Iterator[int]:
    if kind is RandomStream:
        yield kind.fields["state"].offset
    for field in kind.fields.values():
        if issubclass(field.kind, Struct) and (inner := list(_stream_offsets(field.kind))):
            for i in range(math.prod(field.shape)):
                start = field.offset + i * dtype(field.kind).itemsize
                yield from (start + offset for offset in inner)
