"""The messages and parameters of an ArduPilot DataFlash file, as arrays."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rotorloop.scenario.flight_logs.library import parsing
from rotorloop.scenario.flight_logs.signals import Series, series

_MARK = b"\xa3\x95"  # starts each message
_LONGEST = 255  # bytes of a message


class DataflashFile:
    def __init__(self, path: Path, names: Sequence[str], is_text: bool) -> None:
        self._columns: dict[str, list[str]] = {}
        self._rows: dict[str, list[list[Any]]] = {}
        self.notes = []
        with parsing(path, "an ArduPilot log") as printed:
            from pymavlink import DFReader

            kind = DFReader.DFReader_text if is_text else DFReader.DFReader_binary
            with contextlib.closing(kind(str(path))) as reader:
                wanted = {"MSG", "PARM", *names}
                while message := reader.recv_match(type=wanted):
                    name = message.get_type()
                    columns = self._columns.setdefault(name, message.get_fieldnames())
                    self._rows.setdefault(name, []).append(
                        [getattr(message, column, math.nan) for column in columns]
                    )
                lengths = {key: layout.len for key, layout in reader.formats.items()}
        if printed.getvalue():
            self.notes.append("The log is damaged; the messages that are whole are used.")
        elif not is_text and _ends_within_a_message(path, lengths):
            self.notes.append("The log is cut short; the messages that are whole are used.")
        # Later values of a parameter were set in flight, or after it.
        pairs = list(zip(self.column("PARM", "Name"), self.column("PARM", "Value"), strict=False))
        self.parameters: dict[str, float] = {
            str(name): value
            for name, value in reversed(pairs)
            if isinstance(value, float) and math.isfinite(value)
        }

    def column(self, name: str, field: str) -> list[Any]:
        """Return a field of every message of a type; nothing if there is no such field."""
        if field not in self._columns.get(name, ()):
            return []
        index = self._columns[name].index(field)
        return [row[index] for row in self._rows[name]]

    def table(self, name: str, *fields: str) -> np.typing.NDArray[np.float64] | None:
        """Return the time in seconds and `fields`, with a row for each message of a type."""
        time, unit = ("TimeUS", 1e-6) if self.column(name, "TimeUS") else ("TimeMS", 1e-3)
        columns = [self.column(name, field) for field in (time, *fields)]
        if not all(columns) or not all(isinstance(c[0], int | float) for c in columns):
            return None
        return np.asarray(np.array(columns, float).T * [unit, *[1] * len(fields)])

    def get(self, name: str, *fields: str, instance: int = 0) -> Series | None:
        """Return `fields` of one sensor or filter, if a type of message is shared by several."""
        table = self.table(name, *fields)
        if table is None:
            return None
        for field in ("I", "C", "Inst", "Instance"):
            if instances := self.column(name, field):
                table = table[np.array(instances) == instance]
                break
        return series(table[:, 0], table[:, 1:])


def _ends_within_a_message(path: Path, lengths: Mapping[int, int]) -> bool:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _LONGEST, 0))
        tail = file.read()
    return not any(
        tail[-length:].startswith(_MARK + bytes([key])) for key, length in lengths.items()
    )
