"""Puts the plant's notes and figures into words: events, and the summary."""

import math
from collections import deque
from collections.abc import Iterator

from rotorloop.bus.messages import Event, Failsafe, Mode, Outcome, Summary, label
from rotorloop.plant.flight_monitor import EVENT_CAPACITY, EndReason, EventKind, EventRecord
from rotorloop.plant.score import Errors
from rotorloop.plant.step import Plant
from rotorloop.scenario.explain import show
from rotorloop.scenario.fields import Section
from rotorloop.scenario.model import Scenario

_ASKED_TO_FLY = 0.2  # m between a vehicle on the ground and its mission
_FAILSAFES = {
    Failsafe.POSITION_LOST: "no usable position came, so it lands on dead reckoning",
    Failsafe.IMU_LOST: "no usable angular rate came, so it stops the motors",
    Failsafe.GEOFENCE: "it left the geofence, so it lands",
    Failsafe.CRASH: "it felt a crash, so it stops the motors",
    Failsafe.NOT_FINITE: "the controller's command was not a finite number",
}


class EventStream:
    """Gives each event once, in order."""

    def __init__(self, plant: Plant, scenario: Scenario) -> None:
        self._plant, self._told = plant, 0
        self._planned = deque(sorted(_planned_events(scenario), key=lambda event: event["t"]))

    def news(self) -> list[Event]:
        plant, monitor = self._plant, self._plant.monitor
        events = []
        while self._planned and self._planned[0]["t"] <= plant.tick / plant.rate:
            events.append(self._planned.popleft())
        for i in range(max(self._told, monitor.note_count - EVENT_CAPACITY), monitor.note_count):
            note = monitor.notes[i % EVENT_CAPACITY]
            kind, text = _describe(note)
            events.append(Event(t=note.tick / plant.rate, kind=kind, text=text))
        self._told = monitor.note_count
        return sorted(events, key=lambda event: event["t"])


def summarize(plant: Plant, scenario: Scenario, wall_time: float, stopped: str | None) -> Summary:
    """`stopped` is the reason if the flight was cut short from outside."""
    score, failsafe = plant.score, plant.monitor.failsafe
    ticks = max(score.flight.count - 1, 0)
    outcome, reason = _verdict(plant, stopped)
    summary = Summary(
        t=ticks / plant.rate,
        outcome=outcome,
        reason=reason,
        failsafe=label(Failsafe, failsafe) if failsafe else None,
        duration=ticks / plant.rate,
        steps=ticks * plant.substeps,
        steps_per_second=ticks * plant.substeps / wall_time if wall_time else 0.0,
        position_rms=_rms(score.flight),
        position_max=math.sqrt(score.flight.largest),
        position_final=math.sqrt(score.flight.last),
        mission_rms=_rms(score.mission),
        mission_max=math.sqrt(score.mission.largest),
        speed_max=math.sqrt(score.speed2),
        tilt_max=2 * math.asin(math.sqrt(min(score.lean, 1.0))),
        broken=[],
        digest=f"{score.digest:016x}",
    )
    if plant.monitor.ever_timed_out and not failsafe:
        summary["failsafe"] = "command-timeout"
    for name, bound in scenario.expect.model_dump(exclude_none=True).items():
        if name.startswith("mission") and not score.mission.count:
            summary["broken"].append(f"expect.{name} cannot hold: the mission never began")
        elif (value := dict(summary)[name]) > bound:
            summary["broken"].append(f"{name} = {value:.4g} is above expect.{name} = {bound:g}")
    stayed_down = scenario.starts_on_ground and not plant.monitor.ever_airborne
    if stayed_down and summary["mission_max"] > _ASKED_TO_FLY:
        summary["broken"].append("it never lifted off")
    return summary


def _verdict(plant: Plant, stopped: str | None) -> tuple[Outcome, str]:
    monitor, when = plant.monitor, f"at {plant.tick / plant.rate:.3f} s"
    if monitor.crash.tick >= 0:
        return (
            "crashed",
            f"{_describe(monitor.crash)[1]} at {monitor.crash.tick / plant.rate:.2f} s",
        )
    if monitor.end == EndReason.NOT_FINITE:
        return "aborted", f"the state ran away to non-finite values {when}: {_last_demand(plant)}"
    if monitor.end == EndReason.TOO_FAST:
        return "aborted", (
            f"the rotation diverged {when}, turning too far in one step to stay finite: "
            f"{_last_demand(plant)}; lower the gains or raise plant.rate"
        )
    if monitor.end == EndReason.BAD_COMMAND:
        return "aborted", f"{_FAILSAFES[Failsafe.NOT_FINITE]} {when}"
    if monitor.end == EndReason.NOT_YET:
        return "aborted", stopped or "stopped"
    if monitor.failsafe:
        return "failsafe", _failsafe_text(monitor.failsafe)
    if monitor.ever_timed_out:
        return "failsafe", _describe(EventRecord(what=EventKind.TIMEOUT))[1]
    if monitor.landed:
        return "completed", "landed"
    return (
        "completed",
        "the time is up" if monitor.end == EndReason.DURATION else "the mission is over",
    )


def _last_demand(plant: Plant) -> str:
    command = plant.command_queue.acting
    return f"the last demand was {command.thrust:.3g} N and {math.hypot(*command.moment):.3g} N m"


def _describe(note: EventRecord) -> tuple[str, str]:
    match note.what:
        case EventKind.MODE:
            return "mode", label(Mode, int(note.value))
        case EventKind.FAILSAFE:
            return "failsafe", _failsafe_text(int(note.value))
        case EventKind.TIMEOUT:
            return "failsafe", "command-timeout: commands stopped, so the plant stops the motors"
        case EventKind.LIFT_OFF:
            return "ground", "lifted off"
        case EventKind.TOUCHDOWN:
            return "ground", f"touched down at {note.value:.2f} m/s"
        case EventKind.HIT:
            return "ground", f"hit the ground at {note.value:.1f} m/s"
    tilt = math.degrees(math.acos(max(note.value, -1.0)))
    return "ground", f"touched the ground tilted by {tilt:.0f} degrees"


def _failsafe_text(code: int) -> str:
    why = dict[int, str](_FAILSAFES.items()).get(code, "a code of the controller's own")
    return f"{label(Failsafe, code)}: {why}"


def _planned_events(scenario: Scenario) -> Iterator[Event]:
    def event(at: float, kind: str, text: str) -> Event:
        return Event(t=scenario.ticks(at) / scenario.controller.rate, kind=kind, text=text)

    for fault in scenario.faults:
        yield event(fault.at, "fault", fault.kind + _details(fault))
        if fault.duration:
            yield event(fault.at + fault.duration, "fault", f"{fault.kind} ends")
    for gust in scenario.world.gusts:
        yield event(gust.at, "fault", "gust" + _details(gust))
    for command in scenario.commands:
        yield event(command.at, "command", command.action + _details(command))


def _details(entry: Section) -> str:
    keys = entry.model_dump(exclude={"kind", "action", "at", "duration"}, exclude_none=True)
    text = ", ".join(f"{name} = {show(value)}" for name, value in keys.items())
    return f" ({text})" if text else ""


def _rms(errors: Errors) -> float:
    return math.sqrt(errors.total / errors.count) if errors.count else 0.0
