"""The events of a flight: the stream that reports each one once, and their text."""

import math
from collections import deque
from collections.abc import Iterator

from rotorloop.bus.messages import Event, Mode, label
from rotorloop.plant.failsafe_text import describe_failsafe
from rotorloop.plant.flight_monitor import EVENT_CAPACITY, EventKind, EventRecord
from rotorloop.plant.step import Plant
from rotorloop.scenario.explain import format_value
from rotorloop.scenario.fields import Section
from rotorloop.scenario.model import Scenario


class EventStream:
    """Merges the scenario's scheduled events with those that the flight monitor records."""

    def __init__(self, plant: Plant, scenario: Scenario) -> None:
        self._plant = plant
        self._suite = scenario.sensors.suite
        self._reported_count = 0  # of the monitor's events
        self._scheduled = deque(
            sorted(_scheduled_events(scenario.as_true()), key=lambda event: event["t"])
        )

    def take_new(self) -> list[Event]:
        """Return the events since the last call, in order of time."""
        plant = self._plant
        monitor = plant.monitor
        events = []
        while self._scheduled and self._scheduled[0]["t"] <= plant.tick / plant.rate:
            events.append(self._scheduled.popleft())
        oldest_kept = monitor.event_count - EVENT_CAPACITY
        for i in range(max(self._reported_count, oldest_kept), monitor.event_count):
            record = monitor.events[i % EVENT_CAPACITY]
            kind, text = describe_event(record, self._suite)
            events.append(Event(t=record.tick / plant.rate, kind=kind, text=text))
        self._reported_count = monitor.event_count
        return sorted(events, key=lambda event: event["t"])


def describe_event(record: EventRecord, suite: str) -> tuple[str, str]:
    """Return the `kind` and the `text` of the `Event` message for a recorded event."""
    match record.kind:
        case EventKind.MODE:
            return "mode", label(Mode, int(record.value))
        case EventKind.FAILSAFE:
            return "failsafe", describe_failsafe(int(record.value), suite)
        case EventKind.TIMEOUT:
            return "failsafe", "command-timeout: commands stopped, so the plant stops the motors"
        case EventKind.LIFT_OFF:
            return "ground", "lifted off"
        case EventKind.TOUCHDOWN:
            return "ground", f"touched down at {record.value:.2f} m/s"
        case EventKind.HIT:
            return "ground", f"hit the ground at {record.value:.1f} m/s"
    tilt = math.degrees(math.acos(max(record.value, -1.0)))  # EventKind.TIPPED
    return "ground", f"touched the ground tilted by {tilt:.0f} degrees"


def _scheduled_events(scenario: Scenario) -> Iterator[Event]:
    """Yield an event for each of the scenario's faults, gusts and commands."""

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
    """Return an entry's own settings as text in parentheses, or nothing if it has none."""
    keys = entry.model_dump(exclude={"kind", "action", "at", "duration"}, exclude_none=True)
    text = ", ".join(f"{name} = {format_value(value)}" for name, value in keys.items())
    return f" ({text})" if text else ""
