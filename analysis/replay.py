"""Replays a log: the plant on the logged commands, or a controller on the logged sensors."""

import copy
import math
from collections import deque
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from rotorloop.analysis.margins.actuators import Actuators
from rotorloop.analysis.replay_inputs import LoggedInputs
from rotorloop.analysis.replay_signals import Difference, SignalComparison, command_difference
from rotorloop.bus.codec import BadMessage, Message, codec
from rotorloop.bus.log.reader import read_log
from rotorloop.bus.messages import Command, Failsafe, Replayed, Sensors, Truth
from rotorloop.bus.release import RELEASE
from rotorloop.controller.targets.base import Target
from rotorloop.geometry.vector import ZERO
from rotorloop.plant.interventions import Interventions
from rotorloop.plant.stepper import Stepper
from rotorloop.scenario import requests
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.load import load_resolved
from rotorloop.scenario.model import MAX_DELAY_TICKS, Scenario

_STATE_FIELDS = ("position", "velocity", "attitude", "angular_velocity")
_MAX_COMMAND_AGE = 2 * MAX_DELAY_TICKS + 4096  # ticks; a command not applied by then never is
_FIRST_RELEASE = "0.1.0"  # its logs do not name it
_MODE_TOLERANCE = 0.01  # s; rounding may move a threshold, such as the landing's, by a few ticks
_ROUNDING = 1e-4  # of a motor command; float32 and float64 forms of one law stay within this


class PlantReplay(NamedTuple):
    """The result of replaying the plant. Its fields are the keys of `replay --json`."""

    ticks: int
    missed: int
    requests: int
    digest: str
    logged_digest: str | None  # None if the log was cut short
    first_tick: int | None  # the first at which the state differs from the logged one

    @property
    def confirmed(self) -> bool:
        return self.first_tick is None and self.logged_digest in (None, self.digest)


class ControllerReplay(NamedTuple):
    """The result of replaying a controller. Its fields are the keys of `replay --json`."""

    ticks: int
    largest_difference: float  # of a motor's full scale
    largest_tick: int
    tolerance: float
    first_tick: int | None  # the first at which the difference exceeds the tolerance
    mode_ticks: int  # left out, because the mode changed slightly earlier or later
    first_signal: str | None  # what differs at `first_tick`
    logged_value: float | None  # of that signal; None too if it is not finite
    replayed_value: float | None
    compared_signals: list[str]  # of the user's own
    unmatched_signals: list[str]
    hint: str | None  # what the verdict alone does not say

    @property
    def confirmed(self) -> bool:
        return self.first_tick is None


def logged_info(log: Path) -> Message:
    """Return the log's `info`, with the release that flew it."""
    for _, info in read_log(log, {"info"}):
        return {"release": _FIRST_RELEASE} | info
    raise InputError(f"{log}: holds no scenario")


def logged_scenario(log: Path, overrides: Mapping[str, Any]) -> Scenario:
    """Return the log's scenario as it was flown, without reading the files that it names."""
    data = logged_info(log).get("scenario")
    scenario = load_resolved(data, overrides, str(log))
    if overrides and (config := scenario.controller).preview:
        logged = load_resolved(data, {}, str(log)).controller
        if config.preview != logged.preview or config.law_ticks % logged.law_ticks:
            raise InputError(
                f"--set: {log} does not hold the previews for this controller.preview and "
                "controller.law_rate; fly again with them"
            )
    return scenario


def likely_reason(
    result: PlantReplay | ControllerReplay, release: str, changed: bool
) -> str | None:
    """Return a sentence if a replay differs from a log of another `release`, or else None.

    `changed` says that the user chose other settings or another controller than the log's.
    """
    if result.confirmed or release == RELEASE:
        return None
    role = "a likely reason, besides your changes" if changed else "the likely reason"
    return (
        f"the log is from release {release} and this is {RELEASE}, which is {role}: "
        "models and controllers change between releases"
    )


def replay_plant(log: Path, scenario: Scenario) -> PlantReplay:
    """Replay the plant, and compare its state with the log.

    Each tick gets the command that was applied in the flight, so a missed deadline is missed again.
    """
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
            missed += _missed_on_chip(message)
        else:
            while pending and pending[0]["tick"] <= plant.tick:
                request = pending.popleft()
                if request["action"] in requests.FOR_PLANT:
                    interventions.apply(requests.parse_request(request, request["t"]))
            stepper.sense()
            stepper.sensors.setpoint = sensors.setpoint
            stepper.override(logged.command)
            stepper.advance()
            if first_tick is None and any(
                getattr(truth, f) != getattr(logged, f) for f in _STATE_FIELDS
            ):
                first_tick = logged.tick
    if not plant.score.flight.count:
        raise InputError(f"{log}: holds no tick to replay")
    digest = f"{plant.score.digest:016x}"
    return PlantReplay(
        plant.score.flight.count, missed, request_count, digest, logged_digest, first_tick
    )


