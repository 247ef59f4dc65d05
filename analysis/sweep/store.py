"""A sweep's folder: its definition, and its rows as they come."""

import csv
import fcntl
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

from rotorloop.analysis.sweep.design import Design
from rotorloop.analysis.sweep.table import ROWS, header, to_cell
from rotorloop.scenario.errors import InputError

FORMAT = 1
_DEFINITION = "sweep.json"


class Store:
    """Rows are in the order of their flights, so `done` says where to go on from."""

    def __init__(self, folder: Path, design: Design) -> None:
        self._folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._claim(design)
            self._file = (folder / ROWS).open("a", encoding="utf-8", errors="replace", newline="")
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
        path = self._folder / _DEFINITION
        if not (
            path.exists()
            or (self._folder / ROWS).exists()
            or (self._folder / "report.html").exists()
        ):
            varied = {axis.name: {axis.form: axis.values} for axis in design.axes}
            facts = {"format": FORMAT, "fingerprint": design.fingerprint, "release": design.release}
            facts |= {"controller": design.controller, "vary": varied, "scenario": design.resolved}
            path.with_suffix(".part").write_text(json.dumps(facts, indent=1, default=str) + "\n")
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
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{self._folder}: this sweep is already running") from None
        lines = size = 0
        with (self._folder / ROWS).open("rb") as file:
            for line in file:
                if not line.endswith(b"\n"):  # it was killed in mid-row
                    break
                if not line.startswith(b"%d," % (lines - 1) if lines else b"flight,"):
                    raise InputError(
                        f"{file.name}: line {lines + 1} has been changed, so the sweep cannot go "
                        "on from it; choose another --out"
                    )
                lines, size = lines + 1, size + len(line)
        self._file.truncate(size)
        if not lines:
            self._writer.writerow(map(to_cell, columns))
            self._file.flush()
        return max(lines - 1, 0)
