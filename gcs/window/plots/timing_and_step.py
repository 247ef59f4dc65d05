"""The two pages with plots that are not against the flight's time: latency and step responses."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QSizePolicy, QWidget

from rotorloop.gcs import palette
from rotorloop.gcs.data.recording import LATENCY_EDGES, Recording
from rotorloop.gcs.data.step_response import SETTLING_BAND, StepFinder
from rotorloop.gcs.formatting import timing_rows, tuning_text
from rotorloop.gcs.window import theme
from rotorloop.gcs.window.plots.stack import PlotStack

_MAX_STEPS = 4


def _new_plot(bottom: str, left: str) -> Any:
    """Return an empty plot widget with these axis titles."""
    figure = pg.PlotWidget(background=theme.BACKGROUND, enableMenu=False)
    figure.setAntialiasing(True)
    figure.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
    figure.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    figure.getPlotItem().setContentsMargins(4, theme.em(), theme.em(), 4)
    for side, name in (("bottom", bottom), ("left", left)):
        axis = figure.getAxis(side)
        axis.enableAutoSIPrefix(False)
        axis.setStyle(tickFont=theme.font(0.9), maxTickLevel=1)
        axis.setPen(theme.FAINT)
        axis.setTextPen(theme.MUTED)
        axis.setLabel(name, color=theme.MUTED)
        axis.label.setFont(theme.font(0.9))
    figure.getAxis("left").setWidth(4.9 * theme.em())
    return figure


def _log_ticks(*factors: int) -> list[list[tuple[float, str]]]:
    """Return ticks at these multiples of each power of ten, for an axis that holds log10 values."""
    return [[(np.log10(k * 10**p), f"{k * 10**p:,}") for p in range(8) for k in factors]]


class TimingPage(QWidget):
    """The loop's timing against time, above a histogram of its latency."""

    def __init__(self, recordings: Sequence[Recording], stack: PlotStack) -> None:
        super().__init__()
        self._recordings = recordings
        self.stack = stack
        self._drawn_state: object = None
        self.caption = theme.note()
        self._histogram = _new_plot("latency, from sensors to command (µs)", "ticks")
        self._histogram.setMouseEnabled(False, False)
        self._histogram.hideButtons()
        self._histogram.getAxis("left").setTicks(_log_ticks(1))
        self._bars = []
        for colour in (palette.PURPLE, palette.GREY)[: len(recordings)]:
            shade = QColor(colour)
            shade.setAlpha(110)
            self._bars.append(pg.PlotCurveItem(pen=colour, brush=shade, fillLevel=-0.3))
            self._histogram.addItem(self._bars[-1])
        self._deadline = pg.InfiniteLine(
            pen=theme.pen(theme.BAD, "dashed"),
            label="one control period",
            labelOpts={"color": theme.BAD, "position": 0.92, "anchors": [(0, 0.5), (1, 0.5)]},
        )
        self._histogram.addItem(self._deadline)
        colour_key = " (A purple, B grey)" if len(recordings) > 1 else ""
        title = theme.PlainLabel(f"Latency of every tick{colour_key}", bold=True)
        lower = theme.column(title, self.caption)
        lower.addWidget(self._histogram, 1)
        self._lower = theme.widget_with(lower, 4)
        self._lower.setBackgroundRole(self.palette().ColorRole.Base)
        self._lower.setAutoFillBackground(True)
        layout = theme.column()
        layout.addWidget(stack, 6)
        layout.addWidget(self._lower, 5)
        self.setLayout(layout)

    def refresh(self, update_text: bool) -> None:
        self.stack.refresh(update_text)
        timed = [
            recording
            for recording in self._recordings
            if recording.latencies.any() and recording.scenario
        ]
        self._lower.setVisible(bool(timed))
        # Once a second of flight is often enough for a histogram.
        state = [(int(recording.end), recording.summary is None) for recording in timed]
        if not timed or state == self._drawn_state:
            return
        self._drawn_state = state
        edges = np.log10(1e6 * LATENCY_EDGES)
        lines = []
        for letter, recording, bars in zip("AB", self._recordings, self._bars, strict=False):
            bars.setData(edges, np.log10(np.maximum(recording.latencies, 0.5)), stepMode="center")
            summary = ". ".join(f"{name}: {text}" for name, text in timing_rows(recording).items())
            lines.append(f"{letter}. {summary}" if len(self._bars) > 1 else summary)
        self.caption.set_text("\n".join(lines))
        period = np.log10(1e6 / timed[0].rate)
        counts = sum(recording.latencies for recording in timed)
        used = edges[np.flatnonzero(counts)]
        self._deadline.setValue(period)
        low, high = min(used[0], period) - 0.1, max(used[-1], period) + 0.2
        ticks = _log_ticks(1) if high - low > 2.7 else _log_ticks(1, 2, 5)
        self._histogram.getAxis("bottom").setTicks(ticks)
        self._histogram.setRange(
            xRange=(low, high),
            yRange=(-0.3, np.log10(np.max(counts)) + 0.3),
            padding=0,
        )


