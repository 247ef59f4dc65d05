"""The messages and parameters of an ArduPilot DataFlash file, as arrays.

The file defines each type of message in a FMT message, and pymavlink turns that into a layout.
The file is split into messages here, because pymavlink's reader stops at the first message whose
FMT was lost, and takes tens of microseconds for each.
"""

import contextlib
import math
import struct
from collections import defaultdict
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import numpy as np

from rotorloop.geometry.vector import Floats
from rotorloop.scenario.flight_logs.library import parsing
from rotorloop.scenario.flight_logs.signals import LoggedSeries, series

_MARK = b"\xa3\x95"  # starts each message, and is followed by the byte of its type
_HEADER_SIZE = 3
_FMT = (0x80, "FMT", 89, "BBnNZ", "Type,Length,Name,Format,Columns")

Columns = dict[str, list[Any]]  # each field's values


class DataflashFile:
    """The first parameters of a DataFlash file, and those of its messages that are asked for."""

    def __init__(self, path: Path, names: Collection[str], is_text: bool) -> None:
        with parsing(path, "an ArduPilot log"):
            from pymavlink.DFReader import DFFormat

            read = _read_text if is_text else _read_binary
            self._messages, fault = read(path.read_bytes(), {"MSG", "PARM", *names}, DFFormat)
        self.notes = [f"The log is {fault}; the messages that are whole are used."] if fault else []
        # Later values of a parameter were set in flight, or after it.
        pairs = list(zip(self.column("PARM", "Name"), self.column("PARM", "Value"), strict=False))
        self.parameters: dict[str, float] = {
            str(name): value
            for name, value in reversed(pairs)
            if isinstance(value, float) and math.isfinite(value)
        }

    def column(self, name: str, field: str) -> list[Any]:
        """Return a field of every message of a type; nothing if there is no such field."""
        return self._messages.get(name, {}).get(field, [])

    def table(self, name: str, *fields: str) -> Floats | None:
        """Return the time in seconds and `fields`, with a row for each message of a type."""
        time, unit = ("TimeUS", 1e-6) if self.column(name, "TimeUS") else ("TimeMS", 1e-3)
        columns = [self.column(name, field) for field in (time, *fields)]
        if not all(column and isinstance(column[0], float) for column in columns):
            return None
        return np.column_stack([np.array(columns[0]) * unit, *columns[1:]])

    def get(self, name: str, *fields: str, instance: int = 0) -> LoggedSeries | None:
        """Return `fields` of one sensor or filter, if a type of message is shared by several."""
        table = self.table(name, *fields)
        if table is None:
            return None
        for field in ("I", "C", "Inst", "Instance"):
            if instances := self.column(name, field):
                table = table[np.array(instances) == instance]
                break
        return series(table[:, 0], table[:, 1:])


def _read_binary(
    data: bytes, names: Collection[str], layout_of: Callable[..., Any]
) -> tuple[dict[str, Columns], str]:
    """Return the messages that have one of `names`, and what is wrong with the file, if any."""
    layouts = {_FMT[0]: layout_of(*_FMT)}
    bodies: defaultdict[int, bytearray] = defaultdict(bytearray)
    offset, fault = 0, ""
    while offset < len(data):
        layout = layouts.get(data[offset + 2]) if offset + 2 < len(data) else None
        end = offset + (layout.len if layout else 0)
        # A message is whole if the next one, or the end of the file, comes where it should.
        if not layout or end > len(data) or not _MARK.startswith(data[end : end + 2]):
            offset = data.find(_MARK, offset + 1)
            if offset < 0:
                fault = fault or "cut short"
                break
            fault = "damaged"
            continue
        if layout.type == _FMT[0]:
            key, size, *texts = struct.unpack(layout.msg_struct, data[offset + _HEADER_SIZE : end])
            name, codes, columns = map(_text, texts)
            with contextlib.suppress(Exception):  # as pymavlink reports an unknown code
                new = layout_of(key, name, size, codes, columns)
                if struct.calcsize(new.msg_struct) + _HEADER_SIZE == size:
                    layouts.setdefault(key, new)
        elif layout.name in names:
            bodies[layout.type] += data[offset + _HEADER_SIZE : end]
        offset = end
    messages = {}
    for key, body in bodies.items():
        layout = layouts[key]
        values = zip(*struct.iter_unpack(layout.msg_struct, body), strict=True)
        messages[layout.name] = {
            field: [_text(v) if isinstance(v, bytes) else v * (scale or 1.0) for v in column]
            for field, scale, column in zip(layout.columns, layout.msg_mults, values, strict=False)
        }
    return messages, fault


def _read_text(
    data: bytes, names: Collection[str], layout_of: Callable[..., Any]
) -> tuple[dict[str, Columns], str]:
    """Like `_read_binary`, for a line to each message, with its values already scaled."""
    *lines, last = data.decode("utf-8-sig", "replace").split("\n")
    layouts: dict[str, Any] = {}
    messages: defaultdict[str, Columns] = defaultdict(lambda: defaultdict(list))
    fault = "cut short" if last.strip() else ""
    for line in lines:
        name, *cells = (cell.strip() for cell in line.split(","))
        if name == "FMT" and len(cells) > 4 and cells[2] in names:
            layouts.setdefault(cells[2], layout_of(0, cells[2], 0, cells[3], ",".join(cells[4:])))
        elif layout := layouts.get(name):
            try:
                row = [
                    (field, cells[i] if layout.msg_types[i] is str else float(cells[i]))
                    for i, field in enumerate(layout.columns)
                ]
            except (IndexError, ValueError):
                fault = "damaged"
                continue
            for field, value in row:
                messages[name][field].append(value)
    return messages, fault


def _text(field: bytes) -> str:
    return field.split(b"\0")[0].decode("ascii", "replace")
