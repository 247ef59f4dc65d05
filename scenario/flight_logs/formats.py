"""Recognises an autopilot's log by its content, and reads it."""

from pathlib import Path

from rotorloop.scenario.flight_logs.signals import LoggedFlight
from rotorloop.scenario.tables.file_kinds import file_kind


def read_autopilot_log(path: Path, with_motors: bool = True) -> LoggedFlight | None:
    """Read a log of PX4, ArduPilot or a Crazyflie. Return None if the file is none of these.

    Without `with_motors`, the log may be of any vehicle, and need not give commands or a frame.
    """
    kind = file_kind(path)
    if kind == "ulog":
        from rotorloop.scenario.flight_logs.px4 import read_ulog

        return read_ulog(path, with_motors)
    if kind in ("dataflash", "dataflash text"):
        from rotorloop.scenario.flight_logs.ardupilot import read_dataflash

        return read_dataflash(path, with_motors, is_text=kind == "dataflash text")
    if kind == "usd":
        from rotorloop.scenario.flight_logs.crazyflie import read_usd

        return read_usd(path)
    return None
