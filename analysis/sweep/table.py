"""A sweep's results: their format in the CSV file, and the table that reads them back."""

import csv
import io
import itertools
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from rotorloop.scenario.errors import suggest
from rotorloop.scenario.model import ExpectConfig

ROWS_FILE = "flights.csv"
METRICS = ["duration", *ExpectConfig.model_fields]
_TEXT_COLUMNS = ("outcome", "failsafe", "reason", "digest", "command")
_FORMULA_PREFIXES = ("=", "+", "-", "@", "'")  # what starts a spreadsheet formula, and the escape
_Z = 1.959964  # 95% of a normal distribution lies within this many standard deviations


def header(inputs: list[str]) -> list[str]:
    """Return the CSV file's column names, for a sweep with these inputs."""
    # An input may be called `duration` as well.
    names = [f"{name} (set)" if name in METRICS else name for name in inputs]
    return ["flight", *names, "passed", *_TEXT_COLUMNS[:3], *METRICS, *_TEXT_COLUMNS[3:]]


def to_cell(value: Any) -> Any:
    """Make a value safe for a CSV cell: on one line, and never a spreadsheet formula."""
    if not isinstance(value, str):
        return value
    text = value if value.isprintable() else "".join(c if c.isprintable() else " " for c in value)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_PREFIXES) else text


def wilson_interval(passed: int, count: int) -> tuple[float, float]:
    """Return Wilson's 95% confidence interval for a pass rate."""
    centre = passed + _Z**2 / 2
    half_width = _Z * math.sqrt(passed * (count - passed) / count + _Z**2 / 4)
    denominator = count + _Z**2
    low = max((centre - half_width) / denominator, 0.0)
    high = min((centre + half_width) / denominator, 1.0)
    return low, high


class Table:
    """A sweep's results, with a row for each flight.

    `table["position_rms"]` is a column, and `table[3]` is a row.
    """

    columns: list[str]
    pass_rate: float  # the fraction that completed within `[expect]`
    interval: tuple[float, float]  # its 95% confidence interval

    def __init__(self, rows: Path | str, count: int) -> None:
        """`rows` is the CSV file's path or its text. Users get their tables from `sweep`."""
        self._rows, self._count = rows, count
        self.columns = next(self._lines())
        passed = int(self["passed"].sum())
        self.pass_rate = passed / count
        self.interval = wilson_interval(passed, count)

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return map(self._row, itertools.islice(self._lines(), 1, None))

    @overload
    def __getitem__(self, key: str) -> NDArray[Any]: ...
    @overload
    def __getitem__(self, key: int) -> dict[str, Any]: ...
    def __getitem__(self, key: str | int) -> Any:
        if not isinstance(key, str):
            index = range(self._count)[key]  # checks the bounds, and resolves a negative index
            return self._row(next(itertools.islice(self._lines(), index + 1, None)))
        if key not in self.columns:
            raise KeyError(f"{key} is not a column; {suggest(key, self.columns)}")
        column_index = self.columns.index(key)
        values = [
            _parse_cell(key, line[column_index])
            for line in itertools.islice(self._lines(), 1, None)
        ]
        try:
            return np.array(values, object if isinstance(values[0], str) else None)
        except ValueError:  # lists of several lengths
            return np.fromiter(values, object)

    def __repr__(self) -> str:
        return f"<Table of {self._count:,} flights: {self.pass_rate:.1%} passed>"

    def _row(self, line: list[str]) -> dict[str, Any]:
        return {
            name: _parse_cell(name, cell) for name, cell in zip(self.columns, line, strict=True)
        }

    def _lines(self) -> Iterator[list[str]]:
        rows = self._rows
        with (
            rows.open(encoding="utf-8", newline="")
            if isinstance(rows, Path)
            else io.StringIO(rows) as file
        ):
            csv.field_size_limit(2**30)  # a command may spell out thousands of waypoints
            yield from itertools.islice(csv.reader(file), self._count + 1)


def _parse_cell(column: str, cell: str) -> Any:
    if column == "passed":
        return cell == "1"
    if column in METRICS:
        return float(cell or "nan")
    try:
        return cell.removeprefix("'") if column in _TEXT_COLUMNS else json.loads(cell)
    except ValueError:
        return cell.removeprefix("'")
