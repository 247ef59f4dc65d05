"""A sweep's output folder: its definition, and the rows that are appended as flights finish."""

import csv
import fcntl
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

from rotorloop.analysis.sweep.design import Design
from rotorloop.analysis.sweep.table import ROWS_FILE, header, to_cell
from rotorloop.scenario.errors import InputError

FORMAT = 1
_DEFINITION = "sweep.json"


class SweepStore:
    """Appends a sweep's rows to its folder.

    Rows are in the order of their flights, so `done`, their count, is the flight to resume from.
    """

    def __init__(self, folder: Path, design: Design) -> None:
        self._folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._claim(design)
            self._file = (folder / ROWS_FILE).open(
                "a", encoding="utf-8", errors="replace", newline=""
            )
        except OSError as error:
            raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
        self._writer = csv.writer(self._file, lineterminator="\n")
        try:
            self.done = self._resume(header(design.columns))
        except BaseException:
            self._file.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def add(self, rows: Iterable[Iterable[Any]]) -> None:
        for row in rows:
            self._writer.writerow(map(to_cell, row))
            self.done += 1
        self._file.flush()

    def _claim(self, design: Design) -> None:
        """Write the definition into a new folder, or check that it matches an existing one."""
        path = self._folder / _DEFINITION
        outputs = (path, self._folder / ROWS_FILE, self._folder / "report.html")
        if not any(output.exists() for output in outputs):
            varied = {axis.name: {axis.form: axis.values} for axis in design.axes}
            definition = {
                "format": FORMAT,
                "fingerprint": design.fingerprint,
                "release": design.release,
            }
            definition |= {
                "controller": design.controller,
                "vary": varied,
                "scenario": design.resolved,
            }
            path.with_suffix(".part").write_text(
                json.dumps(definition, indent=1, default=str) + "\n"
            )
            path.with_suffix(".part").replace(path)
        try:
            same = json.loads(path.read_bytes())["fingerprint"] == design.fingerprint
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            same = False
        if not same:
            raise InputError(
                f"{self._folder}: holds a sweep of another scenario, controller, time-out or "
                "release; choose another --out, or remove it"
            )

    def _resume(self, columns: list[str]) -> int:
        """Lock the CSV file, drop any partial last row, and return the number of complete rows."""
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{self._folder}: this sweep is already running") from None
        lines = size = 0
        with (self._folder / ROWS_FILE).open("rb") as file:
            for line in file:
                if not line.endswith(b"\n"):  # the sweep was killed while writing this row
                    break
                expected_start = b"%d," % (lines - 1) if lines else b"flight,"
                if not line.startswith(expected_start):
                    raise InputError(
                        f"{file.name}: line {lines + 1} has been changed, so the sweep cannot go "
                        "on from it; choose another --out"
                    )
                lines += 1
                size += len(line)
        self._file.truncate(size)
        if not lines:
            self._writer.writerow(map(to_cell, columns))
            self._file.flush()
        return max(lines - 1, 0)
