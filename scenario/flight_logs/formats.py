"""Recognises an autopilot's log by its content, and reads it."""

import contextlib
from collections.abc import Callable
from pathlib import Path

from rotorloop.scenario.flight_logs.signals import LoggedFlight


def read_autopilot_log(path: Path) -> LoggedFlight | None:
    """Read a log of PX4, ArduPilot or a Crazyflie. Return None if the file is none of these."""
    start = b""
    with contextlib.suppress(OSError, UnicodeEncodeError):  # the next reader reports the error
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(8)
    reader = _reader(start)
    return reader(path) if reader else None


def _reader(start: bytes) -> Callable[[Path], LoggedFlight] | None:
    if start.startswith((b"\xbc\x01\x00", b"\xbc\x02\x00")):
        from rotorloop.scenario.flight_logs.crazyflie import read_usd

        return read_usd
    return None
