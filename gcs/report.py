"""One flight as a self-contained HTML page. It needs neither Qt nor a display."""

import math
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from rotorloop.gcs import palette
from rotorloop.gcs.data.charts import BATTERY_PAGE, PAGES, Chart, Signal, empty_message
from rotorloop.gcs.data.recording import LATENCY_EDGES, Recording
from rotorloop.gcs.data.series import Series
from rotorloop.gcs.data.step_response import SETTLING_BAND, StepFinder
from rotorloop.gcs.data.user_charts import user_charts
from rotorloop.gcs.figures import new_figure, style, to_png
from rotorloop.gcs.formatting import parameter_text, summary_rows, timing_rows, tuning_text
from rotorloop.gcs.page import HtmlPage
from rotorloop.gcs.scenario_file import scenario_text

_BINS = 600  # of each curve's envelope
_MAX_PATH_POINTS = 20_000
_MAX_STEPS = 7
_MAX_USER_CHARTS = 48
_CHARTS_PER_FIGURE = 6
_LINE_STYLES: dict[str, Any] = {"solid": "-", "dashed": "--", "dotted": ":", "band": "-"}


def make_report(recording: Recording) -> bytes:
    """Return a flight's report as HTML."""
    page = HtmlPage(f"Flight report: {recording.name}")
    if description := recording.scenario.get("description"):
        page.text(description)
    page.heading("Summary")
    page.table([], summary_rows(recording).items())
    with style():
        _add_paths(page, recording)
        page.heading("Events")
        rows = ((f"{e['t']:.3f} s", e["kind"], e["text"]) for e in recording.events)
        page.table(["Time", "Kind", "What happened"], rows)
        _add_parameters(page, recording)
        _add_user_signals(page, recording)
        for name, charts in PAGES.items():
            if name == BATTERY_PAGE and not recording.has_battery:
                continue
            page.heading(name)
            if not _add_charts(page, recording, charts):
                page.text(empty_message(name))
        _add_latency(page, recording)
        _add_steps(page, recording)
    page.heading("Scenario")
    page.code(scenario_text(recording.scenario))
    return page.to_bytes()


def _add_parameters(page: HtmlPage, recording: Recording) -> None:
    first, last = recording.parameters_at(-1.0), recording.parameters_at(math.inf)
    if first:
        page.heading("Your controller's parameters")
        rows = ((name, parameter_text(first[name]), parameter_text(last[name])) for name in first)
        page.table(["Name", "At the start", "At the end"], rows)


def _add_user_signals(page: HtmlPage, recording: Recording) -> None:
    charts = list(user_charts(recording))
    if not charts:
        return
    page.heading("Your controller's signals")
    finite = [chart for chart in charts if len(Series(recording, chart.signals[0]).update().t)]
    shown, left_out = finite[:_MAX_USER_CHARTS], finite[_MAX_USER_CHARTS:]
    for start in range(0, len(shown), _CHARTS_PER_FIGURE):
        _add_charts(page, recording, tuple(shown[start : start + _CHARTS_PER_FIGURE]))
    if left_out:
        page.text(f"The window can also plot {', '.join(chart.title for chart in left_out)}.")
    if never_finite := [chart.title for chart in charts if chart not in finite]:
        page.text(f"Never a finite number: {', '.join(never_finite)}.")


