"""A sweep's results: their format in the CSV file, and the table that reads them back."""

import copy
import csv
import io
import itertools
import json
import math
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np
from numpy.typing import NDArray

from rotorloop.analysis.sweep.display import table_html
from rotorloop.bus.log.display import import_pandas
from rotorloop.scenario.errors import InputError, InputWarning, suggest
from rotorloop.scenario.model import ExpectConfig

if TYPE_CHECKING:
    from pandas import DataFrame

ROWS_FILE = "flights.csv"
METRICS = ["duration", *ExpectConfig.model_fields]
# The column for each key of the summary's `battery`. A sweep with no battery has none of them.
BATTERY_COLUMNS = {name: f"battery_{name}" for name in ("energy", "charge", "voltage_min")}
WARNING_SEPARATOR = " | "  # between the warnings of one flight
_TEXT_COLUMNS = ("outcome", "failsafe", "reason", "warnings", "digest", "command")
_FORMULA_PREFIXES = ("=", "+", "-", "@", "'")  # what starts a spreadsheet formula, and the escape
_Z = 1.959964  # 95% of a normal distribution lies within this many standard deviations

csv.field_size_limit(2**30)  # a command may spell out thousands of waypoints


def header(inputs: list[str], has_battery: bool) -> list[str]:
    """Return the CSV file's column names, for a sweep with these inputs."""
    # An input may be called `duration` as well.
    names = [f"{name} (set)" if name in METRICS else name for name in inputs]
    figures = [*METRICS, *BATTERY_COLUMNS.values()] if has_battery else METRICS
    return ["flight", *names, "passed", *_TEXT_COLUMNS[:3], *figures, *_TEXT_COLUMNS[3:]]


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

    `table["position_rms"]` is a column, and `table[3]` is a row. A figure with no samples is NaN.
    A slice or a mask gives a smaller table.
    """

    columns: list[str]
    pass_rate: float  # the fraction that passed
    interval: tuple[float, float]  # its 95% confidence interval

    def __init__(self, rows: str | os.PathLike[str], count: int | None = None) -> None:
        """Open the sweep of this or an earlier release: `rows` is its folder, or its CSV file.

        With `count`, the table has only that many rows, and reads them from the file at each use.
        """
        self._rows: Path | str  # the file, or its text
        label = "the table"
        if isinstance(rows, str) and "\n" in rows:
            self._rows = rows
        else:
            path = Path(rows, ROWS_FILE) if os.path.isdir(rows) else Path(rows)  # noqa: PTH112
            label = str(path)
            self._rows = path
        try:
            if count is None and isinstance(self._rows, Path):
                self._rows = _read_complete_lines(self._rows)  # a later sweep may move the file
            self._limit = None if count is None else max(count, 0) + 1
            self.columns = next(self._lines(), [])
            self._count = self._count_rows(label, count or 1)
        except OSError as error:
            raise InputError(f"{label}: cannot be read: {error.strerror}") from None
        except csv.Error:
            raise InputError(f"{label}: is not the {ROWS_FILE} of a sweep") from None
        self._compute_pass_rate()

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return map(self._row, itertools.islice(self._lines(), 1, None))

    @overload
    def __getitem__(self, key: str) -> NDArray[Any]: ...
    @overload
    def __getitem__(self, key: int) -> dict[str, Any]: ...
    @overload
    def __getitem__(self, key: slice | NDArray[np.bool]) -> Self: ...
    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, int | np.integer):
            if not -self._count <= key < self._count:
                raise IndexError(f"there is no row {key}: the table has {self._count:,} flights")
            index = int(key) % self._count
            return self._row(next(itertools.islice(self._lines(), index + 1, None)))
        if not isinstance(key, str):
            return self._part(key)
        if key not in self.columns:
            raise KeyError(f"{key} is not a column; {suggest(key, self.columns)}")
        column_index = self.columns.index(key)
        values = [
            _parse_cell(key, line[column_index])
            for line in itertools.islice(self._lines(), 1, None)
        ]
        try:
            return np.array(values, object if values and isinstance(values[0], str) else None)
        except ValueError:  # lists of several lengths
            return np.fromiter(values, object)

    def to_pandas(self) -> "DataFrame":
        """Return a pandas table with a row for each flight, indexed by its number."""
        frame: DataFrame = import_pandas().DataFrame(list(self), columns=self.columns)
        return frame.set_index("flight")

    def __contains__(self, item: object) -> bool:
        """Whether `item` names a column, or is one of the rows."""
        if isinstance(item, str):
            return item in self.columns
        return isinstance(item, dict) and item in iter(self)

    def __repr__(self) -> str:
        if not self._count:
            return "<Table of 0 flights>"
        return f"<Table of {self._count:,} flights: {self.pass_rate:.1%} passed>"

    def _repr_html_(self) -> str:
        return table_html(self.columns, self, self._count, self.pass_rate, self.interval)

    def _compute_pass_rate(self) -> None:
        passed = int(self["passed"].sum())
        self.pass_rate = passed / self._count if self._count else math.nan
        self.interval = wilson_interval(passed, self._count) if self._count else (0.0, 1.0)

    def _part(self, key: object) -> Self:
        """Return a table of the rows that a slice or a mask selects."""
        if isinstance(key, np.ndarray) and key.dtype == bool:
            if key.shape != (self._count,):
                raise IndexError(f"the mask has shape {key.shape}, for {self._count:,} flights")
        elif not isinstance(key, slice):
            raise TypeError(
                f"a table takes a column's name, a row's number, a slice or a mask, not {key!r:.40}"
            )
        chosen = np.arange(self._count)[key].tolist()
        wanted = set(chosen)
        lines = {i: line for i, line in enumerate(self._lines(), -1) if i in wanted}
        text = io.StringIO()
        csv.writer(text).writerows([self.columns, *(lines[i] for i in chosen)])
        part = copy.copy(self)
        part._rows, part._limit, part._count = text.getvalue(), None, len(chosen)
        part._compute_pass_rate()
        return part

    def _count_rows(self, label: str, minimum: int) -> int:
        """Return the number of rows. Raises `InputError` unless they are those of a sweep."""
        if not {"flight", "passed"} <= set(self.columns):
            raise InputError(f"{label}: is not the {ROWS_FILE} of a sweep")
        count = 0
        for count, line in enumerate(self._lines()):
            if len(line) != len(self.columns):
                raise InputError(
                    f"{label}, line {count + 1}: has {len(line)} cells, not {len(self.columns)}"
                )
        if count < max(minimum, 1):
            raise InputError(f"{label}: holds {'only ' + str(count) if count else 'no'} flights")
        return count

    def _row(self, line: list[str]) -> dict[str, Any]:
        return {
            name: _parse_cell(name, cell) for name, cell in zip(self.columns, line, strict=True)
        }

    def _lines(self) -> Iterator[list[str]]:
        rows = self._rows
        with (
            rows.open(encoding="utf-8-sig", errors="replace", newline="")
            if isinstance(rows, Path)
            else io.StringIO(rows) as file
        ):
            yield from itertools.islice(filter(None, csv.reader(file)), self._limit)


def _read_complete_lines(path: Path) -> str:
    """Return a file's text, without a last line that an interrupted sweep left unfinished."""
    complete, newline, rest = path.read_text("utf-8-sig", "replace").rpartition("\n")
    if complete and rest:
        message = f"{path}: its last row was cut short, and is left out"
        warnings.warn(message, InputWarning, stacklevel=3)
    return complete + newline


def _parse_cell(column: str, cell: str) -> Any:
    if column == "passed":
        return cell == "1"
    if column in METRICS or column in BATTERY_COLUMNS.values():
        return float(cell or "nan")
    try:
        return cell.removeprefix("'") if column in _TEXT_COLUMNS else json.loads(cell)
    except ValueError:
        return cell.removeprefix("'")
