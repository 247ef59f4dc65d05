"""The ground station's connection to a running flight. No call here blocks."""

import bisect
import time
from typing import Any, NamedTuple, Self, cast

import numpy as np

from rotorloop.bus.address import Bus
from rotorloop.bus.codec import unpack_batch
from rotorloop.bus.link import subscribe
from rotorloop.bus.log.memory import MemoryLog
from rotorloop.bus.messages import Event
from rotorloop.bus.operator_client import Operator
from rotorloop.bus.summary import Summary
from rotorloop.bus.topics import FREQUENT_TOPICS, row_type
from rotorloop.gcs.data.recording import Recording

STALE_AFTER = 1.5  # s without a message
_TOPICS = ("rows", "info", "event", "request", "skipped", "summary", "health")
_COMMAND_TIMEOUT = 3.0  # s
_MAX_MESSAGES_PER_POLL = 400  # so that a flight at full speed cannot freeze the window
_MAX_POLL_TIME = 0.1  # s; the same for a controller with very many signals


class CommandResult(NamedTuple):
    """The result of one of the operator's commands, for display."""

    action: str
    ok: bool
    text: str
    has_warning: bool = False


class LiveConnection:
    """Receives a running flight's data into `recording`, and sends the operator's commands."""

    def __init__(self, bus: Bus) -> None:
        self.recording = Recording()
        self.health: dict[str, dict[str, Any]] = {}
        # When each node's last health message came and, under "progress", the flight's last rows.
        self.last_received: dict[str, float] = {}
        self.gains_may_be_ignored = (
            False  # whether the plant has warned that new gains may not be used
        )
        self._link = subscribe(bus, _TOPICS)
        self._has_state = False  # whether the plant has answered a `state` request
        self._operator = Operator(bus)
        self._pending: dict[Any, tuple[str, float]] = {}  # by id: the action, and when it was sent

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._operator.close()
        self._link.close(0)

    @property
    def ended(self) -> bool:
        events = self.recording.events
        return self.recording.summary is not None or (bool(events) and events[-1]["kind"] == "end")

    @property
    def paused(self) -> bool:
        return bool(self.health.get("plant", {}).get("paused"))

    def message_age(self, name: str) -> float | None:
        """Return the seconds since the last message from a node, or None if none has come."""
        return time.monotonic() - self.last_received[name] if name in self.last_received else None

    @property
    def stale_for(self) -> float:
        """The seconds for which a running flight has sent no data; 0 if its data is current."""
        speed = self.health.get("plant", {}).get("speed") or 1.0
        age = self.message_age("progress") or 0.0
        return age if age > STALE_AFTER / min(speed, 1.0) and not self.ended else 0.0

    def poll(self) -> None:
        """Read the messages that have arrived."""
        recording = self.recording
        now = time.monotonic()
        batches: dict[str, list[bytes]] = {}
        samples = MemoryLog()
        for _ in range(_MAX_MESSAGES_PER_POLL):
            if time.monotonic() - now > _MAX_POLL_TIME or not (received := self._link.receive()):
                break
            topic, message = received
            if topic == "rows" and message["topic"] in FREQUENT_TOPICS:
                for sample in unpack_batch(message["data"]):
                    samples.write(message["topic"], sample)
            elif topic == "rows":
                batches.setdefault(message["topic"], []).append(message["data"])
            elif topic == "info":
                recording.name, recording.scenario = message["name"], message["scenario"]
                recording.clock, recording.controller = message["clock"], message["controller"]
            elif topic == "event":
                recording.events.append(cast(Event, message))
            elif topic == "request" and message["action"] == "parameters":
                recording.add_parameters(message["t"], message["values"])
            elif topic == "skipped":
                recording.skipped += len(message["ticks"])
            elif topic == "summary":
                recording.summary = cast(Summary, message)
            elif topic == "health":
                self.health[message["node"]] = message
                self.last_received[message["node"]] = now
                if message.get("paused"):
                    self.last_received["progress"] = now
        recording.add_columns("user", samples.user)
        recording.add_columns("law", samples.law)
        for topic, parts in batches.items():
            recording.add(topic, np.frombuffer(b"".join(parts), row_type(topic)))
            self.last_received["progress"] = now

    def post(self, action: str, **arguments: Any) -> None:
        """Send a command. Its result comes later, from `results`."""
        self._pending[self._operator.post(action, **arguments)] = action, time.monotonic()

    def results(self) -> list[CommandResult]:
        """Return the new results, one per command: accepted, refused with a reason, or lost."""
        results = []
        if self.recording.histories and not (self._has_state or self.ended):
            self._operator.post("state")
        for answer in self._operator.answers():
            if "state" in answer:  # the gains may have been changed before this window opened
                change = answer["t"], answer["state"]["gains"]
                bisect.insort_left(self.recording.gain_changes, change, key=lambda pair: pair[0])
                self.recording.add_parameters(answer["t"], answer["state"].get("parameters", {}))
                self._has_state = True
            elif answer["id"] in self._pending:
                action, _ = self._pending.pop(answer["id"])
                ok = answer["ok"]
                text = f"accepted at {answer['t']:.2f} s" if ok else f"refused: {answer['reason']}"
                has_warning = ok and bool(answer["reason"])
                if has_warning:
                    text += f", but {answer['reason']}"
                    self.gains_may_be_ignored |= action == "gains"
                results.append(CommandResult(action, ok, text, has_warning))
        for request_id, (action, sent) in list(self._pending.items()):
            if self.ended:  # the plant may exit before its last answer is read
                results.append(CommandResult(action, action == "end", "the flight is over"))
            elif time.monotonic() - sent > _COMMAND_TIMEOUT and self.stale_for:
                results.append(CommandResult(action, False, "no answer from the plant"))
            else:
                continue
            del self._pending[request_id]
        return results
