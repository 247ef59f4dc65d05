"""Reads a file of an autopilot's parameters, as any of the usual programs writes it."""

import math
import re
from pathlib import Path

from rotorloop.scenario.errors import InputError
from rotorloop.scenario.flight_logs.dataflash import DataflashFile
from rotorloop.scenario.flight_logs.ulog import UlogFile
from rotorloop.scenario.tables.file_kinds import file_kind
from rotorloop.scenario.text import read_text
from rotorloop.simulation.autopilots.tuning import Values

NAME = re.compile(r"[A-Z_][A-Z0-9_]{0,15}")
MAX_VALUE = 3e38  # of a float32
_MAX_SIZE = 2**20  # bytes
_QGC_COLUMNS = 5  # vehicle, component, name, value and type
_SHELL_COMMANDS = ("set", "set-default")


def read_parameter_file(path: Path) -> Values:
    """Read an autopilot's log, a file of a ground station, or lines of `param set`."""
    kind = file_kind(path)
    if kind == "ulog":
        values = UlogFile(path, ["vehicle_status"]).parameters
    elif kind in ("dataflash", "dataflash text"):
        values = DataflashFile(path, [], is_text=kind != "dataflash").parameters
    else:
        values = _read_lines(path)
    if not values:
        raise InputError(f"{path}: holds no parameters")
    return {
        name: int(value) if value % 1 == 0 and abs(value) < 2**32 else value
        for name, value in values.items()
        if NAME.fullmatch(name)  # they go into a start-up script
    }


def _read_lines(path: Path) -> Values:
    values: Values = {}
    for number, line in enumerate(read_text(path, _MAX_SIZE).split("\n"), 1):
        text = line.partition("#")[0].strip().rstrip(",; \t")
        if not text or text.startswith(". "):  # the second is an airframe's file, reading another
            continue
        # A comma divides the columns only if nothing else does: it may be a decimal comma.
        cells = re.split(r"\s*[,;=]\s*|\s+", text, maxsplit=1)
        words = [word for word in re.split(r"[\s;]+", text) if word != "-s"]
        if words[0] == "param" and words[1:2] and words[1] in _SHELL_COMMANDS:
            cells = words[2:]
        elif len(words) == _QGC_COLUMNS and words[0].isdigit():
            if words[1] != "1":  # another component's, such as a gimbal's
                continue
            cells = words[2:4]
        name, value = _parse(cells)
        if not (NAME.fullmatch(name) and abs(value) <= MAX_VALUE):
            raise InputError(
                f"{path}, line {number}: {line.strip()!r:.60} is not a parameter's name and its "
                "value; save the parameters from your ground station again"
            )
        values[name] = value
    return values


def _parse(cells: list[str]) -> tuple[str, float]:
    try:
        name, value = (cell.strip('"') for cell in cells)
        return name.upper(), float(value.replace(",", "."))
    except ValueError:
        return "", math.nan
