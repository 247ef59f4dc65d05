"""A sweep's output folder: its definition, and the rows that are appended as flights finish."""

import contextlib
import csv
import fcntl
import itertools
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

from rotorloop.analysis.sweep.design import Design
from rotorloop.analysis.sweep.table import ROWS_FILE, header, to_cell
from rotorloop.scenario.errors import InputError

FORMAT = 1
REPORT_FILE = "report.html"
_DEFINITION_FILE = "sweep.json"
_FILES = (REPORT_FILE, _DEFINITION_FILE, ROWS_FILE)  # the rows come last: they hold the lock


class SweepStore:
    """Locks a sweep's folder, and appends rows to it. It never overwrites a result.

    Rows are in the order of their flights, so `done`, their count, is the flight to resume from.
    """

    done: int
    conflict: str  # why this design cannot add to what the folder holds; empty if it can

    def __init__(self, folder: Path, design: Design) -> None:
        self.folder = folder
        self._design = design
        self._header = [to_cell(name) for name in header(design.columns, design.has_battery)]
        with contextlib.ExitStack() as self._open_files:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                self._check_files_are_a_sweeps()
                self._open()
            except OSError as error:
                raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
            self._open_files = self._open_files.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._open_files.close()

    def add(self, rows: Iterable[Iterable[Any]]) -> None:
        for row in rows:
            self._writer.writerow(map(to_cell, row))
            self.done += 1
        self._file.flush()

    def start_again(self) -> Path:
        """Move the sweep's files to a new subfolder, and return it. No rows are left here."""
        backup = self._move_aside(_FILES)
        self._open()
        return backup

    def resume(self) -> Path | None:
        """Get ready to add rows. Return where any report on the earlier rows has been moved."""
        self._file.truncate(self._complete_size)  # it may have been killed while writing a row
        return self._move_aside([REPORT_FILE]) if self._holds(REPORT_FILE) else None

    def _holds(self, name: str) -> bool:
        path = self.folder / name
        return path.exists() and path.stat().st_size > 0

    def _check_files_are_a_sweeps(self) -> None:
        """Raise `InputError` if the user has a file of their own under one of a sweep's names."""
        names = [name for name in _FILES if self._holds(name)]
        if ROWS_FILE in names:
            with (self.folder / ROWS_FILE).open("rb") as file:
                first_line = file.readline()
            if first_line.startswith(b"flight,") and b",passed," in first_line:
                return
        if names and "fingerprint" not in self._stored_definition():
            raise InputError(
                f"{self.folder / names[0]}: was not written by a sweep; choose another --out"
            )

    def _open(self) -> None:
        """Lock the CSV file, and count its rows. In a new folder, begin the files."""
        self._file = self._open_files.enter_context(
            (self.folder / ROWS_FILE).open("a", encoding="utf-8", errors="replace", newline="")
        )
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{self.folder}: a sweep is already running there") from None
        self._writer = csv.writer(self._file, lineterminator="\n")
        if not self._holds(ROWS_FILE):
            self._writer.writerow(self._header)
            self._file.flush()
            if not self._holds(_DEFINITION_FILE):
                self._write_definition()
        self.done = self._complete_size = 0
        self.conflict = self._compare_definition() or self._count_rows()

    def _write_definition(self) -> None:
        design = self._design
        definition = {
            "format": FORMAT,
            "fingerprint": design.fingerprint,
            "release": design.release,
            "controller": design.controller,
            "vary": {axis.name: {axis.form: axis.values} for axis in design.axes},
            "scenario": design.resolved,
        }
        text = json.dumps(definition, indent=1, default=str)
        (self.folder / _DEFINITION_FILE).write_text(text + "\n")

    def _stored_definition(self) -> dict[str, Any]:
        """Return the content of the definition's file, or nothing if that cannot be read."""
        try:
            return dict(json.loads((self.folder / _DEFINITION_FILE).read_bytes()))
        except (FileNotFoundError, ValueError, TypeError):
            return {}

    def _compare_definition(self) -> str:
        """Return how the stored sweep differs from this design, if it does."""
        stored = self._stored_definition()
        if stored.get("fingerprint") == self._design.fingerprint:
            return ""
        if "release" not in stored:
            return f"its {_DEFINITION_FILE} is missing or damaged"
        if stored["release"] != self._design.release:
            return f"it held a sweep by rotorloop {stored['release']}"
        return "it held a sweep of another scenario, controller or time-out"

    def _count_rows(self) -> str:
        """Count the complete rows. Return what is wrong if they are not as they were written."""
        with (self.folder / ROWS_FILE).open("rb") as file:
            for index, line in enumerate(file, -1):  # the header comes before flight 0
                if index >= 0 and not line.endswith(b"\n"):
                    break
                try:
                    (cells,) = csv.reader([line.decode()], strict=True)
                except (ValueError, csv.Error):
                    cells = []
                is_row = len(cells) == len(self._header) and cells[0] == str(index)
                if not (is_row if index >= 0 else cells == self._header and line.endswith(b"\n")):
                    return f"line {index + 2} of its {ROWS_FILE} has been changed"
                self.done = index + 1
                self._complete_size += len(line)
        return ""

    def _move_aside(self, names: Iterable[str]) -> Path:
        """Move these files to a new subfolder, `old-1` or the next number, and return it."""
        numbered = (self.folder / f"old-{number}" for number in itertools.count(1))
        backup = next(path for path in numbered if not path.exists())
        backup.mkdir()
        for name in names:
            with contextlib.suppress(FileNotFoundError):
                (self.folder / name).rename(backup / name)
        return backup
