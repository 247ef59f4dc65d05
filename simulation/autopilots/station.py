"""A MAVLink ground station: what the autopilot reports, and the exchanges that command it.

An exchange is a generator. Each `yield` lets the simulation, and so the autopilot, run on.
"""

import math
from collections import deque
from collections.abc import Callable, Collection, Generator, Sequence

from rotorloop.scenario.text import printable
from rotorloop.simulation.autopilots.mavlink import MavlinkChannel, MavlinkMessage, mav

Steps = Generator[None, None, None]

ARMED_FLAG = mav.MAV_MODE_FLAG_SAFETY_ARMED
_FAILSAFE_STATES = mav.MAV_STATE_CRITICAL, mav.MAV_STATE_EMERGENCY, mav.MAV_STATE_FLIGHT_TERMINATION
_HEARTBEAT_PERIOD = 0.2  # s
_RETRY_TIME = 1.0  # s
_TRIES = 5
_WARNING_LIFETIME = 12.0  # s; an older warning explains nothing
_TEXT_LENGTH = 50  # bytes in one STATUSTEXT
_MAX_CHUNKS = 20


class AutopilotRefused(Exception):
    """The autopilot does not do what it is asked. The message continues a sentence about it."""


class Station:
    """The ground station's end of the telemetry link."""

    def __init__(self, on_text: Callable[[str], None], harmless: Collection[str] = ()) -> None:
        """A `harmless` text is passed on, but explains no failure."""
        self._harmless = harmless
        self.channel: MavlinkChannel | None = None
        self.t = 0.0  # s; the autopilot's time
        self.system = 0  # its number, once it has sent a heartbeat
        self.heard_at = 0.0
        self.latest: dict[str, MavlinkMessage] = {}  # by type
        self.parameters: dict[str, MavlinkMessage] = {}  # by name
        self._acks: dict[int, int] = {}  # the result of each command
        self._requested_items: deque[int] = deque()
        self._warnings: deque[tuple[float, str]] = deque(maxlen=20)
        self._chunks = ""
        self._on_text = on_text
        self._next_heartbeat = 0.0

    @property
    def is_armed(self) -> bool:
        return bool(self.system and self.latest["HEARTBEAT"].base_mode & ARMED_FLAG)

    @property
    def is_critical(self) -> bool:
        """Whether it is armed, and says that a failsafe acts."""
        return self.is_armed and self.latest["HEARTBEAT"].system_status in _FAILSAFE_STATES

    @property
    def mode(self) -> int | None:
        return self.latest["HEARTBEAT"].custom_mode if self.system else None

    def recent_warnings(self) -> str:
        """Return the autopilot's recent warnings, as the end of a sentence."""
        recent = {text: None for t, text in self._warnings if self.t - t < _WARNING_LIFETIME}
        return ": " + "; ".join(list(recent)[-4:]) if recent else ""

    def forget_warnings(self) -> None:
        self._warnings.clear()

    def send(self, message: MavlinkMessage) -> None:
        if self.channel:
            self.channel.send(message)

    def update(self, t: float) -> None:
        """Take in what has come, and send a heartbeat when one is due."""
        self.t = t
        if t >= self._next_heartbeat and self.channel:
            self._next_heartbeat = t + _HEARTBEAT_PERIOD
            kind = mav.MAV_TYPE_GCS, mav.MAV_AUTOPILOT_INVALID
            self.send(mav.MAVLink_heartbeat_message(*kind, 0, 0, mav.MAV_STATE_ACTIVE, 3))
            if self.system:  # PX4 sends its own only once a second, unless it is asked
                self.send_command(mav.MAV_CMD_REQUEST_MESSAGE, mav.MAVLINK_MSG_ID_HEARTBEAT)
        while self.channel and (messages := self.channel.receive()):
            for message in messages:
                self._take(message)

    def wait(self, is_done: Callable[[], object], limit: float) -> Generator[None, None, bool]:
        """Wait for up to `limit` seconds. Return whether `is_done` became true."""
        end = self.t + limit
        while not is_done():
            if self.t >= end:
                return False
            yield
        return True

    def sleep(self, seconds: float) -> Steps:
        yield from self.wait(lambda: False, seconds)

    def send_command(self, command: int, *arguments: float) -> None:
        padded = (*arguments, *[0.0] * (7 - len(arguments)))
        self.send(mav.MAVLink_command_long_message(self.system, 1, command, 0, *padded))

    def command(self, purpose: str, command: int, *arguments: float) -> Steps:
        """Send a command until it is accepted. Raises `AutopilotRefused` after a few tries."""
        for _ in range(_TRIES):
            self._acks.pop(command, None)
            self.send_command(command, *arguments)
            if (yield from self.wait(lambda: self._acks.get(command) == 0, _RETRY_TIME)):
                return
        verb = "refused" if command in self._acks else "did not answer the command"
        raise AutopilotRefused(f"{verb} to {purpose}{self.recent_warnings()}")

    def upload(self, items: Sequence[Sequence[float]]) -> Steps:
        """Upload a mission. An item is its frame, command, four parameters, x, y and z."""
        count = mav.MAVLink_mission_count_message(self.system, 1, len(items))
        last, number, tries = count, 0, 0
        self.latest.pop("MISSION_ACK", None)
        self.send(last)
        while not (ack := self.latest.get("MISSION_ACK")):
            if self._requested_items:
                number, tries = min(self._requested_items.popleft(), len(items) - 1), 0
                frame, command, *values = items[number]
                last = mav.MAVLink_mission_item_int_message(
                    self.system, 1, number, frame, command, int(number == 0), 1, *values
                )
                self.send(last)
            elif not (yield from self.wait(self._has_mission_answer, _RETRY_TIME)):
                if (tries := tries + 1) == _TRIES:
                    raise AutopilotRefused(f"did not take the mission{self.recent_warnings()}")
                self.send(last)
        if ack.type != mav.MAV_MISSION_ACCEPTED:
            known = mav.enums["MAV_MISSION_RESULT"].get(ack.type)
            raise AutopilotRefused(
                f"refused item {number} of the mission's {len(items)}, with "
                f"{known.name if known else ack.type}{self.recent_warnings()}"
            )

    def _has_mission_answer(self) -> bool:
        return bool(self._requested_items) or "MISSION_ACK" in self.latest

    def _take(self, message: MavlinkMessage) -> None:
        kind, sender = message.get_type(), message.get_srcSystem()
        if message.get_srcComponent() != mav.MAV_COMP_ID_AUTOPILOT1:
            return  # it passes on what the user's ground station sends
        if kind == "HEARTBEAT" and self.system in (0, sender):
            if self.channel and not self.system:  # ArduPilot's port begins with plain text
                self.channel.dropped = 0
            self.system, self.heard_at = sender, self.t
        if kind == "STATUSTEXT":
            self._take_text(message)
        if sender != self.system or getattr(message, "target_system", 0) not in (0, 255):
            return
        if kind == "COMMAND_ACK":
            self._acks[message.command] = message.result
        elif kind == "PARAM_VALUE":
            self.parameters[message.param_id] = message
        elif kind in ("MISSION_REQUEST", "MISSION_REQUEST_INT"):
            self._requested_items.append(message.seq)
        elif kind in ("LOCAL_POSITION_NED", "ATTITUDE_QUATERNION") and not _is_finite(message):
            return
        self.latest[kind] = message

    def _take_text(self, message: MavlinkMessage) -> None:
        """Take in a STATUSTEXT. A long text comes in chunks, and all but the last are full."""
        self._chunks = (self._chunks if message.chunk_seq else "") + message.text
        if message.id and len(message.text) == _TEXT_LENGTH and message.chunk_seq < _MAX_CHUNKS:
            return
        text = printable(" ".join(self._chunks.split()))
        if message.severity <= mav.MAV_SEVERITY_WARNING and text not in self._harmless:
            self._warnings.append((self.t, text))
        self._on_text(text)


def _is_finite(message: MavlinkMessage) -> bool:
    values = (getattr(message, name) for name in message.fieldnames)
    return all(math.isfinite(value) for value in values if isinstance(value, float))
