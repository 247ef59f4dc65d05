"""Flies a log again: the plant on the logged commands, or a controller on the logged sensors."""

import copy
from collections import deque
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from rotorloop.bus.codec import BadMessage, Message, codec
from rotorloop.bus.log.reader import read_log
from rotorloop.bus.messages import Command, Replayed, Sensors, Truth
from rotorloop.controller.targets.base import Target
from rotorloop.plant.interventions import Interventions
from rotorloop.plant.stepper import Stepper
from rotorloop.scenario import requests
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.load import load_resolved
from rotorloop.scenario.model import MAX_DELAY_TICKS, Scenario

_STATE = ("position", "velocity", "attitude", "angular_velocity")
_LONGEST_WAIT = 2 * MAX_DELAY_TICKS + 4096  # ticks until an answer that has not acted never will
_MODE_SLACK = 0.01  # s; rounding may move a threshold, such as the landing's, by a few ticks


class Reflown(NamedTuple):
    ticks: int
    missed: int
    requests: int
    digest: str
    logged_digest: str | None  # None if the log was cut short
    first_tick: int | None  # at which the state is not the logged one

    @property
    def confirmed(self) -> bool:
        return self.first_tick is None and self.logged_digest in (None, self.digest)


class Compared(NamedTuple):
    ticks: int
    largest_difference: float  # of a motor's full scale
    largest_tick: int
    tolerance: float
    first_tick: int | None  # beyond the tolerance
    mode_ticks: int  # left out, because a change of mode came a moment sooner or later

    @property
    def confirmed(self) -> bool:
        return self.first_tick is None


def scenario_of(log: Path, overrides: Mapping[str, Any]) -> Scenario:
    """As it was flown; it reads none of the files that the scenario names."""
    for _, info in read_log(log, {"info"}):
        return load_resolved(info.get("scenario"), overrides, str(log))
    raise InputError(f"{log}: holds no scenario")


def refly(log: Path, scenario: Scenario) -> Reflown:
    """Each tick takes the command that acted, so a missed deadline is missed again."""
    stepper = Stepper(scenario)
    plant, truth = stepper.plant, stepper.truth
    interventions = Interventions(plant, scenario)
    sensors, logged = Sensors(), Truth()
    pending: deque[Message] = deque()
    first_tick = logged_digest = None
    missed = request_count = 0
    for topic, message in _read(log, sensors, logged, {"request", "timing", "summary"}):
        if topic == "request":
            pending.append(message)
            request_count += 1
        elif topic == "timing":
            missed += bool(message.get("missed"))
        elif topic == "summary":
            logged_digest = message.get("digest")
        else:
            while pending and pending[0]["tick"] <= plant.tick:
                if (request := pending.popleft())["action"] in requests.FOR_PLANT:
                    interventions.apply(requests.parse_request(request, request["t"]))
            stepper.sense()
            stepper.sensors.setpoint = sensors.setpoint
            stepper.override(logged.command)
            stepper.advance()
            if first_tick is None and any(getattr(truth, f) != getattr(logged, f) for f in _STATE):
                first_tick = logged.tick
    digest = f"{plant.score.digest:016x}"
    return Reflown(
        plant.score.flight.count, missed, request_count, digest, logged_digest, first_tick
    )


def compare(log: Path, target: Target, tolerance: float, rate: int) -> Compared:
    """Each answer is held against the logged one, however late that acted."""
    command, count, apart = Command(), 0, 0
    largest, largest_tick, first_tick, excused = 0.0, 0, None, 0
    for sensors in _with_answers(log):
        target.step(sensors, command)
        if not sensors.replayed.present:
            continue
        logged, count = sensors.replayed.command, count + 1
        apart = apart + 1 if command.mode != logged.mode else 0
        if 0 < apart <= max(_MODE_SLACK * rate, 1):
            excused += 1
            continue
        difference = max(abs(a - b) for a, b in zip(command.motors, logged.motors, strict=True))
        if not difference <= largest:
            largest, largest_tick = difference, sensors.tick
        if not difference <= tolerance and first_tick is None:
            first_tick = sensors.tick
    if not count:
        raise InputError(f"{log}: holds no command to compare with")
    return Compared(count, largest, largest_tick, tolerance, first_tick, excused)


def _with_answers(log: Path) -> Iterator[Sensors]:
    """Each tick's sensors with its logged answer, unless that was lost or overtaken."""
    sensors, truth, waiting = Sensors(), Truth(), deque[Sensors]()
    for _ in _read(log, sensors, truth, set()):
        waiting.append(copy.copy(sensors))
        while waiting and (waiting[0].tick <= truth.command.tick or len(waiting) > _LONGEST_WAIT):
            oldest = waiting.popleft()
            if oldest.tick == truth.command.tick:
                oldest.replayed = Replayed(present=True, command=truth.command)
            yield oldest


def _read(
    log: Path, sensors: Sensors, truth: Truth, others: set[str]
) -> Iterator[tuple[str, Message]]:
    """Fills in `sensors` and `truth` for each "tick" that it yields, among the `others`."""
    queues: dict[str, deque[Message]] = {"sensors": deque(), "truth": deque()}
    try:
        for topic, message in read_log(log, others | set(queues)):
            if topic in others:
                yield topic, message
                continue
            queues[topic].append(message)
            if all(queues.values()):
                for name, record in (("sensors", sensors), ("truth", truth)):
                    memory = codec(name).to_bytes(queues[name].popleft(), finite=False)
                    memoryview(record).cast("B")[:] = memory
                yield "tick", {}
    except BadMessage as error:
        raise InputError(f"{log}: holds a message that rotorloop did not write: {error}") from None


def describe(result: Reflown | Compared, controller: str | None, rate: int) -> str:
    def when(tick: int) -> str:
        return f"tick {tick:,} ({tick / rate:.3f} s)"

    if isinstance(result, Compared):
        verdict = f"agrees with the log within {result.tolerance:.2%}"
        if result.first_tick is not None:
            verdict = f"DIFFERS by more than {result.tolerance:.2%} from {when(result.first_tick)}"
        left_out = f"\n  left out: {result.mode_ticks} ticks by which changes of mode were apart"
        return (
            f"{controller} {verdict}\n  largest difference over {result.ticks:,} commands: "
            f"{result.largest_difference:.4%} of full scale, at {when(result.largest_tick)}"
        ) + left_out * bool(result.mode_ticks)
    if result.first_tick is not None:
        verdict = f"DIFFERS from the log from {when(result.first_tick)} on"
    elif not result.confirmed:
        verdict = f"DIFFERS from the log's digest, {result.logged_digest}"
    else:
        verdict = "confirmed" if result.logged_digest else "confirmed as far as the log goes"
    return (
        f"digest {result.digest} {verdict}\n  {result.ticks:,} ticks, "
        f"{result.missed:,} missed deadlines, {result.requests:,} operator commands"
    )
