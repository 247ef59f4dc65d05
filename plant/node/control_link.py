"""The plant's side of the control link. Late commands and missed deadlines are counted here.

Each tick the plant sends the sensors, and the controller answers with a command. The command's
deadline is the tick at which it should act, `controller.delay` ticks later. A late command is a
missed deadline: `ControlLink._count_missed_deadline` counts it. The plant holds the previous
command until a newer one arrives (plant/command_queue.py). A tick counts as skipped when a later
one is answered first.
"""

from collections.abc import Callable
from typing import Protocol

from rotorloop.bus.codec import BadMessage, Message
from rotorloop.bus.fast_codec import FastCodec
from rotorloop.bus.histogram import Histogram
from rotorloop.bus.link import PeerGone
from rotorloop.bus.messages import Command, Sensors, Timing
from rotorloop.bus.pacing import Clock

_MAX_LATE_TICKS = 4096  # a command this far past its deadline is no longer accepted
_MAX_REASON_LENGTH = 400  # characters


def reason_for_leaving(end: Message) -> str:
    """Return the reason in a controller's `end`."""
    return str(end.get("reason") or "the controller left the flight")[:_MAX_REASON_LENGTH]


class Port(Protocol):
    """The part of `Link` that the control link uses."""

    fast_codec: FastCodec | None

    def send_packed(self, topic: bytes, body: bytes) -> bool: ...
    def receive(self, timeout: float = 0.0) -> tuple[str, Message] | None: ...
    def drop(self, problem: BadMessage) -> None: ...


class ControlLink:
    """Sends the sensors, receives the commands, and measures latency and missed deadlines."""

    def __init__(
        self,
        port: Port,
        sensors: Sensors,
        clock: Clock,
        delay: int,
        deliver: Callable[[Command], None],
        log_signals: Callable[[int, object], None] = lambda *_: None,
    ) -> None:
        self.timing = Timing()  # of the current tick
        self.latencies = Histogram()
        self.jitters = Histogram()
        self.missed_deadlines = 0  # commands that were late or never came
        self.skipped_ticks = 0
        self.newly_skipped: list[int] = []  # the caller logs these ticks, and clears the list
        self.max_lateness = 0.0  # s; of the plant's own ticks
        # When the plant began to wait for the controller's next answer; None if it is not waiting.
        self.waiting_since: float | None = None
        self._port = port
        self._clock = clock
        self._delay = delay
        self._deliver = deliver
        self._log_signals = log_signals
        self._command = Command()
        self._sensors = sensors
        self._sensors_codec = FastCodec("sensors", sensors)
        port.fast_codec = self._command_codec = FastCodec("command", self._command)
        self._tick = -1
        self._first_unanswered = 0  # the tick after the newest that has been answered
        self._send_times: dict[int, float] = {}  # by tick, for the unanswered sensor messages

    def send(self, lateness: float) -> None:
        """Send this tick's sensors. Raises `PeerGone` if the controller has disconnected.

        `lateness` is how long after its due time the plant started this tick, in seconds.
        """
        sensors = self._sensors
        tick = self._tick = sensors.tick
        now = self._clock.now()
        self._send_times[tick] = now
        self._port.send_packed(b"sensors", self._sensors_codec.pack())

        timing = self.timing
        if tick:
            self.jitters.add(abs(lateness - timing.lateness))
        timing.t = sensors.t
        timing.tick = tick
        timing.latency = 0.0
        timing.lateness = lateness
        self._count_missed_deadline(tick)
        self.max_lateness = max(self.max_lateness, lateness)
        self._send_times.pop(tick - self._delay - _MAX_LATE_TICKS, None)
        if self.waiting_since is None:
            self.waiting_since = now

    def _count_missed_deadline(self, tick: int) -> None:
        """Count a missed deadline if the command that should act at `tick` is late."""
        command_is_late = self._delay > 0 and tick - self._delay in self._send_times
        self.timing.missed = command_is_late
        if command_is_late:
            self.missed_deadlines += 1

    def await_next_tick(self, due: float, period: float) -> None:
        """Deliver commands until the next tick is `due`, or until none is outstanding.

        The command that should act at that tick gets its full delay, even if the plant sent the
        sensors late. So the plant's own lateness never causes a missed deadline.
        """
        needed_tick = self._tick + 1 - self._delay
        if needed_tick in self._send_times:
            self._await_tick(
                needed_tick, max(due, self._send_times[needed_tick] + self._delay * period)
            )
        self._await_tick(self._tick, due)

    def await_answer(self, deadline: float) -> bool:
        """Deliver commands until the last tick is answered. Return false if `deadline` is first."""
        return self._await_tick(self._tick, deadline)

    def _await_tick(self, tick: int, deadline: float) -> bool:
        """Deliver commands until `tick` is answered. Return false if `deadline` is first."""
        while tick in self._send_times:
            received = self._port.receive(deadline - self._clock.now())
            if received is None:
                return False
            try:
                self._handle_message(*received)
            except BadMessage as problem:
                self._port.drop(problem)
                if self._clock.now() > deadline:
                    return False
        return True

    def _handle_message(self, topic: str, message: Message) -> None:
        """Check a message from the controller, record its latency and deliver its command."""
        if topic == "end":
            raise PeerGone(reason_for_leaving(message))
        if topic != "command":
            raise BadMessage(f"{topic!r:.40} is not a topic for the plant")
        self._command_codec.fill(message)
        send_time = self._send_times.pop(self._command.tick, None)
        if send_time is None:
            raise BadMessage(f"tick {self._command.tick} is not waiting for an answer")
        now = self._clock.now()
        self.waiting_since = now if self._tick in self._send_times else None
        self.timing.latency = max(self.timing.latency, now - send_time)
        self.latencies.add(now - send_time)
        self._deliver(self._command)
        self._count_skipped_ticks(self._command.tick)
        if (signals := message.get("signals")) not in (None, {}):
            self._log_signals(self._command.tick, signals)

    def _count_skipped_ticks(self, answered_tick: int) -> None:
        """Count the ticks between the newest that was answered before, and `answered_tick`."""
        if answered_tick > self._first_unanswered:
            self.skipped_ticks += answered_tick - self._first_unanswered
            self.newly_skipped += range(self._first_unanswered, answered_tick)
        if answered_tick >= self._first_unanswered:
            self._first_unanswered = answered_tick + 1