def replay_controller(
    log: Path, target: Target, tolerance: float, scenario: Scenario
) -> ControllerReplay:
    """Run `target` on the logged sensors, and compare its commands and signals with the log's.

    Each command is compared with the one computed from the same sensors, however late that was
    applied. The ticks that the logged controller skipped are skipped again. Parameters change,
    and a law's late answers act, at the logged ticks.
    """
    command = Command()
    inputs = LoggedInputs(log, target)
    signals = SignalComparison(log, tolerance)
    rate, scale = scenario.controller.rate, Actuators(scenario).full_scale
    count = mode_ticks = 0
    mode_mismatch = 0  # consecutive ticks on which the modes differ
    largest, largest_tick = 0.0, 0
    first = beyond_rounding = None
    agreed_mode = left_out = None  # the last mode that both had, and the first difference since
    for sensors, skipped in _sensors_with_commands(log):
        inputs.deliver(sensors.tick)
        if skipped:
            target.skip(sensors)
            continue
        target.step(sensors, command)
        messages = target.take_messages()
        if not sensors.replayed.present:
            continue
        logged = sensors.replayed.command
        count += 1
        difference = max(abs(a - b) for a, b in zip(command.motors, logged.motors, strict=True))
        if command.mode == logged.mode:
            if logged.mode == agreed_mode:  # a mode that only one of them had is no late change
                first = first or left_out
            mode_mismatch, agreed_mode, left_out = 0, logged.mode, None
        else:
            mode_mismatch += 1
        if (command.failsafe == Failsafe.NOT_FINITE) != (logged.failsafe == Failsafe.NOT_FINITE):
            failsafes = logged.failsafe, command.failsafe
            first = first or Difference(logged.tick, "truth.command.failsafe", *failsafes)
        if 0 < mode_mismatch <= max(_MODE_TOLERANCE * rate, 1):
            mode_ticks += 1
            if not difference <= tolerance:
                left_out = left_out or command_difference(logged, command, scale)
            continue
        for topic, message in messages:
            if topic == "user":
                signals.add(message)
        if not difference <= largest:  # also true for NaN
            largest, largest_tick = difference, sensors.tick
        if not difference <= tolerance:
            first = first or command_difference(logged, command, scale)
        if difference > _ROUNDING:
            beyond_rounding = beyond_rounding or command_difference(logged, command, scale)
    if not count:
        raise InputError(f"{log}: holds no command to compare with")
    first = min(filter(None, [signals.first, first]), key=lambda d: d.tick, default=None)
    hint = None
    if beyond_rounding and target.is_users and not first:
        hint = (
            f"rounding alone is unlikely to explain this: {beyond_rounding.signal} differs from "
            f"tick {beyond_rounding.tick:,}; to check a port, give --tolerance {_ROUNDING:g}"
        )
    if first and any(_missed_on_chip(summary) for _, summary in read_log(log, {"summary"})):
        hint = (
            "the logged commands came late because of controller.cpu_clock; to compare two "
            "controllers, fly without it"
        )
    return ControllerReplay(
        ticks=count,
        largest_difference=largest,
        largest_tick=largest_tick,
        tolerance=tolerance,
        first_tick=first.tick if first else None,
        mode_ticks=mode_ticks,
        first_signal=first.signal if first else None,
        logged_value=first.logged if first and math.isfinite(first.logged) else None,
        replayed_value=first.replayed if first and math.isfinite(first.replayed) else None,
        compared_signals=sorted(signals.compared),
        unmatched_signals=signals.unmatched,
        hint=hint,
    )


def _missed_on_chip(summary: Message) -> int:
    """Return how many deadlines the emulated processor missed, if that delayed its commands."""
    firmware = summary.get("firmware") or {}
    return int(firmware.get("missed", 0)) if firmware.get("delays_commands") else 0


def _sensors_with_commands(log: Path) -> Iterator[tuple[Sensors, bool]]:
    """Yield each tick's sensors, and whether the tick was skipped.

    The sensors hold the command that was computed from them, unless it was lost or superseded.
    """
    sensors, truth = Sensors(), Truth()
    waiting = deque[Sensors]()
    skipped: set[int] = set()  # a log names such a tick before a later tick's command acts
    for topic, message in _read(log, sensors, truth, {"skipped"}):
        if topic == "skipped":
            skipped.update(message["ticks"])
            continue
        waiting.append(copy.copy(sensors))
        while waiting and (
            waiting[0].tick <= truth.command.tick or len(waiting) > _MAX_COMMAND_AGE
        ):
            oldest = waiting.popleft()
            if oldest.tick == truth.command.tick:
                oldest.replayed = Replayed(present=True, command=truth.command)
            yield oldest, oldest.tick in skipped and not oldest.replayed.present
            skipped.discard(oldest.tick)


def _read(
    log: Path, sensors: Sensors, truth: Truth, other_topics: set[str]
) -> Iterator[tuple[str, Message]]:
    """Yield the messages of the `other_topics`, and ("tick", {}) for each tick.

    Before each tick is yielded, `sensors` and `truth` are filled in with its data.
    """
    queues: dict[str, deque[Message]] = {"sensors": deque(), "truth": deque()}
    try:
        for topic, message in read_log(log, other_topics | set(queues)):
            if topic in other_topics:
                yield topic, message
                continue
            queues[topic].append(message)
            if all(queues.values()):
                for name, record in (("sensors", sensors), ("truth", truth)):
                    memory = codec(name).to_bytes(queues[name].popleft(), finite=False)
                    memoryview(record).cast("B")[:] = memory
                if math.isnan(truth.command.thrust):  # the controller gave none
                    truth.command.thrust, truth.command.moment = 0.0, ZERO
                yield "tick", {}
    except BadMessage as error:
        raise InputError(f"{log}: holds a message that rotorloop did not write: {error}") from None
