"""Decides whether a sweep goes on from the rows in its folder, or starts again."""

import contextlib
import itertools
import warnings
from collections.abc import Callable, Generator, Sequence

import numpy as np
from numpy.typing import NDArray

from rotorloop.analysis.sweep.store import REPORT_FILE, SweepStore
from rotorloop.analysis.sweep.table import ROWS_FILE, Table
from rotorloop.analysis.sweep.worker import Row
from rotorloop.scenario.errors import InputWarning

_CHECKS = 10  # stored flights that are flown again: this many of all, and of those that passed

Fly = Callable[[Sequence[int]], Generator[list[Row], None, None]]


def resume_or_start_again(store: SweepStore, count: int, fresh: bool, fly: Fly) -> None:
    """Keep the stored rows if they are a true start of `count` flights, or else move them aside.

    A design's fingerprint cannot cover all that a controller reads, such as a file of weights. So
    stored rows never give the verdict alone, and some are flown again before more are added.
    """
    if reason := _reason_to_start_again(store, count, fresh, fly):
        backup = store.start_again()
        message = f"{reason}, so the sweep starts again; the earlier results are in {backup}"
    elif report_backup := store.resume():
        message = f"the earlier {REPORT_FILE} is in {report_backup}"
    else:
        return
    warnings.warn(f"{store.folder}: {message}", InputWarning, stacklevel=5)


def _reason_to_start_again(store: SweepStore, count: int, fresh: bool, fly: Fly) -> str:
    """Return why the stored rows cannot be used, or nothing if they can."""
    if store.conflict or not store.done:
        return store.conflict
    if fresh:
        return "fresh results were asked for"
    if store.done >= count:
        return f"it held {store.done:,} finished flights, which leaves none to resume"
    return _find_mismatch(Table(store.folder / ROWS_FILE, store.done), fly)


def _find_mismatch(table: Table, fly: Fly) -> str:
    """Fly some of the table's flights again, and describe the first that has another result."""
    chosen = _evenly_spaced(range(len(table))) | _evenly_spaced(np.flatnonzero(table["passed"]))
    stored = [row for row in table if row["flight"] in chosen]
    with contextlib.closing(fly(sorted(chosen))) as batches:
        for old, cells in zip(stored, itertools.chain.from_iterable(batches), strict=True):
            new = dict(zip(table.columns, cells, strict=True))
            for column in ("outcome", "passed", "digest"):
                if new[column] != old[column]:
                    return (
                        f"flight {old['flight']} does not repeat: its `{column}` was "
                        f"{old[column]} and is {type(old[column])(new[column])}. Something that "
                        "the controller reads has changed, or it is not deterministic"
                    )
    return ""


def _evenly_spaced(flights: range | NDArray[np.intp]) -> set[int]:
    """Return up to `_CHECKS` of these flights, with the first and the last."""
    places = np.linspace(0, len(flights) - 1, min(len(flights), _CHECKS))
    return {int(flights[round(place)]) for place in places}
