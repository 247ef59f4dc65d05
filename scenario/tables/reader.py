"""Reads a table of numbers as people, loggers and spreadsheets save it.

For example:

    table = read_table(path)
    x = table.numbers(table.require("x", "pos_x"), "length", assume="m")
"""

import functools
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rotorloop.scenario.errors import InputError, warn
from rotorloop.scenario.tables.cells import split_cells
from rotorloop.scenario.tables.file_kinds import refuse_other_kinds
from rotorloop.scenario.tables.units import Quantity, is_unit, si_factor, unit_names
from rotorloop.scenario.text import read_text

MAX_LINES = 500_000

_BRACKETED = re.compile(r"(.+?)[\[(]([^\[\]()]*)[\])]")
_SEPARATOR = re.compile(r" in |[_ /]")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")  # the comma in 1,250 may group thousands
_DECIMAL = re.compile(r"[-+]?\d*([.,])\d+(?:[eE][-+]?\d+)?")
_MAX_TITLE_LENGTH = 200
_FIRST_DATE, _LAST_DATE = 1e9, 4e9  # s since 1970; the years 2001 and 2096


class Column(NamedTuple):
    """One column of a table, and what its title says."""

    position: int  # counted from 0
    title: str  # as written
    name: str  # the title without its unit, letter case, spaces and punctuation
    unit: str  # empty if the title names none


