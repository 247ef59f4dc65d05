"""The two pages whose plots are not over the flight's time: latency, and step responses."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QSizePolicy, QWidget

from rotorloop.gcs import palette
from rotorloop.gcs.data.recording import LATENCY_EDGES, Recording
from rotorloop.gcs.data.step_response import BAND, Steps
from rotorloop.gcs.window import theme
from rotorloop.gcs.window.plots.stack import PlotStack
from rotorloop.gcs.wording import gains_text, timing_rows

_MOST_STEPS = 4


def _figure(bottom: str, left: str) -> Any:
    figure = pg.PlotWidget(background=theme.PAPER, enableMenu=False)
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
    return [[(np.log10(k * 10**p), f"{k * 10**p:,}") for p in range(8) for k in factors]]


class TimingPage(QWidget):
    def __init__(self, recordings: Sequence[Recording], stack: PlotStack) -> None:
        super().__init__()
        self._recordings, self.stack = recordings, stack
        self._counted: object = None
        self.words = theme.note()
        self._histogram = _figure("latency, from sensors to command (µs)", "ticks")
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
        title = theme.Text(
            "Latency of every tick" + " (A purple, B grey)" * (len(recordings) > 1), bold=True
        )
        lower = theme.column(title, self.words)
        lower.addWidget(self._histogram, 1)
        self._lower = theme.holding(lower, 4)
        self._lower.setBackgroundRole(self.palette().ColorRole.Base)
        self._lower.setAutoFillBackground(True)
        layout = theme.column()
        layout.addWidget(stack, 6)
        layout.addWidget(self._lower, 5)
        self.setLayout(layout)

    def refresh(self, slow: bool) -> None:
        self.stack.refresh(slow)
        timed = [one for one in self._recordings if one.latencies.any() and one.scenario]
        self._lower.setVisible(bool(timed))
        # Once a second of flight is often enough for a histogram.
        state = [(int(one.end), one.summary is None) for one in timed]
        if not timed or state == self._counted:
            return
        self._counted, edges = state, np.log10(1e6 * LATENCY_EDGES)
        lines = []
        for letter, recording, bars in zip("AB", self._recordings, self._bars, strict=False):
            bars.setData(edges, np.log10(np.maximum(recording.latencies, 0.5)), stepMode="center")
            words = ". ".join(f"{name}: {text}" for name, text in timing_rows(recording).items())
            lines.append(f"{letter}. " * (len(self._bars) > 1) + words)
        self.words.say("\n".join(lines))
        period, counts = np.log10(1e6 / timed[0].rate), sum(one.latencies for one in timed)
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
    def __init__(self, steps: Sequence[Steps]) -> None:
        super().__init__()
        self._steps = steps
        self._shown: object = None
        self._figure = _figure("time since the step (s)", "response (share of the step)")
        self._figure.addItem(
            pg.LinearRegionItem(
                (1 - BAND, 1 + BAND), "horizontal", theme.GRID, theme.pen(theme.GRID), movable=False
            )
        )
        self._curves = [pg.PlotCurveItem(antialias=True) for _ in range(_MOST_STEPS)]
        for curve in self._curves:
            self._figure.addItem(curve)
        self.table = theme.Grid("Step", "Rise", "Overshoot", "Settling", "Gains (1/s)")
        self.table.setFixedHeight(round(1.7 * theme.em()) * (_MOST_STEPS + 2))
        self.words = theme.note()
        self.table.setStyleSheet("QTableWidget::item { padding-right: 8px }")
        layout = theme.column(self._figure, self.table, self.words)
        layout.setStretch(0, 1)
        self.setLayout(layout)
        self.setContentsMargins(4, 4, 4, 4)

    def refresh(self, slow: bool) -> None:
        if not slow:
            return
        each = _MOST_STEPS // len(self._steps)
        responses = [
            (f"{letter} " * (len(self._steps) > 1), response)
            for letter, steps in zip("AB", self._steps, strict=False)
            for response in steps.responses()[-each:]
        ]
        if (state := [(one.start, one.t[-1]) for _, one in responses]) == self._shown:
            return
        self._shown = state
        self.words.say(
            f"Rise: 10% to 90%. Settling: into the grey band, {BAND:.0%}. "
            "Gains: position, velocity, attitude, rate."
            if responses
            else "No step has been fired. In flight, use Fire step on the Tune tab."
        )
        drawn = zip(responses, self._curves, palette.OTHERS, strict=False)
        for index, ((flight, one), curve, colour) in enumerate(drawn):
            curve.setData(one.t, one.y, pen=pg.mkPen(colour, width=2))
            name = f"{flight}{one.size} at {one.start:.1f} s"
            self.table.put(
                index, [name, *one.figures.words(), ", ".join(gains_text(one.gains))], colour
            )
        ends = [min(1.5 * (one.figures.settling or np.inf), one.t[-1]) for _, one in responses]
        top = max([1.1, *(1.05 + one.figures.overshoot for _, one in responses)])
        self._figure.setRange(xRange=(0, max([1.0, *ends])), yRange=(-0.05, top), padding=0)
