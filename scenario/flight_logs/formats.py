"""Recognises an autopilot's log by its content, and reads it."""

from pathlib import Path

from rotorloop.scenario.flight_logs.signals import LoggedFlight
from rotorloop.scenario.tables.file_kinds import file_kind

_MIN_DURATION = 2.0  # s; a log that ends sooner may lack a signal that was still to come
_WHOLE_LOG = "it ends before its flight begins, so copy the whole log from the vehicle again"


def read_autopilot_log(path: Path, with_motors: bool = True) -> LoggedFlight | None:
    """Read a log of PX4, ArduPilot or a Crazyflie. Return None if the file is none of these.

    Without `with_motors`, the log may be of any vehicle, and need not give commands or a frame.
    """
    log = _read(path, with_motors)
    if log and all(signal.t[-1] - signal.t[0] < _MIN_DURATION for signal in log.signals.values()):
        return log._replace(advice=dict.fromkeys(log.advice, _WHOLE_LOG))
    return log


def _read(path: Path, with_motors: bool) -> LoggedFlight | None:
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
