"""Splits a text into a header and rows of cells, detecting its delimiter, titles and comments."""

import csv
import re
import statistics
import unicodedata
from typing import NamedTuple

from rotorloop.scenario.tables.units import is_unit

_DELIMITERS = ("\t", ";", ",", "|", " ")
_SAMPLE_LINES = 200  # lines from each end of the file that decide its delimiter
_HASH = r"#(?!N/A|[A-Z/0]+[!?])"  # a spreadsheet's #N/A or #DIV/0! is a bad value, not a comment
_COMMENT = re.compile(rf"\s*\"?((?:{_HASH})+|%+|//|```)")
_TRAILING_COMMENT = re.compile(rf"\s{_HASH}.*")
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE)
_WORD = re.compile(r'"([^"]*)"|(\S+(?:\s+[\[(][^\[\]()]*[\])])?)')  # "x (mm)" is one word
_CHARACTER_FIXES = str.maketrans({"\N{MINUS SIGN}": "-", "\ufeff": "", "\x1a": ""})


class CellRow(NamedTuple):
    """The cells of one line of the file."""

    line: int  # counted from 1, as an editor does
    cells: list[str]  # trimmed, and without the empty ones at the end


class CellGrid(NamedTuple):
    """A text split into its header and its rows of data."""

    delimiter: str
    header: list[str]  # empty if there is none
    rows: list[CellRow]


def split_cells(text: str) -> CellGrid:
    """Find the delimiter, the header and the rows of data in `text`."""
    text = unicodedata.normalize("NFKC", text).translate(_CHARACTER_FIXES)
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line]
    content = [
        (n, _TRAILING_COMMENT.sub("", line)) for n, line in lines if not _COMMENT.match(line)
    ]
    sample = [
        line for _, line in content[:_SAMPLE_LINES] + content[_SAMPLE_LINES:][-_SAMPLE_LINES:]
    ]
    delimiter = max(_DELIMITERS, key=lambda d: _delimiter_score(sample, d))
    rows = [CellRow(n, cells) for n, line in content if (cells := _split(line, delimiter))]
    counts = [count for line in sample if (count := _count_numbers(_split(line, delimiter)))]
    if not counts:
        return CellGrid(delimiter, [], [])
    typical_count = statistics.median_low(counts)
    first = _first_data_row(rows, typical_count)
    # Many programs write their header as a comment. A header that is not a comment is preferred,
    # so those candidates come last.
    comments = [
        _split(line[mark.end() :], delimiter)
        for n, line in lines
        if n < rows[first].line and (mark := _COMMENT.match(line))
    ]
    width = len(rows[first].cells)
    candidates = [cells for cells in comments if len(cells) == width]
    # A line with fewer names than this is a title, not a header.
    min_names = typical_count if delimiter == " " else min(typical_count, 3)
    candidates += [
        row.cells for row in rows[:first] if sum(map(bool, row.cells)) >= max(min_names, 2)
    ]
    return CellGrid(
        delimiter,
        _choose_header([cells for cells in candidates if not _count_numbers(cells)]),
        rows[first:],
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


def _count_numbers(cells: list[str]) -> int:
    """Return how many cells are numbers. A line that did not split counts as having none."""
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) if len(cells) > 1 else 0


def _delimiter_score(lines: list[str], delimiter: str) -> tuple[int, bool]:
    """Score a delimiter by how many numbers it separates.

    Spaces also separate numbers within titles, such as "Debug 1", so for them only lines that are
    at least half numbers count. Among scores of zero, a delimiter that separates any number wins.
    """
    rows = [
        (_count_numbers(cells), len(cells)) for cells in (_split(line, delimiter) for line in lines)
    ]
    score = sum(count for count, width in rows if delimiter != " " or 2 * count >= width)
    return score, not score and any(count for count, _ in rows)


def _first_data_row(rows: list[CellRow], typical_count: int) -> int:
    """Return the index of the first row of data, given how many numbers a typical row has."""
    counts = ((_count_numbers(row.cells), len(row.cells)) for row in rows)
    first = next(
        i for i, (count, width) in enumerate(counts) if count == width or count > typical_count / 2
    )
    # A damaged row is data too, so that it is reported and not taken for a title.
    while first:
        cells = rows[first - 1].cells
        if len(cells) < typical_count or not _NUMBER.fullmatch(cells[0]):
            break
        first -= 1
    return first


def _choose_header(candidates: list[list[str]]) -> list[str]:
    """Return the last candidate, or the last two joined if the last is a row of units."""
    if len(candidates) > 1:
        names = candidates[-2]
        units = [cell.strip("[]()-") for cell in candidates[-1]]
        if sum(not unit or is_unit(unit) for unit in units) > len(units) / 2:
            units += [""] * len(names)
            return [
                f"{name} [{unit}]"
                if unit and not name.endswith((f"[{unit}]", f"({unit})"))
                else name
                for name, unit in zip(names, units, strict=False)
            ]
    return candidates[-1] if candidates else []
