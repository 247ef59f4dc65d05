"""Writes the true state at every control tick as CSV."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
import orjson

from rotorloop.bus.codec import codec
from rotorloop.bus.log.reader import read_log
from rotorloop.bus.messages import Truth
from rotorloop.kernels.structs import dtype

HEADER = (
    "t,x,y,z,vx,vy,vz,qw,qx,qy,qz,wx,wy,wz,x_ref,y_ref,z_ref,rotor_1,rotor_2,rotor_3,rotor_4,"
    "motor_1,motor_2,motor_3,motor_4,mode"
)
_FIELDS = ("t", "position", "velocity", "attitude", "angular_velocity", "reference", "rotors")
_BATTERY_COLUMNS = ("voltage", "current", "charge", "energy")  # they follow, if there is one
_BATCH_ROWS = 4096


class CsvWriter:
    """Writes the `truth` topic as CSV. It has the same methods as `LogWriter`."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("wb")
        self._file.write(HEADER.encode())  # the first rows tell how this line ends
        self._has_rows = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._file:
            if not self._has_rows:
                self._file.write(b"\n")

    def write(self, topic: str, message: Mapping[str, Any]) -> None:
        """Ignore the message: a CSV file holds neither events nor the summary."""

    def flush_if_due(self) -> None:
        self._file.flush()

    def write_rows(self, topic: str, rows: bytes) -> None:
        if topic != "truth" or not rows:
            return
        truth = np.frombuffer(rows, dtype(Truth))
        command, battery = truth["command"], truth["battery"]
        extras = _BATTERY_COLUMNS if battery["present"][0] else ()
        if not self._has_rows:
            self._has_rows = True
            self._file.write("".join(f",{name}" for name in extras).encode() + b"\n")
        columns = [truth[name] for name in _FIELDS] + [command["motors"], command["mode"]]
        lines = [line.removesuffix(b".0") for line in _lines(columns)]  # the mode is an integer
        if extras:
            ends = _lines([battery[name] for name in extras])
            lines = list(map(b",".join, zip(lines, ends, strict=True)))
        self._file.write(b"\n".join(lines) + b"\n")


def _lines(columns: list[Any]) -> list[bytes]:
    # orjson writes the shortest digits that read back exactly, many times faster than repr.
    text = orjson.dumps(np.column_stack(columns), option=orjson.OPT_SERIALIZE_NUMPY)
    return text[2:-2].split(b"],[")


def export_csv(log: Path, path: Path) -> int:
    """Write the true state in `log` to `path` as CSV, and return the number of rows."""
    messages = read_log(log, {"info", "truth"})
    next(messages)  # so that a bad log is refused before `path` is touched
    count = 0
    rows = bytearray()
    with CsvWriter(path) as writer:
        for count, (_, message) in enumerate(messages, 1):
            rows += codec("truth").to_bytes(message, finite=False)
            if count % _BATCH_ROWS == 0:
                writer.write_rows("truth", bytes(rows))
                rows.clear()
        writer.write_rows("truth", bytes(rows))
    return count
