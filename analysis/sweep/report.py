"""A sweep's page of plots."""

import json
from typing import Any

import numpy as np

from rotorloop.analysis.sweep.design import Design
from rotorloop.analysis.sweep.findings import Findings, Influence, headline, verdict
from rotorloop.analysis.sweep.table import Table, wilson
from rotorloop.gcs.figures import new_figure, style, to_png
from rotorloop.gcs.page import Page
from rotorloop.gcs.palette import BLUE, VERMILION

_MOST_INPUTS, _MOST_DOTS = 8, 2000


def report(design: Design, table: Table, findings: Findings) -> bytes:
    page = Page(f"Sweep of {design.name}")
    page.text(headline(design.name, table))
    bounds = [
        f"{key} ≤ {bound:g}"
        for key, bound in design.resolved["expect"].items()
        if bound is not None
    ]
    page.text(
        f"A flight passes if it completes{' with ' * bool(bounds)}{', '.join(bounds)}. "
        f"Controller: {design.controller}."
    )
    if findings.failures:
        page.table(
            ["flights", "how they failed"],
            [(f"{n:,}", kind) for kind, n in findings.failures.items()],
        )

    passed, errors = table["passed"], np.maximum(table["position_rms"], 1e-6)
    page.heading("Inputs" if findings.influences else "Errors")
    if findings.influences:
        page.table(
            ["input", f"share of the variation in {findings.measure} that it explains"],
            [(each.name, f"{each.share:.1%}") for each in findings.influences],
        )
    with style():
        for influence in findings.influences[:_MOST_INPUTS]:
            page.picture(_against(influence, passed, errors), f"Results against {influence.name}")
        if np.isfinite(errors).any():
            page.picture(_spread(passed, errors), "The spread of the position error")

    page.heading("Worst flights")
    for row in findings.worst:
        page.text(f"Flight {row['flight']}: {verdict(row)}")
        page.code(row["command"])
    page.heading("Scenario")
    page.code(json.dumps(design.data, indent=2, ensure_ascii=False, default=str))
    return page.to_bytes()


def _against(influence: Influence, passed: Any, errors: Any) -> bytes:
    figure, (left, right) = new_figure(1, 2)
    values, numeric = influence.values, influence.values.dtype.kind in "if"
    groups = [influence.bins == i for i in range(influence.bins.max() + 1)]
    places = [np.median(values[group]) if numeric else values[group][0] for group in groups]
    rates = np.array([100 * passed[group].mean() for group in groups])
    limits = (
        100 * np.array([wilson(int(passed[group].sum()), int(group.sum())) for group in groups]).T
    )
    left.errorbar(
        places, rates, np.abs(limits - rates), fmt="o-" if numeric else "o", capsize=3, markersize=4
    )
    left.set(xlabel=influence.name, ylabel="passed (%), with 95% confidence")
    for chosen, colour, name in _kinds(passed):
        shown = np.flatnonzero(chosen)[:_MOST_DOTS]
        right.plot(
            values[shown], errors[shown], ".", color=colour, label=name, markersize=4, alpha=0.6
        )
    right.set(xlabel=influence.name, ylabel="position_rms (m)")
    if np.isfinite(errors).any():
        right.set_yscale("log")
    right.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
    return to_png(figure)


def _spread(passed: Any, errors: Any) -> bytes:
    figure, (axes,) = new_figure()
    edges = np.geomspace(0.95 * np.nanmin(errors), 1.05 * np.nanmax(errors), 50)
    for chosen, colour, name in _kinds(passed):
        axes.hist(errors[chosen & np.isfinite(errors)], edges, color=colour, label=name, alpha=0.7)
    axes.set(xscale="log", xlabel="position_rms (m)", ylabel="flights")
    axes.legend()
    return to_png(figure)


def _kinds(passed: Any) -> list[tuple[Any, str, str]]:
    return [
        kind for kind in ((passed, BLUE, "passed"), (~passed, VERMILION, "failed")) if kind[0].any()
    ]
