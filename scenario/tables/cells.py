"""Finds the header and the rows of cells in a text, whatever separates and surrounds them."""

import csv
import re
import statistics
import unicodedata
from typing import NamedTuple

from rotorloop.scenario.tables.units import is_unit

_DELIMITERS = ("\t", ";", ",", "|", " ")
_SAMPLE = 200  # lines from each end of the file that decide its delimiter
_HASH = r"#(?!N/A|[A-Z/0]+[!?])"  # a spreadsheet's #N/A or #DIV/0! is a value gone wrong
_COMMENT = re.compile(rf"\s*\"?((?:{_HASH})+|%+|//|```)")
_REMARK = re.compile(rf"\s{_HASH}.*")
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE)
_WORD = re.compile(r'"([^"]*)"|(\S+(?:\s+[\[(][^\[\]()]*[\])])?)')  # "x (mm)" is one word
_PLAIN = str.maketrans({"\N{MINUS SIGN}": "-", "\ufeff": "", "\x1a": ""})


class CellRow(NamedTuple):
    line: int  # counted from 1, as an editor does
    cells: list[str]  # trimmed, and without the empty ones at the end


class CellGrid(NamedTuple):
    delimiter: str
    header: list[str]  # empty if there is none
    rows: list[CellRow]


def split_cells(text: str) -> CellGrid:
    text = unicodedata.normalize("NFKC", text).translate(_PLAIN)
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line]
    content = [(n, _REMARK.sub("", line)) for n, line in lines if not _COMMENT.match(line)]
    sample = [line for _, line in content[:_SAMPLE] + content[_SAMPLE:][-_SAMPLE:]]
    delimiter = max(_DELIMITERS, key=lambda d: _merit(sample, d))
    rows = [CellRow(n, cells) for n, line in content if (cells := _split(line, delimiter))]
    counts = [count for line in sample if (count := _count(_split(line, delimiter)))]
    if not counts:
        return CellGrid(delimiter, [], [])
    usual = statistics.median_low(counts)
    first = _first_data(rows, usual)
    # Many programs write their header as a comment; a line that is no comment comes before it.
    comments = [
        _split(line[mark.end() :], delimiter)
        for n, line in lines
        if n < rows[first].line and (mark := _COMMENT.match(line))
    ]
    width = len(rows[first].cells)
    above = [cells for cells in comments if len(cells) == width]
    least = usual if delimiter == " " else min(usual, 3)  # names; with fewer it is a title
    above += [row.cells for row in rows[:first] if sum(map(bool, row.cells)) >= max(least, 2)]
    return CellGrid(
        delimiter, _header([cells for cells in above if not _count(cells)]), rows[first:]
    )


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [quoted or word for quoted, word in _WORD.findall(line)]
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _count(cells: list[str]) -> int:
    """How many are numbers. A line that did not split has none."""
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) if len(cells) > 1 else 0


def _merit(lines: list[str], delimiter: str) -> tuple[int, bool]:
    """The numbers that it sets apart. Spaces also do that within titles, such as "Debug 1"."""
    rows = [(_count(cells), len(cells)) for cells in (_split(line, delimiter) for line in lines)]
    sure = sum(count for count, width in rows if delimiter != " " or 2 * count >= width)
    return sure, not sure and any(count for count, _ in rows)


def _first_data(rows: list[CellRow], usual: int) -> int:
    """The index of the first row of data, where rows have `usual` numbers."""
    counts = ((_count(row.cells), len(row.cells)) for row in rows)
    first = next(
        i for i, (count, width) in enumerate(counts) if count == width or count > usual / 2
    )
    # A damaged row is data too, so that it is reported and not taken for a title.
    while first and len(cells := rows[first - 1].cells) >= usual and _NUMBER.fullmatch(cells[0]):
        first -= 1
    return first


def _header(candidates: list[list[str]]) -> list[str]:
    """The last of them, or the last two joined if that is a row of units."""
    if len(candidates) > 1:
        names, units = candidates[-2], [cell.strip("[]()-") for cell in candidates[-1]]
        if sum(not unit or is_unit(unit) for unit in units) > len(units) / 2:
            units += [""] * len(names)
            return [
                f"{name} [{unit}]"
                if unit and not name.endswith((f"[{unit}]", f"({unit})"))
                else name
                for name, unit in zip(names, units, strict=False)
            ]
    return candidates[-1] if candidates else []