def _add_paths(page: HtmlPage, recording: Recording) -> None:
    figure, (above, side) = new_figure(1, 2, height=3.4)
    for name, field, colour, line in (
        ("flown", "truth.position", "black", "-"),
        ("reference", "truth.reference", palette.ORANGE, "--"),
    ):
        path = Series(recording, Signal(name, (field,))).update().y
        if not path.size:
            return
        x, y, z = path[:, :: path.shape[1] // _MAX_PATH_POINTS + 1]
        above.plot(x, y, line, color=colour, label=name)
        side.plot(x, z, line, color=colour)
    above.set(title="From above", xlabel="x, east (m)", ylabel="y, north (m)")
    side.set(title="From the south", xlabel="x, east (m)", ylabel="z, up (m)")
    for axes in (above, side):
        axes.set_aspect("equal", adjustable="datalim")
    figure.legend(loc="outside lower center", ncols=2)
    page.picture(to_png(figure), "The flown and reference paths")


def _add_charts(page: HtmlPage, recording: Recording, charts: tuple[Chart, ...]) -> bool:
    """Add a figure of the charts that the flight has data for. Return False if there is none."""
    found: dict[Chart, list[Series]] = {}
    for chart in charts:
        all_series = [Series(recording, signal).update() for signal in chart.signals]
        if with_data := [series for series in all_series if len(series.t)]:
            found[chart] = with_data
    if not found:
        return False
    figure, rows = new_figure(len(found), height=1.9, sharex=True)
    for axes, (chart, series) in zip(rows, found.items(), strict=True):
        _draw_chart(axes, chart, series, recording)
    rows[-1].set_xlabel("time (s); upright lines are events")
    page.picture(to_png(figure), ", ".join(chart.title for chart in found))
    return True


def _draw_chart(axes: Any, chart: Chart, all_series: list[Series], recording: Recording) -> None:
    start = recording.start
    end = max(recording.end, recording.start + 1e-3)
    handles = [
        Line2D([], [], color=colour, label=part)
        for part, colour in zip(chart.parts, chart.colours, strict=False)
        if part
    ]
    y_limit = 0.0
    for series in all_series:
        t, y = series.envelope(start, end, _BINS)
        line_style = series.signal.style
        for values, colour in zip(y, chart.colours, strict=False):
            if line_style == "band":
                axes.fill_between(t, -values, values, color=colour, alpha=0.12, linewidth=0)
                continue
            for part in series.segments(t):
                shown = np.maximum(values[part], chart.min_range) if chart.log else values[part]
                line = _LINE_STYLES[line_style] if len(shown) > 1 else "."
                axes.plot(t[part], shown, line, color=colour, linewidth=0.9)
        # A band is scaled by its median, because the filter's initial uncertainty is far larger.
        y_limit = 1.1 * max(
            y_limit, np.abs(y).max() if line_style != "band" else np.median(y, 1).max()
        )
        if line_style == "band" and y_limit:
            axes.set_ylim(-y_limit, y_limit)
        if series.signal.label:
            line_options: Any = {"linewidth": 6, "alpha": 0.2} if line_style == "band" else {}
            handles.append(
                Line2D(
                    [],
                    [],
                    color="k",
                    ls=_LINE_STYLES[line_style],
                    label=series.signal.label,
                    **line_options,
                )
            )
    colours = [palette.EVENTS.get(event["kind"], palette.GREY) for event in recording.events]
    times = [event["t"] for event in recording.events]
    axes.vlines(times, 0, 1, colours, ":", linewidth=0.7, transform=axes.get_xaxis_transform())
    axes.set(xlim=(start, end), ylabel=chart.unit, yscale="log" if chart.log else "linear")
    low, high = axes.get_ylim()
    if not chart.log and high - low < chart.min_range:
        axes.set_ylim(low, low + chart.min_range)
    axes.set_title(chart.title, loc="left", fontweight="bold")
    if handles:
        axes.legend(
            handles=handles, ncols=len(handles), loc="lower right", bbox_to_anchor=(1, 0.95)
        )


def _add_latency(page: HtmlPage, recording: Recording) -> None:
    page.table([], timing_rows(recording).items())
    used = np.flatnonzero(recording.latencies)
    if len(used):
        counts = recording.latencies[used[0] : used[-1] + 1]
        edges = LATENCY_EDGES[used[0] :]
        figure, (axes,) = new_figure()
        axes.stairs(counts, 1e6 * edges[: len(counts) + 1], fill=True, color=palette.PURPLE)
        axes.axvline(1e6 / recording.rate, color="k", ls="--", label="one control period")
        axes.set(xscale="log", yscale="log", ylabel="ticks")
        axes.set_xlabel("latency, from sensors to command (µs)")
        axes.legend(loc="upper right")
        page.picture(to_png(figure), "A histogram of the latency")


def _add_steps(page: HtmlPage, recording: Recording) -> None:
    if not (responses := StepFinder(recording).responses()):
        return
    page.heading("Step responses")
    tunings = [tuning_text(r.gains, recording.tuned_parameters_at(r.start)) for r in responses]
    page.table(
        [
            "Step",
            "Rise, 10% to 90%",
            "Overshoot",
            f"Settling, to {SETTLING_BAND:.0%}",
            "Gains (1/s)",
        ],
        (
            [response.name, *response.metrics.as_text(), tuning]
            for response, tuning in zip(responses, tunings, strict=True)
        ),
    )
    figure, (axes,) = new_figure()
    for response in responses[-_MAX_STEPS:]:
        axes.plot(response.t, response.y, label=response.name)
    axes.axhspan(1 - SETTLING_BAND, 1 + SETTLING_BAND, color=palette.GREY, alpha=0.15, linewidth=0)
    axes.set(xlabel="time since the step (s)", ylabel="response (share of the step)")
    axes.legend(loc="lower right")
    page.picture(to_png(figure), "The step responses")