class StepPage(QWidget):
    """The latest step responses, above a table of their metrics."""

    def __init__(self, steps: Sequence[StepFinder]) -> None:
        super().__init__()
        self._steps = steps
        self._drawn_state: object = None
        self._plot = _new_plot("time since the step (s)", "response (share of the step)")
        self._plot.addItem(
            pg.LinearRegionItem(
                (1 - SETTLING_BAND, 1 + SETTLING_BAND),
                "horizontal",
                theme.GRID,
                theme.pen(theme.GRID),
                movable=False,
            )
        )
        self._curves = [pg.PlotCurveItem(antialias=True) for _ in range(_MAX_STEPS)]
        for curve in self._curves:
            self._plot.addItem(curve)
        self.table = theme.TextTable("Step", "Rise", "Overshoot", "Settling", "Gains (1/s)")
        self.table.setFixedHeight(round(1.7 * theme.em()) * (_MAX_STEPS + 2))
        self.caption = theme.note()
        self.table.setStyleSheet("QTableWidget::item { padding-right: 8px }")
        layout = theme.column(self._plot, self.table, self.caption)
        layout.setStretch(0, 1)
        self.setLayout(layout)
        self.setContentsMargins(4, 4, 4, 4)

    def refresh(self, update_text: bool) -> None:
        if not update_text:
            return
        per_flight = _MAX_STEPS // len(self._steps)
        responses = [
            (f"{letter} " if len(self._steps) > 1 else "", response, steps.recording)
            for letter, steps in zip("AB", self._steps, strict=False)
            for response in steps.responses()[-per_flight:]
        ]
        state = [(response.start, response.t[-1]) for _, response, _ in responses]
        if state == self._drawn_state:
            return
        self._drawn_state = state
        self.caption.set_text(
            f"Rise: 10% to 90%. Settling: into the grey band, {SETTLING_BAND:.0%}. "
            "Gains: position, velocity, attitude, rate."
            if responses
            else "No step has been fired. In flight, use Fire step on the Tune tab."
        )
        drawn = zip(responses, self._curves, palette.OTHERS, strict=False)
        for index, ((prefix, response, recording), curve, colour) in enumerate(drawn):
            curve.setData(response.t, response.y, pen=pg.mkPen(colour, width=2))
            name = prefix + response.name
            tuning = tuning_text(response.gains, recording.tuned_parameters_at(response.start))
            self.table.set_row(index, [name, *response.metrics.as_text(), tuning], colour)
        ends = [
            min(1.5 * (response.metrics.settling or np.inf), response.t[-1])
            for _, response, _ in responses
        ]
        top = max([1.1, *(1.05 + response.metrics.overshoot for _, response, _ in responses)])
        self._plot.setRange(xRange=(0, max([1.0, *ends])), yRange=(-0.05, top), padding=0)
