"""A sweep's findings: the kinds of failure, the worst flights and the sensitivity to each input."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rotorloop.analysis.sweep.table import BATTERY_COLUMNS, WARNING_SEPARATOR, Table
from rotorloop.gcs.formatting import format_distance
from rotorloop.scenario.text import printable

_MAX_BINS = 10
_WORST_COUNT = 5
_SEVERITY = {"completed": 0, "invalid": 1, "failsafe": 2, "aborted": 3, "crashed": 3}
# A number, but not one that is part of a key, as in faults[1].
_NUMBER = re.compile(r"(?<![\w.])(?<!\w\[)(-?\d+(?:\.\d+)?(?:e[+-]?\d+)?)")


class Influence(NamedTuple):
    """The first-order sensitivity of the results to one scalar input."""

    name: str
    explained_variance: float  # the fraction of the variance that this input alone explains
    values: NDArray[Any]  # the input's value in each flight
    bins: NDArray[np.intp]  # each flight's bin


class Findings(NamedTuple):
    """The statistics of a sweep that the console and the report show."""

    failures: dict[str, int]  # how many of each kind
    worst: list[dict[str, Any]]
    measure: str  # the output whose variance the influences explain
    influences: list[Influence]  # the largest first


def analyse(table: Table) -> Findings:
    """Group the failures, pick the worst flights, and rank the inputs by their influence."""
    passed = table["passed"]
    errors = np.nan_to_num(table["position_rms"], nan=np.inf)  # no figure ranks as the worst
    reasons = []
    severity = np.zeros(len(table), int)
    for i, row in enumerate(table):
        if not row["passed"]:
            reasons.append(f"{row['outcome']}: {row['reason']}".removeprefix("completed: "))
            severity[i] = 1 + _SEVERITY[row["outcome"]]
    worst = [table[int(i)] for i in np.lexsort((-errors, -severity))[:_WORST_COUNT]]

    # If only a few flights pass, or only a few fail, the ranks of their errors say more.
    has_both_outcomes = min(passed.sum(), (~passed).sum()) >= _MAX_BINS
    if has_both_outcomes:
        output = passed.astype(float)
    else:
        output = np.searchsorted(np.sort(errors), errors).astype(float)
    influences = [_influence(name, values, output) for name, values in _inputs(table)]
    influences.sort(key=lambda influence: -influence.explained_variance)
    return Findings(
        group_failures(reasons),
        worst,
        "passing" if has_both_outcomes else "position_rms",
        influences,
    )


def count_warnings(table: Table) -> dict[str, int]:
    """Return each kind of warning that the flights gave, with the number of flights."""
    cells = filter(None, table["warnings"])
    return group_failures([text for cell in cells for text in cell.split(WARNING_SEPARATOR)])


def group_failures(reasons: list[str]) -> dict[str, int]:
    """Count the reasons in groups that differ only in their numbers, giving each number's range."""
    groups = defaultdict(list)
    for reason in reasons:
        pieces = _NUMBER.split(reason)  # words and numbers in turn
        groups[tuple(pieces[::2])].append(pieces)
    counts = {}
    for group in sorted(groups.values(), key=len, reverse=True):
        label = ""
        for column in zip(*group, strict=True):
            distinct = set(column)
            if len(distinct) > 1:
                label += f"{min(distinct, key=float)} to {max(distinct, key=float)}"
            else:
                label += column[0]
        counts[label] = len(group)
    return counts


def _inputs(table: Table) -> Iterator[tuple[str, NDArray[Any]]]:
    """Yield each input that varies, as one number or word per flight."""
    for name in table.columns[1 : table.columns.index("passed")]:
        if name == "seed":  # its value means nothing
            continue
        values = table[name]
        numeric = values.dtype.kind in "if"
        parts = {name: values}
        is_attitude = values.shape[1:] == (4,) and "attitude" in name
        if numeric and (values.shape[1:] == (3,) or is_attitude):
            parts = _scalar_features(name, values)
        elif not numeric or values.ndim > 1:
            parts = {name: np.array([str(value)[:60] for value in values])}
        yield from ((label, part) for label, part in parts.items() if len(np.unique(part)) > 1)


