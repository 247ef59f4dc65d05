"""The ground station's line to a running flight. Nothing here waits."""

import bisect
import time
from typing import Any, NamedTuple, Self, cast

import numpy as np

from rotorloop.bus.address import Bus
from rotorloop.bus.link import subscribe
from rotorloop.bus.messages import Event, Summary
from rotorloop.bus.operator_client import Operator
from rotorloop.bus.topics import LOGGED
from rotorloop.gcs.data.recording import Recording
from rotorloop.kernels.structs import dtype

STALE = 1.5  # s of silence
_UNANSWERED = 3.0  # s
_MOST = 400  # messages in one poll, so that a flight at full speed cannot freeze the window


class Answer(NamedTuple):
    action: str
    ok: bool
    text: str


class Live:
    def __init__(self, bus: Bus) -> None:
        self.recording = Recording()
        self.health: dict[str, dict[str, Any]] = {}
        self.heard: dict[str, float] = {}  # when each topic or node last spoke
        self._link = subscribe(bus, ("rows", "info", "event", "summary", "health"))
        self._operator = Operator(bus)
        self._asked: dict[Any, tuple[str, float]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._operator.close()
        self._link.close(0)

    @property
    def over(self) -> bool:
        events = self.recording.events
        return self.recording.summary is not None or (bool(events) and events[-1]["kind"] == "end")

    @property
    def paused(self) -> bool:
        return bool(self.health.get("plant", {}).get("paused"))

    def silence(self, name: str) -> float | None:
        """Seconds since a node or topic was heard, or None if it never was."""
        return time.monotonic() - self.heard[name] if name in self.heard else None

    @property
    def stale_for(self) -> float:
        """How long the flight has not moved without being paused or over; 0 if it is well."""
        speed = self.health.get("plant", {}).get("speed") or 1.0
        silence = self.silence("progress") or 0.0
        return silence if silence > STALE / min(speed, 1.0) and not self.over else 0.0

    def poll(self) -> None:
        recording, now = self.recording, time.monotonic()
        batches: dict[str, list[bytes]] = {}
        for _ in range(_MOST):
            if not (received := self._link.receive()):
                break
            topic, message = received
            if topic == "rows":
                batches.setdefault(message["topic"], []).append(message["data"])
            elif topic == "info":
                recording.name, recording.scenario = message["name"], message["scenario"]
                recording.clock, recording.controller = message["clock"], message["controller"]
            elif topic == "event":
                recording.events.append(cast(Event, message))
            elif topic == "summary":
                recording.summary = cast(Summary, message)
            elif topic == "health":
                self.health[message["node"]], self.heard[message["node"]] = message, now
                if message.get("paused"):
                    self.heard["progress"] = now
        for topic, parts in batches.items():
            recording.add(topic, np.frombuffer(b"".join(parts), dtype(LOGGED[topic].message)))
            self.heard["progress"] = now

    def post(self, action: str, **arguments: Any) -> None:
        self._asked[self._operator.post(action, **arguments)] = action, time.monotonic()

    def answers(self) -> list[Answer]:
        """Each command gets one: acknowledged, refused with the reason, or never answered."""
        found = []
        if self.recording.histories and not (self.recording.tunings or self.over):
            self._operator.post("state")
        for answer in self._operator.answers():
            if "state" in answer:  # the gains may have been changed before this window opened
                tuning = answer["t"], answer["state"]["gains"]
                bisect.insort_left(self.recording.tunings, tuning, key=lambda pair: pair[0])
            elif answer["id"] in self._asked:
                action, _ = self._asked.pop(answer["id"])
                ok = answer["ok"]
                text = f"accepted at {answer['t']:.2f} s" if ok else f"refused: {answer['reason']}"
                found.append(Answer(action, ok, text))
        for number, (action, sent) in list(self._asked.items()):
            if self.over:  # the plant may leave before its last answer is read
                found.append(Answer(action, action == "end", "the flight is over"))
            elif time.monotonic() - sent > _UNANSWERED and self.stale_for:
                found.append(Answer(action, False, "no answer from the plant"))
            else:
                continue
            del self._asked[number]
        return found
