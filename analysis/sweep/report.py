"""A sweep's HTML report."""

import json
from typing import Any

import numpy as np

from rotorloop.analysis.sweep.design import Design
from rotorloop.analysis.sweep.findings import (
    Findings,
    Influence,
    count_warnings,
    describe_battery,
    describe_flight,
    headline,
)
from rotorloop.analysis.sweep.table import Table, wilson_interval
from rotorloop.gcs.figures import new_figure, style, to_png
from rotorloop.gcs.page import HtmlPage
from rotorloop.gcs.palette import BLUE, VERMILION
from rotorloop.scenario.model import ExpectConfig

_MAX_INPUTS, _MAX_POINTS = 8, 2000


def report(design: Design, table: Table, findings: Findings) -> bytes:
    """Return the report as a self-contained HTML page."""
    page = HtmlPage(f"Sweep of {design.name}")
    page.text(headline(design.name, table))
    page.text(f"{_pass_condition(design)} Controller: {design.controller}.")
    for sentence in describe_battery(table):
        page.text(sentence)
    if findings.failures:
        page.table(
            ["flights", "how they failed"],
            [(f"{n:,}", kind) for kind, n in findings.failures.items()],
        )
    if warnings := count_warnings(table):
        page.table(["flights", "warning"], [(f"{n:,}", kind) for kind, n in warnings.items()])

    passed = table["passed"]
    errors = np.maximum(table["position_rms"], 1e-6)
    if missing := np.count_nonzero(~np.isfinite(errors)):
        errors[np.isinf(errors)] = np.nan
        page.text(f"The plots of position_rms leave out {missing:,} flights that have none.")
    page.heading("Inputs" if findings.influences else "Errors")
    if findings.influences:
        page.table(
            ["input", f"share of the variation in {findings.measure} that it explains"],
            [
                (influence.name, f"{influence.explained_variance:.1%}")
                for influence in findings.influences
            ],
        )
    with style():
        for influence in findings.influences[:_MAX_INPUTS]:
            page.picture(
                _plot_against_input(influence, passed, errors), f"Results against {influence.name}"
            )
        if np.isfinite(errors).any():
            page.picture(_plot_error_histogram(passed, errors), "The spread of the position error")

    page.heading("Worst flights")
    for row in findings.worst:
        page.text(f"Flight {row['flight']}: {describe_flight(row)}")
        page.code(row["command"])
    page.heading("Scenario")
    page.code(json.dumps(design.data, indent=2, ensure_ascii=False, default=str))
    return page.to_bytes()


def _pass_condition(design: Design) -> str:
    """Return the sentence that says what a flight must do to pass."""
    expect = ExpectConfig.model_validate(design.resolved["expect"])
    given = expect.model_dump(exclude_none=True) | {"stray_max": expect.stray_bound}
    limits = {name: f"{bound:g}" for name, bound in given.items()}
    for axis in design.axes:
        if axis.key.startswith("expect."):
            limits[axis.key.removeprefix("expect.")] = "the flight's own bound"
    bounds = ", ".join(f"{name} ≤ {limit}" for name, limit in limits.items())
    return (
        "A flight passes if it completes with no crash or failsafe, lifts off and lands when told "
        f"to, does not stray from its reference, and meets every bound: {bounds}."
    )


def _plot_against_input(influence: Influence, passed: Any, errors: Any) -> bytes:
    """Return a PNG of the pass rate and the position error against one input."""
    figure, (left, right) = new_figure(1, 2)
    values = influence.values
    numeric = influence.values.dtype.kind in "if"
    groups = [influence.bins == i for i in range(influence.bins.max() + 1)]
    centres = [np.median(values[group]) if numeric else values[group][0] for group in groups]
    rates = np.array([100 * passed[group].mean() for group in groups])
    bounds = [wilson_interval(int(passed[group].sum()), int(group.sum())) for group in groups]
    intervals = 100 * np.array(bounds).T
    left.errorbar(
        centres,
        rates,
        np.abs(intervals - rates),
        fmt="o-" if numeric else "o",
        capsize=3,
        markersize=4,
    )
    left.set(xlabel=influence.name, ylabel="passed (%), with 95% confidence")
    for mask, colour, name in _outcome_groups(passed):
        shown = np.flatnonzero(mask)[:_MAX_POINTS]
        right.plot(
            values[shown], errors[shown], ".", color=colour, label=name, markersize=4, alpha=0.6
        )
    right.set(xlabel=influence.name, ylabel="position_rms (m)")
    if np.isfinite(errors).any():
        right.set_yscale("log")
    right.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
    return to_png(figure)


def _plot_error_histogram(passed: Any, errors: Any) -> bytes:
    """Return a PNG of the distribution of the position error."""
    figure, (axes,) = new_figure()
    edges = np.geomspace(0.95 * np.nanmin(errors), 1.05 * np.nanmax(errors), 50)
    for mask, colour, name in _outcome_groups(passed):
        axes.hist(errors[mask & np.isfinite(errors)], edges, color=colour, label=name, alpha=0.7)
    axes.set(xscale="log", xlabel="position_rms (m)", ylabel="flights")
    axes.legend()
    return to_png(figure)


def _outcome_groups(passed: Any) -> list[tuple[Any, str, str]]:
    """Return the mask, colour and label of the passed and the failed flights, if there are any."""
    groups = [(passed, BLUE, "passed"), (~passed, VERMILION, "failed")]
    return [(mask, colour, label) for mask, colour, label in groups if mask.any()]