class DataTable:
    """A table from a user's file.

    Cells are converted to numbers only when their column is asked for, so other columns may hold
    anything.
    """

    def __init__(self, text: str, label: str) -> None:
        """`label` names the file in messages."""
        self.label = label
        if text.count("\n") > MAX_LINES:
            raise InputError(f"{label}: has over {MAX_LINES:,} lines; thin it out or split it")
        self._delimiter, header, self._rows = split_cells(text)
        if not self._rows:
            raise InputError(
                f"{label}: has no rows of numbers; write one row to a line, such as 0, 0, 1.5"
            )
        self.has_header = bool(header)
        self.lines = np.array([row.line for row in self._rows])  # each row's line number, from 1
        width = len(header or self._rows[0].cells)
        for line, cells in self._rows:
            if len(cells) > width:
                raise InputError(
                    f"{label}, line {line}: has {len(cells)} values, but the "
                    f"{'header' if header else 'first row'} has {width}; give every row the same "
                    "columns, with semicolons between them if the numbers have decimal commas"
                )
        used = [i for i in range(width) if any(any(row.cells[i : i + 1]) for row in self._rows)]
        named = [_parse_title(i, title) for i, title in enumerate(header)]
        self._names = {column.name for column in named}
        self.columns = [  # only the columns that are not empty
            named[i] if header else Column(i, f"column {i + 1}", "", "") for i in used
        ]

    def where(self, row: int) -> str:
        """Return the file and line of `row`, for a message."""
        return f"{self.label}, line {self.lines[row]}"

    def warn_skipped(self, rows: NDArray[np.bool_], reason: str) -> None:
        """Warn that the rows in the mask `rows`, if there are any, are not used."""
        if rows.any():
            where = self.where(int(rows.argmax()))
            count = rows.sum()
            warn(f"{where}: {reason}; rows like this are left out ({count:,} in all)")

    def has_header_name(self, *names: str) -> bool:
        """Whether the header has one of `names`, even over an empty column."""
        return not self._names.isdisjoint(map(_normalize_name, names))

    def find(self, *names: str) -> Column | None:
        """Return the column for the first of `names` that has any values, or None."""
        for name in map(_normalize_name, names):
            found = [column for column in self.columns if column.name == name]
            if len(found) > 1:
                positions = " and ".join(str(column.position + 1) for column in found)
                raise InputError(
                    f"{self.label}: columns {positions} are each named {name}; rename all but one"
                )
            if found:
                return found[0]
        return None

    def require(self, *names: str) -> Column:
        """Like `find`, but raises `InputError` if there is no such column."""
        if column := self.find(*names):
            return column
        titles = ", ".join(column.title for column in self.columns[:40])
        has = f"it has {titles}" if self.has_header else "it has no header"
        raise InputError(
            f"{self.label}: has no values in a column named {names[0]} ({has}); "
            "add them, or give their column that name in the header"
        )

    def text(self, column: Column) -> list[str]:
        """Return the column's cells as text."""
        i = column.position
        return [cells[i] if i < len(cells) else "" for _, cells in self._rows]

    def numbers(
        self, column: Column, quantity: Quantity | None = None, assume: str = "", gaps: bool = False
    ) -> NDArray[np.float64]:
        """Return a column as finite numbers, converted to SI units if `quantity` is given.

        If the column's title names no unit, `assume` is its unit; without either, that is an error.
        With `gaps`, a cell that is empty or says nan gives nan.
        """
        cells = self.text(column)
        values = np.array([_parse_number(cell) for cell in cells])
        for row in np.flatnonzero(~np.isfinite(values)).tolist():
            if gaps and cells[row].lower() in ("", "nan"):
                continue
            what = f'= "{cells[row][:40]}" is not a finite number' if cells[row] else "is empty"
            raise InputError(
                f"{self.where(row)}: {column.title} {what}; correct it or delete the row"
            )
        for row, cell in enumerate(cells):
            if "," in cell and not self._has_decimal_commas:
                raise InputError(
                    f'{self.where(row)}: the comma in {column.title} = "{cell}" may mark decimals '
                    "or thousands; write every number with a decimal point and no other mark"
                )
        if quantity is None:
            return values
        if size := si_factor(column.unit or assume, quantity):
            return np.asarray(values * size)
        has = f'the unit "{column.unit}", which is no known' if column.unit else "no"
        raise InputError(
            f'{self.label}: column "{column.title}" has {has} unit of {quantity}; '
            f"name it {column.name}[unit], with one of {unit_names(quantity)}"
        )

    def seconds(self, column: Column, gaps: bool = False) -> NDArray[np.float64]:
        """Return a column of times. Without a unit they are seconds, unless they are dates.

        A stamp that counts from 1970 shows its unit by its size.
        """
        times = self.numbers(column, "time", "s", gaps)
        if not column.unit:
            known = times[np.isfinite(times)]
            for per_second in (1e3, 1e6, 1e9):
                dates = known / per_second
                if len(dates) and dates.min() > _FIRST_DATE and dates.max() < _LAST_DATE:
                    return times / per_second
        return times

    @functools.cached_property
    def _has_decimal_commas(self) -> bool:
        """Whether the table as a whole shows that its commas do not group thousands."""
        unambiguous = self._delimiter == ";"
        for _, cells in self._rows:
            for match in filter(None, map(_DECIMAL.fullmatch, cells)):
                if match[1] == ".":
                    return False
                unambiguous = unambiguous or not _THOUSANDS.fullmatch(match[0])
        return unambiguous


def read_table(path: Path) -> DataTable:
    return DataTable(read_data_text(path), str(path))


def read_data_text(path: Path) -> str:
    """Return the text of a file of data. A known format that is not text is refused by name."""
    refuse_other_kinds(path)
    return read_text(path)


def _parse_number(cell: str) -> float:
    try:
        return math.nan if "_" in cell else float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def _parse_title(position: int, title: str) -> Column:
    title = title[:_MAX_TITLE_LENGTH]
    if match := _BRACKETED.fullmatch(title):
        return Column(position, title, _normalize_name(match[1]), match[2].strip())
    for match in _SEPARATOR.finditer(title):
        name, unit = title[: match.start()], title[match.end() :]
        if name and is_unit(unit) and unit not in ("min", "in"):  # x_min is not in minutes
            return Column(position, title, _normalize_name(name), unit)
    return Column(position, title, _normalize_name(title), "")


def _normalize_name(name: str) -> str:
    return re.sub(r"[\s_.'-]", "", name.lower().lstrip("#%"))
