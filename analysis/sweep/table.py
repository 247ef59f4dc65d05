"""A sweep's rows: their form in the CSV file, and reading them back."""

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

ROWS = "flights.csv"
FIGURES = ["duration", *ExpectConfig.model_fields]
_TEXTS = ("outcome", "failsafe", "reason", "digest", "command")
_FORMULA = ("=", "+", "-", "@", "'")  # how what a spreadsheet would run begins, and its escape
_Z = 1.959964  # 95% of a normal distribution lies within this many deviations


def header(inputs: list[str]) -> list[str]:
    # An input may be called `duration` as well.
    names = [f"{name} (set)" if name in FIGURES else name for name in inputs]
    return ["flight", *names, "passed", *_TEXTS[:3], *FIGURES, *_TEXTS[3:]]


def to_cell(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = value if value.isprintable() else "".join(c if c.isprintable() else " " for c in value)
    return f"'{text}" if text.lstrip().startswith(_FORMULA) else text


def wilson(passed: int, count: int) -> tuple[float, float]:
    """Wilson's 95% confidence interval for a pass rate."""
    middle, spread = (
        passed + _Z**2 / 2,
        _Z * math.sqrt(passed * (count - passed) / count + _Z**2 / 4),
    )
    return max((middle - spread) / (count + _Z**2), 0.0), min(
        (middle + spread) / (count + _Z**2), 1.0
    )


class Table:
    """A row for each flight. `table["position_rms"]` is a column, and `table[3]` a row."""

    columns: list[str]
    pass_rate: float  # the share that completed within `[expect]`
    interval: tuple[float, float]  # its 95% confidence interval

    def __init__(self, rows: Path | str, count: int) -> None:
        """Tables come from `sweep`."""
        self._rows, self._count = rows, count
        self.columns = next(self._lines())
        passed = int(self["passed"].sum())
        self.pass_rate, self.interval = passed / count, wilson(passed, count)

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return map(self._row, itertools.islice(self._lines(), 1, None))

    @overload
    def __getitem__(self, which: str) -> NDArray[Any]: ...
    @overload
    def __getitem__(self, which: int) -> dict[str, Any]: ...
    def __getitem__(self, which: str | int) -> Any:
        if not isinstance(which, str):
            return self._row(
                next(itertools.islice(self._lines(), range(self._count)[which] + 1, None))
            )
        if which not in self.columns:
            raise KeyError(f"{which} is not a column; {suggest(which, self.columns)}")
        at = self.columns.index(which)
        values = [_value(which, line[at]) for line in itertools.islice(self._lines(), 1, None)]
        try:
            return np.array(values, object if isinstance(values[0], str) else None)
        except ValueError:  # lists of several lengths
            return np.fromiter(values, object)

    def __repr__(self) -> str:
        return f"<Table of {self._count:,} flights: {self.pass_rate:.1%} passed>"

    def _row(self, line: list[str]) -> dict[str, Any]:
        return {name: _value(name, cell) for name, cell in zip(self.columns, line, strict=True)}

    def _lines(self) -> Iterator[list[str]]:
        rows = self._rows
        with (
            rows.open(encoding="utf-8", newline="")
            if isinstance(rows, Path)
            else io.StringIO(rows) as file
        ):
            csv.field_size_limit(2**30)  # a command may spell out thousands of waypoints
            yield from itertools.islice(csv.reader(file), self._count + 1)


def _value(column: str, cell: str) -> Any:
    if column == "passed":
        return cell == "1"
    if column in FIGURES:
        return float(cell or "nan")
    try:
        return cell.removeprefix("'") if column in _TEXTS else json.loads(cell)
    except ValueError:
        return cell.removeprefix("'")
