"""The plant's side of the control link: sends each sample and keeps count of the answers."""

import math
from collections.abc import Callable
from typing import Protocol

from rotorloop.bus.codec import BadMessage, Message, codec
from rotorloop.bus.messages import Command, Latency, Sensors, Timing
from rotorloop.bus.pacing import Clock

_BINS_PER_OCTAVE = 64  # so a percentile is right to half a percent
_OCTAVES = 32  # from 1 us up


class Port(Protocol):
    """What is used of a `Link`."""

    def send(self, topic: str, message: Message) -> bool: ...
    def receive(self, timeout: float = 0.0) -> tuple[str, Message] | None: ...
    def drop(self, problem: BadMessage) -> None: ...


class Histogram:
    """Of latencies, in constant memory."""

    def __init__(self) -> None:
        self._counts = [0] * (_BINS_PER_OCTAVE * _OCTAVES)
        self._largest = 0.0

    def add(self, seconds: float) -> None:
        self._largest = max(self._largest, seconds)
        octave = math.log2(max(seconds * 1e6, 1.0))
        self._counts[min(int(octave * _BINS_PER_OCTAVE), len(self._counts) - 1)] += 1

    def microseconds(self) -> Latency:
        return Latency(
            p50=self._percentile(0.5), p99=self._percentile(0.99), max=1e6 * self._largest
        )

    def _percentile(self, share: float) -> float:
        remaining = share * sum(self._counts)
        for index, count in enumerate(self._counts):
            remaining -= count
            if remaining <= 0:
                return min(math.pow(2, (index + 0.5) / _BINS_PER_OCTAVE), 1e6 * self._largest)
        raise AssertionError


class Exchange:
    def __init__(
        self, port: Port, clock: Clock, delay: int, deliver: Callable[[Command], None]
    ) -> None:
        self.timing = Timing()
        self.latencies = Histogram()
        self.missed = 0
        self.last_heard = clock.now()
        self._port, self._clock, self._delay, self._deliver = port, clock, delay, deliver
        self._command = Command()
        self._sensors, self._commands = codec("sensors"), codec("command")
        self._sent: dict[int, float] = {}  # when each unanswered sample left, oldest first

    def send(self, sensors: Sensors, lateness: float) -> float:
        """Returns the time at which it left."""
        timing, tick = self.timing, sensors.tick
        timing.t, timing.tick, timing.latency, timing.lateness = sensors.t, tick, 0.0, lateness
        timing.missed = tick - self._delay in self._sent
        self.missed += timing.missed
        self._sent.pop(tick - self._delay - 4096, None)  # that one is lost for good
        self._sent[tick] = now = self._clock.now()
        self._port.send("sensors", self._sensors.to_map(sensors))
        return now

    def await_answer(self, deadline: float) -> bool:
        """Deliver commands as they come, until the last sample's or `deadline`."""
        while self.timing.tick in self._sent:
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
        if topic != "command":
            raise BadMessage(f"{topic!r:.40} is not a topic for the plant")
        self._commands.fill(self._command, message)
        sent = self._sent.pop(self._command.tick, None)
        if sent is None:
            raise BadMessage(f"tick {self._command.tick} is not waiting for an answer")
        self.last_heard = self._clock.now()
        self.timing.latency = self.last_heard - sent
        self.latencies.add(self.last_heard - sent)
        self._deliver(self._command)