def _scalar_features(name: str, values: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """Reduce a vector input to its norm and components, and a quaternion to its tilt."""
    norm = np.linalg.norm(values, axis=1)
    if values.shape[1] == 4:
        sin_half_tilt = np.minimum(
            np.hypot(values[:, 1], values[:, 2]) / np.maximum(norm, 1e-300), 1
        )
        return {f"{name}: tilt in degrees": np.degrees(2 * np.arcsin(sin_half_tilt))}
    components = {f"{name}.{axis}": values[:, i] for i, axis in enumerate("xyz")}
    return {f"{name}: size": norm} | components


def _influence(name: str, values: NDArray[Any], output: NDArray[Any]) -> Influence:
    """Estimate the fraction of the variance of `output` that an input explains.

    The estimate is Kelley's epsilon squared over bins of the input. Unlike a correlation, it also
    detects an effect that is not monotonic.
    """
    levels, bins = np.unique(values, return_inverse=True)
    bin_count = int(np.clip(len(values) // 4, 2, _MAX_BINS))
    if values.dtype.kind in "if" and len(levels) > max(bin_count, min(_MAX_BINS, len(values) // 2)):
        edges = np.quantile(values, np.linspace(0, 1, bin_count + 1)[1:-1])
        _, bins = np.unique(np.searchsorted(edges, values), return_inverse=True)
    means = np.bincount(bins, output) / np.bincount(bins)
    within_variance = np.sum((output - means[bins]) ** 2) / max(len(output) - len(means), 1)
    explained = 1 - within_variance / np.var(output, ddof=1) if np.ptp(output) else 0.0
    return Influence(name, max(float(explained), 0.0), values, bins)


def headline(name: str, table: Table) -> str:
    """Return the sentence that gives the pass rate and its confidence interval."""
    low, high = table.interval
    return (
        f"{name}: {round(table.pass_rate * len(table)):,} of {len(table):,} flights passed, "
        f"{table.pass_rate:.2%} (95% confidence: {low:.2%} to {high:.2%})"
    )


def describe_battery(table: Table) -> list[str]:
    """Return a sentence on the flights' energy and final charge; none without a battery."""
    if BATTERY_COLUMNS["energy"] not in table:
        return []
    energy, charge = table[BATTERY_COLUMNS["energy"]], table[BATTERY_COLUMNS["charge"]]
    known = np.isfinite(energy + charge)
    if not known.any():
        return []
    energy, charge = energy[known], charge[known]
    return [
        f"Battery: {energy.min():.3g} to {energy.max():.3g} W h used, "
        f"{charge.min():.1%} to {charge.max():.1%} left"
    ]


def describe_flight(row: dict[str, Any]) -> str:
    """Describe one flight's outcome and error."""
    rms = row["position_rms"]
    error = f", {format_distance(rms)} RMS over the whole flight" if math.isfinite(rms) else ""
    return f"{row['outcome']} ({row['reason']}){error}"


def describe(name: str, table: Table, findings: Findings) -> str:
    """Format the findings for the console."""
    lines = [headline(name, table)]
    lines += [f"  {count:7,}  {kind}" for kind, count in list(findings.failures.items())[:10]]
    lines += describe_battery(table)
    if findings.influences:
        lines.append(
            f"Inputs, by the share of the variation in {findings.measure} that each explains:"
        )
        lines += [
            f"  {influence.explained_variance:7.1%}  {influence.name}"
            for influence in findings.influences[:6]
        ]
    lines.append("Worst flights:")
    lines += [f"  {row['flight']:7}  {describe_flight(row)}" for row in findings.worst]
    return printable("\n".join([*lines, "To see the worst:", f"  {findings.worst[0]['command']}"]))
