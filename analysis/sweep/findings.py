"""What a sweep shows: how flights failed, the worst of them, and which inputs matter."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rotorloop.analysis.sweep.table import Table
from rotorloop.gcs.wording import distance
from rotorloop.scenario.text import printable

_BINS = 10
_WORST = 5
_SEVERITY = {"completed": 0, "invalid": 1, "failsafe": 2, "aborted": 3, "crashed": 3}
_NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:\.\d+)?(?:e[+-]?\d+)?)")


class Influence(NamedTuple):
    name: str
    share: float  # of the variation that this input alone explains
    values: NDArray[Any]  # each flight's
    bins: NDArray[np.intp]


class Findings(NamedTuple):
    failures: dict[str, int]  # how many of each kind
    worst: list[dict[str, Any]]
    measure: str  # what the influences explain
    influences: list[Influence]  # the largest first


def study(table: Table) -> Findings:
    passed, errors = table["passed"], np.nan_to_num(table["position_rms"], nan=np.inf)
    reasons = []
    severity = np.zeros(len(table), int)
    for i, row in enumerate(table):
        if not row["passed"]:
            reasons.append(f"{row['outcome']}: {row['reason']}".removeprefix("completed: "))
            severity[i] = 1 + _SEVERITY[row["outcome"]]
    worst = [table[int(i)] for i in np.lexsort((-errors, -severity))[:_WORST]]

    # A few failures among many flights say less than everyone's errors do.
    mixed = min(passed.sum(), (~passed).sum()) >= min(_BINS, len(table) / _BINS)
    score = (
        passed.astype(float) if mixed else np.searchsorted(np.sort(errors), errors).astype(float)
    )
    influences = [_influence(name, values, score) for name, values in _inputs(table)]
    influences.sort(key=lambda influence: -influence.share)
    return Findings(kinds(reasons), worst, "passing" if mixed else "position_rms", influences)


def kinds(reasons: list[str]) -> dict[str, int]:
    """Counts of the reasons that differ in their numbers alone, with the range of each number."""
    alike = defaultdict(list)
    for reason in reasons:
        pieces = _NUMBER.split(reason)  # words and numbers in turn
        alike[tuple(pieces[::2])].append(pieces)
    counts = {}
    for group in sorted(alike.values(), key=len, reverse=True):
        label = ""
        for column in zip(*group, strict=True):
            seen = set(column)
            label += (
                f"{min(seen, key=float)} to {max(seen, key=float)}" if len(seen) > 1 else column[0]
            )
        counts[label] = len(group)
    return counts


def _inputs(table: Table) -> Iterator[tuple[str, NDArray[Any]]]:
    """A number or word per flight: a vector gives its parts and size, an attitude its tilt."""
    for name in table.columns[1 : table.columns.index("passed")]:
        if name == "seed":  # its value means nothing
            continue
        values = table[name]
        numeric, parts = values.dtype.kind in "if", {name: values}
        if numeric and values.shape[1:] in ((3,), (4,)):
            parts = _parts(name, values)
        elif not numeric or values.ndim > 1:
            parts = {name: np.array([str(value)[:60] for value in values])}
        yield from ((label, part) for label, part in parts.items() if len(np.unique(part)) > 1)


def _parts(name: str, values: NDArray[Any]) -> dict[str, NDArray[Any]]:
    size = np.linalg.norm(values, axis=1)
    if values.shape[1] == 4:
        lean = np.minimum(np.hypot(values[:, 1], values[:, 2]) / np.maximum(size, 1e-300), 1)
        return {f"{name}: tilt in degrees": np.degrees(2 * np.arcsin(lean))}
    return {f"{name}: size": size} | {
        f"{name}.{axis}": values[:, i] for i, axis in enumerate("xyz")
    }


def _influence(name: str, values: NDArray[Any], score: NDArray[Any]) -> Influence:
    """Kelley's epsilon squared, which unlike a correlation also sees an effect at both ends."""
    levels, bins = np.unique(values, return_inverse=True)
    count = int(np.clip(len(values) // 4, 2, _BINS))
    if values.dtype.kind in "if" and len(levels) > max(count, min(_BINS, len(values) // 2)):
        edges = np.quantile(values, np.linspace(0, 1, count + 1)[1:-1])
        _, bins = np.unique(np.searchsorted(edges, values), return_inverse=True)
    means = np.bincount(bins, score) / np.bincount(bins)
    within = np.sum((score - means[bins]) ** 2) / max(len(score) - len(means), 1)
    share = 1 - within / np.var(score, ddof=1) if np.ptp(score) else 0.0
    return Influence(name, max(float(share), 0.0), values, bins)


def headline(name: str, table: Table) -> str:
    low, high = table.interval
    return (
        f"{name}: {round(table.pass_rate * len(table)):,} of {len(table):,} flights passed, "
        f"{table.pass_rate:.2%} (95% confidence: {low:.2%} to {high:.2%})"
    )


def verdict(row: dict[str, Any]) -> str:
    error = f", {distance(row['position_rms'])} RMS" if row["digest"] else ""
    return f"{row['outcome']} ({row['reason']}){error}"


def describe(name: str, table: Table, findings: Findings) -> str:
    lines = [headline(name, table)]
    lines += [f"  {count:7,}  {kind}" for kind, count in list(findings.failures.items())[:10]]
    if findings.influences:
        lines.append(
            f"Inputs, by the share of the variation in {findings.measure} that each explains:"
        )
        lines += [f"  {each.share:7.1%}  {each.name}" for each in findings.influences[:6]]
    lines.append("Worst flights:")
    lines += [f"  {row['flight']:7}  {verdict(row)}" for row in findings.worst]
    return printable("\n".join([*lines, "To see the worst:", f"  {findings.worst[0]['command']}"]))
