"""The plant's side of the control link: sends each sample and keeps count of the answers."""

from collections.abc import Callable
from typing import Protocol

from rotorloop.bus.codec import BadMessage, Message
from rotorloop.bus.fast_codec import FastCodec
from rotorloop.bus.histogram import Histogram
from rotorloop.bus.link import PeerGone
from rotorloop.bus.messages import Command, Sensors, Timing
from rotorloop.bus.pacing import Clock

_LOST_FOR_GOOD = 4096  # ticks past its deadline


class Port(Protocol):
    """What is used of a `Link`."""

    expected: FastCodec | None

    def send_packed(self, topic: bytes, body: bytes) -> bool: ...
    def receive(self, timeout: float = 0.0) -> tuple[str, Message] | None: ...
    def drop(self, problem: BadMessage) -> None: ...


class ControlLink:
    def __init__(
        self,
        port: Port,
        sensors: Sensors,
        clock: Clock,
        delay: int,
        deliver: Callable[[Command], None],
    ) -> None:
        self.timing = Timing()
        self.latencies, self.jitters = Histogram(), Histogram()
        self.missed = 0
        self.worst_lateness = 0.0
        self.asked_since: float | None = None  # when the oldest sample left that nothing followed
        self._port, self._clock, self._delay, self._deliver = port, clock, delay, deliver
        self._command = Command()
        self._sensors, self._outbound = sensors, FastCodec("sensors", sensors)
        port.expected = self._inbound = FastCodec("command", self._command)
        self._tick = -1
        self._sent: dict[int, float] = {}  # when each unanswered sample left

    def send(self, lateness: float) -> None:
        """Send the sensors as they now are. Raises `PeerGone` if the controller has hung up."""
        sensors = self._sensors
        tick = self._tick = sensors.tick
        self._sent[tick] = now = self._clock.now()
        self._port.send_packed(b"sensors", self._outbound.pack())

        timing = self.timing
        if tick:
            self.jitters.add(abs(lateness - timing.lateness))
        timing.t, timing.tick, timing.latency, timing.lateness = sensors.t, tick, 0.0, lateness
        timing.missed = missed = self._delay > 0 and tick - self._delay in self._sent
        self.missed += missed
        self.worst_lateness = max(self.worst_lateness, lateness)
        self._sent.pop(tick - self._delay - _LOST_FOR_GOOD, None)
        if self.asked_since is None:
            self.asked_since = now

    def await_next_tick(self, due: float, period: float) -> None:
        """Deliver commands until the next tick is `due`, or there are none to wait for.

        The command that is to act at that tick gets all its time, however late its sample left.
        """
        needed = self._tick + 1 - self._delay
        if needed in self._sent:
            self._await(needed, max(due, self._sent[needed] + self._delay * period))
        self._await(self._tick, due)

    def await_answer(self, deadline: float) -> bool:
        """Deliver commands as they come, until the last sample's or `deadline`."""
        return self._await(self._tick, deadline)

    def _await(self, tick: int, deadline: float) -> bool:
        while tick in self._sent:
            received = self._port.receive(deadline - self._clock.now())
            if received is None:
                return False
            try:
                self._take(*received)
            except BadMessage as problem:
                self._port.drop(problem)
                if self._clock.now() > deadline:
                    return False
        return True

    def _take(self, topic: str, message: Message) -> None:
        if topic == "end":
            raise PeerGone(str(message.get("reason") or "the controller left the flight")[:400])
        if topic != "command":
            raise BadMessage(f"{topic!r:.40} is not a topic for the plant")
        self._inbound.fill(message)
        sent = self._sent.pop(self._command.tick, None)
        if sent is None:
            raise BadMessage(f"tick {self._command.tick} is not waiting for an answer")
        now = self._clock.now()
        self.asked_since = now if self._tick in self._sent else None
        self.timing.latency = max(self.timing.latency, now - sent)
        self.latencies.add(now - sent)
        self._deliver(self._command)
