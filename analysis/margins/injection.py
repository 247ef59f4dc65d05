"""Flies a hover with a signal added between the controller and the actuators."""

import mmap
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rotorloop.analysis.margins.actuators import Actuators
from rotorloop.analysis.margins.hover import with_held_charge
from rotorloop.bus.messages import Command, Sensors, Truth
from rotorloop.bus.node_context import NodeContext
from rotorloop.controller.targets.base import Messages, Target
from rotorloop.controller.targets.choice import start
from rotorloop.geometry.vector import Floats, Vec3
from rotorloop.kernels.structs import dtype
from rotorloop.scenario.load import load_resolved
from rotorloop.scenario.model import Scenario
from rotorloop.simulation.isolated import IsolatedFlight
from rotorloop.simulation.job import Job
from rotorloop.simulation.run import run_sim

_LIMIT_TOLERANCE = 1e-5  # of a rotor's load


class HoverError(Exception):
    """The vehicle does not stay in its hover. The message says what it does."""


class HoverRecord(NamedTuple):
    """One flight, with a row for each tick."""

    outputs: Floats  # the controller's own output on each axis
    headroom: Floats  # from the nearest rotor's load to its limit; 0 or less if saturated
    truth: NDArray[np.void]


def fly_hover(
    job: Job,
    timeout: float,
    signal: Floats,
    changes: Mapping[str, Any] | None = None,
    gain: tuple[Floats, Floats] | None = None,
) -> HoverRecord:
    """Fly for as many ticks as `signal` has rows, and add each row to the controller's output.

    `gain` is a factor for each axis, and the outputs at each tick from which it scales the
    departure. Raises `HoverError`, or `NodeError` if the controller itself fails.
    """
    duration = (len(signal) - 1) / job.scenario.controller.rate
    data = job.scenario.model_dump(mode="json")
    scenario = load_resolved(data, {"duration": duration, **(changes or {})}, job.name)
    context = NodeContext()
    sink = _TruthSink(scenario, context)
    held = job._replace(scenario=with_held_charge(scenario))
    injection = _Injection(scenario, signal, gain)

    def start_injector() -> Target:
        return _Injector(start(job.controller, scenario), injection)

    is_isolated = job.controller.is_user_code
    with (
        IsolatedFlight(held, start_injector, timeout) if is_isolated else start_injector() as target
    ):
        summary, failure = run_sim(held, target, [sink], context)
    if failure:
        raise failure
    if context.stop_reason or summary["outcome"] != "completed":
        raise HoverError(context.stop_reason or summary["reason"])
    truth = np.frombuffer(sink.rows, dtype(Truth))
    return HoverRecord(injection.outputs, injection.headroom(), truth)


class _Injector(Target):
    """Stands between a controller and the plant, like a loop analyser."""

    def __init__(self, target: Target, injection: "_Injection") -> None:
        super().__init__()
        self._target, self._injection = self.resources.enter_context(target), injection
        self._command = Command()  # the controller's own, so that it never sees the signal there

    def step(self, sensors: Sensors, command: Command) -> None:
        self._target.step(sensors, self._command)
        self._injection.add(sensors.tick, self._command, command)

    def receive(self, topic: str, message: Mapping[str, Any]) -> None:
        self._target.receive(topic, message)

    def take_messages(self) -> Messages:
        return self._target.take_messages()


class _Injection:
    """Adds the signal, and records the loads in memory that it shares with a child process."""

    def __init__(
        self, scenario: Scenario, signal: Floats, gain: tuple[Floats, Floats] | None
    ) -> None:
        self._signal, self._gain = signal, gain
        self._ideal = scenario.plant.rotors == "ideal"
        self._actuators = Actuators(scenario)
        shared = np.frombuffer(mmap.mmap(-1, 2 * signal.nbytes)).reshape(2, *signal.shape)
        self._asked, self._sent = shared  # loads, unless the rotors are ideal

    def add(self, tick: int, own: Command, command: Command) -> None:
        """Set `command` to the controller's `own`, with the signal."""
        actuators = self._actuators
        memoryview(command).cast("B")[:] = bytes(own)
        added = self._signal[tick]
        asked = self._asked[tick]
        asked[:] = (
            (*own.moment, own.thrust) if self._ideal else [*map(actuators.load_of, own.motors)]
        )
        if self._gain:
            factors, center = self._gain
            added = added + (factors - 1) * (self._to_axes(asked) - center[tick])
        if self._ideal:
            *moment, command.thrust = (asked + actuators.full_scale * added).tolist()
            command.moment = Vec3(*moment)
            return
        self._sent[tick] = asked + added @ actuators.to_loads
        for i, load in enumerate(self._sent[tick].tolist()):
            command.motors[i] = actuators.command_for(load)

    @property
    def outputs(self) -> Floats:
        return self._to_axes(self._asked)

    def headroom(self) -> Floats:
        if self._ideal:
            return np.full(len(self._asked), np.inf)
        # The controller may stop at the idle command, and the plant stops at 0.
        actuators = self._actuators
        rooms = (
            self._asked - actuators.idle_load,
            self._sent - actuators.least_load,
            actuators.full_load - np.maximum(self._asked, self._sent),
        )
        least: Floats = np.min(rooms, axis=(0, 2))
        return least - _LIMIT_TOLERANCE

    def _to_axes(self, asked: Floats) -> Floats:
        actuators = self._actuators
        return asked / actuators.full_scale if self._ideal else asked @ actuators.to_axes


class _TruthSink:
    """Keeps the true state, and stops a flight that has left its hover."""

    def __init__(self, scenario: Scenario, context: NodeContext) -> None:
        self.rows = bytearray()
        self._context = context
        self._max_distance = scenario.expect.stray_bound

    def write_rows(self, topic: str, rows: bytes) -> None:
        if topic != "truth":
            return
        self.rows += rows
        truth = np.frombuffer(rows, dtype(Truth))
        distance = np.abs(truth["position"] - truth["reference"]).max(axis=1)
        signs = {
            "it turns over": np.sum(truth["attitude"][:, 1:3] ** 2, axis=1) > 0.5,
            f"it strays by {self._max_distance:g} m": distance > self._max_distance,
        }
        for text, seen in signs.items():
            if seen.any():
                self._context.fail(f"{text} after {truth['t'][seen.argmax()]:.1f} s")

    def write(self, topic: str, message: Mapping[str, Any]) -> None:
        """Do nothing: only the truth is kept."""

    def flush_if_due(self) -> None:
        """Do nothing: there is no file to flush."""
