"""A sweep's results as a small HTML table, which is what a notebook shows."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rotorloop.bus.log.display import html_table

_MAX_ROWS = 20
_RESULTS = (
    "passed",
    "outcome",
    "mission_rms",
    "position_max",
    "battery_energy",
    "battery_charge",
    "reason",
)


def table_html(
    columns: Sequence[str],
    rows: Iterable[Mapping[str, Any]],
    count: int,
    pass_rate: float,
    interval: tuple[float, float],
) -> str:
    """Return the pass rate, and the inputs and main results of the first flights."""
    header = [*columns[: columns.index("passed")], *(name for name in _RESULTS if name in columns)]
    caption = (
        f"{count:,} flights: {pass_rate:.1%} passed "
        f"(95% confidence: {interval[0]:.1%} to {interval[1]:.1%})"
    )
    if not count:
        caption = "0 flights"
    elif count > _MAX_ROWS:
        caption += f"; these are the first {_MAX_ROWS}"
    cells = ([_cell(row[name]) for name in header] for row in itertools.islice(rows, _MAX_ROWS))
    return html_table(caption, cells, header)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.4g}"
    return f"{value!s:.100}"
