"""One flight as a self-contained HTML page. It needs neither Qt nor a display."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from rotorloop.gcs import palette
from rotorloop.gcs.data.charts import PAGES, WHY_EMPTY, Chart, Signal
from rotorloop.gcs.data.recording import LATENCY_EDGES, Recording
from rotorloop.gcs.data.series import Series
from rotorloop.gcs.data.step_response import BAND, Steps
from rotorloop.gcs.figures import new_figure, style, to_png
from rotorloop.gcs.page import Page
from rotorloop.gcs.scenario_file import scenario_text
from rotorloop.gcs.wording import gains_text, summary_rows, timing_rows

_BINS = 600
_MOST_STEPS = 7
_LINES: dict[str, Any] = {"solid": "-", "dashed": "--", "dotted": ":", "band": "-"}


def make_report(recording: Recording) -> bytes:
    page = Page(f"Flight report: {recording.name}")
    if description := recording.scenario.get("description"):
        page.text(description)
    page.heading("Summary")
    page.table([], summary_rows(recording).items())
    with style():
        _paths(page, recording)
        page.heading("Events")
        rows = ((f"{e['t']:.3f} s", e["kind"], e["text"]) for e in recording.events)
        page.table(["Time", "Kind", "What happened"], rows)
        for name, charts in PAGES.items():
            page.heading(name)
            if not _charts(page, recording, charts):
                page.text(WHY_EMPTY.get(name, "The flight has no such data."))
        _latency(page, recording)
        _steps(page, recording)
    page.heading("Scenario")
    page.code(scenario_text(recording.scenario))
    return page.to_bytes()


def _paths(page: Page, recording: Recording) -> None:
    figure, (above, side) = new_figure(1, 2, height=3.4)
    for name, field, colour, line in (
        ("flown", "truth.position", "black", "-"),
        ("reference", "truth.reference", palette.ORANGE, "--"),
    ):
        path = Series(recording, Signal(name, (field,))).update().y
        if not path.size:
            return
        x, y, z = path[:, :: path.shape[1] // 20_000 + 1]
        above.plot(x, y, line, color=colour, label=name)
        side.plot(x, z, line, color=colour)
    above.set(title="From above", xlabel="x, east (m)", ylabel="y, north (m)")
    side.set(title="From the south", xlabel="x, east (m)", ylabel="z, up (m)")
    for axes in (above, side):
        axes.set_aspect("equal", adjustable="datalim")
    figure.legend(loc="outside lower center", ncols=2)
    page.picture(to_png(figure), "The flown and reference paths")


def _charts(page: Page, recording: Recording, charts: tuple[Chart, ...]) -> bool:
    found = {c: [Series(recording, signal).update() for signal in c.signals] for c in charts}
    found = {chart: [one for one in series if len(one.t)] for chart, series in found.items()}
    if not (found := {chart: series for chart, series in found.items() if series}):
        return False
    figure, rows = new_figure(len(found), height=1.9, sharex=True)
    for axes, (chart, series) in zip(rows, found.items(), strict=True):
        _chart(axes, chart, series, recording)
    rows[-1].set_xlabel("time (s); upright lines are events")
    page.picture(to_png(figure), ", ".join(chart.title for chart in found))
    return True


def _chart(axes: Any, chart: Chart, series: list[Series], recording: Recording) -> None:
    start, end = recording.start, max(recording.end, recording.start + 1e-3)
    key = [
        Line2D([], [], color=c, label=p)
        for p, c in zip(chart.parts, chart.colours, strict=False)
        if p
    ]
    reach = 0.0
    for one in series:
        t, y = one.envelope(start, end, _BINS)
        kind = one.signal.style
        for values, colour in zip(y, chart.colours, strict=False):
            if kind == "band":  # a filter's first doubt would dwarf all the rest
                axes.fill_between(t, -values, values, color=colour, alpha=0.12, linewidth=0)
                continue
            for part in one.stretches(t):
                shown = np.maximum(values[part], chart.least) if chart.log else values[part]
                axes.plot(t[part], shown, _LINES[kind], color=colour, linewidth=0.9)
        reach = 1.1 * max(reach, np.abs(y).max() if kind != "band" else np.median(y, 1).max())
        if kind == "band" and reach:
            axes.set_ylim(-reach, reach)
        if one.signal.label:
            look: Any = {"linewidth": 6, "alpha": 0.2} if kind == "band" else {}
            key.append(Line2D([], [], color="k", ls=_LINES[kind], label=one.signal.label, **look))
    colours = [palette.EVENTS.get(event["kind"], palette.GREY) for event in recording.events]
    times = [event["t"] for event in recording.events]
    axes.vlines(times, 0, 1, colours, ":", linewidth=0.7, transform=axes.get_xaxis_transform())
    axes.set(xlim=(start, end), ylabel=chart.unit, yscale="log" if chart.log else "linear")
    low, high = axes.get_ylim()
    if not chart.log and high - low < chart.least:
        axes.set_ylim(low, low + chart.least)
    axes.set_title(chart.title, loc="left", fontweight="bold")
    if key:
        axes.legend(handles=key, ncols=len(key), loc="lower right", bbox_to_anchor=(1, 0.95))


def _latency(page: Page, recording: Recording) -> None:
    page.table([], timing_rows(recording).items())
    if len(used := np.flatnonzero(recording.latencies)):
        counts, edges = recording.latencies[used[0] : used[-1] + 1], LATENCY_EDGES[used[0] :]
        figure, (axes,) = new_figure()
        axes.stairs(counts, 1e6 * edges[: len(counts) + 1], fill=True, color=palette.PURPLE)
        axes.axvline(1e6 / recording.rate, color="k", ls="--", label="one control period")
        axes.set(xscale="log", yscale="log", ylabel="ticks")
        axes.set_xlabel("latency, from sensors to command (µs)")
        axes.legend(loc="upper right")
        page.picture(to_png(figure), "A histogram of the latency")


def _steps(page: Page, recording: Recording) -> None:
    if not (responses := Steps(recording).responses()):
        return
    page.heading("Step responses")
    names = [f"{one.size} at {one.start:.1f} s" for one in responses]
    page.table(
        ["Step", "Rise, 10% to 90%", "Overshoot", f"Settling, to {BAND:.0%}", "Gains (1/s)"],
        (
            [name, *one.figures.words(), ", ".join(gains_text(one.gains))]
            for name, one in zip(names, responses, strict=True)
        ),
    )
    figure, (axes,) = new_figure()
    for name, one in list(zip(names, responses, strict=True))[-_MOST_STEPS:]:
        axes.plot(one.t, one.y, label=name)
    axes.axhspan(1 - BAND, 1 + BAND, color=palette.GREY, alpha=0.15, linewidth=0)
    axes.set(xlabel="time since the step (s)", ylabel="response (share of the step)")
    axes.legend(loc="lower right")
    page.picture(to_png(figure), "The step responses")
