"""A stack of plots on the shared time axis."""

from collections.abc import Sequence
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt

from rotorloop.gcs.data.charts import Chart
from rotorloop.gcs.data.recording import Recording
from rotorloop.gcs.data.series import Series
from rotorloop.gcs.data.timeline import Timeline
from rotorloop.gcs.window import theme
from rotorloop.gcs.window.plots.axes import PlotAxis
from rotorloop.gcs.window.plots.legend import Legend
from rotorloop.gcs.window.plots.traces import Traces


class _TimeBox(pg.ViewBox):  # type: ignore[misc]
    """The mouse moves the timeline, and the timeline moves every plot."""

    def __init__(self, timeline: Timeline) -> None:
        super().__init__(enableMenu=False, defaultPadding=0.0)
        self.disableAutoRange()
        self._timeline = timeline

    def wheelEvent(self, event: Any, axis: int | None = None) -> None:
        event.accept()
        self._timeline.zoom(0.998 ** event.delta(), self.mapToView(event.pos()).x())

    def mouseDragEvent(self, event: Any, axis: int | None = None) -> None:
        event.accept()
        self._timeline.pan((event.lastPos() - event.pos()).x() * self._timeline.span / self.width())

    def mouseClickEvent(self, event: Any) -> None:
        event.accept()
        if event.double():
            self._timeline.show_all()
        else:
            self._timeline.seek(self.mapToView(event.pos()).x())


class Plot:
    def __init__(
        self, chart: Chart, flights: list[list[Series]], time: Timeline, top: bool
    ) -> None:
        self.chart, self.flights, self._timeline, self._top = chart, flights, time, top
        self.legend, self.traces = Legend(chart, flights), Traces(chart, names_events=top)
        self.box, self.axis = _TimeBox(time), PlotAxis("left", chart.unit)
        self.box.addItem(self.traces, ignoreBounds=True)
        self.low, self.high = 0.0, 0.0
        self._traced: object = None

    def draw(self) -> None:
        time, traces = self._timeline, self.traces
        lengths = [len(series.update().t) for flight in self.flights for series in flight]
        size = self.box.width(), self.box.height()
        if (state := (time.left, time.span, lengths, size)) != self._traced:
            self._traced = state
            self._fit(*traces.trace(self.flights, time.left, time.right, int(size[0])).tolist())
            traces.levels = self.axis.cover(self.low, self.high, log=self.chart.log)
            self.box.setRange(xRange=(time.left, time.right), yRange=(self.low, self.high))
        traces.place(QRectF(time.left, self.low, time.span, self.high - self.low))

    def _fit(self, low: float, high: float) -> None:
        """The range changes only when the curves leave it or fill too little of it."""
        least = 2.0 if self.chart.log else max(self.chart.least, 1e-6 * abs(high))
        if not self.chart.least and low == high:
            least = 1.0 + abs(high)
        if (lack := least - (high - low)) > 0:
            lift = min(lack / 2, low) if low >= 0 else lack / 2
            low, high = low - lift, high + lack - lift
        span = high - low
        room = 0.12 * span * self._top  # for the events' names
        if low < self.low or high + room > self.high or span < 0.5 * (self.high - self.low):
            self.low, self.high = low - 0.1 * span, high + 0.1 * span + room


class PlotStack(pg.GraphicsLayoutWidget):  # type: ignore[misc]
    """Shows those of its charts that the flights have data for."""

    def __init__(self, recordings: Sequence[Recording], timeline: Timeline, empty: str) -> None:
        super().__init__()
        self.plots: list[Plot] = []
        self._recordings, self._timeline, self._empty = recordings, timeline, empty
        self._series: dict[Chart, list[list[Series]]] = {}
        self._arranged: object = None
        self._drawn: object = None
        self.setBackground(theme.PAPER)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.ci.setContentsMargins(4, 2, theme.em(), 0)
        self.ci.setSpacing(0)
        self.scene().setItemIndexMethod(self.scene().ItemIndexMethod.NoIndex)

    def choose(self, charts: Sequence[Chart]) -> None:
        self._series = {
            chart: self._series.get(chart)
            or [[Series(flight, signal) for signal in chart.signals] for flight in self._recordings]
            for chart in charts
        }

    def refresh(self, slow: bool) -> None:
        """`slow` marks the few frames a second in which text is brought up to date."""
        time = self._timeline
        if slow or self._arranged is None:
            self._arrange()
        if not self.plots:
            return
        self._find_pointer()
        state = (time.left, time.span, time.now, time.pointer, time.last, self.plots[0].box.size())
        if state != self._drawn or (slow and time.following):
            self._drawn = state
            self._draw()
        if slow or not (time.following or time.playing):
            for plot in self.plots:
                plot.legend.read_out(time.cursor, plot.high - plot.low)
            self._axis.name(f"time (s); values at {time.cursor:.3f} s")

    def _draw(self) -> None:
        time = self._timeline
        ticks = self._axis.cover(time.left, time.right)
        events = [e for e in self._recordings[0].events if time.left <= e["t"] <= time.right]
        cursors = [] if time.following else [(time.now, theme.INK)]
        cursors += [] if time.pointer is None else [(time.pointer, theme.FAINT)]
        for plot in self.plots:
            plot.traces.times, plot.traces.events, plot.traces.cursors = ticks, events, cursors
            plot.draw()

    def _find_pointer(self) -> None:
        """Each frame, since a live plot moves under a mouse that does not."""
        time, box = self._timeline, self.plots[0].box.sceneBoundingRect()
        time.pointer = None
        if self.viewport().underMouse() and self.lastMousePos is not None:
            share = (self.lastMousePos.x() - box.left()) / box.width()
            if 0 <= share <= 1:
                time.pointer = time.left + share * time.span

    def _arrange(self) -> None:
        present = {
            chart: [[series for series in flight if len(series.update().t)] for flight in flights]
            for chart, flights in self._series.items()
        }
        present = {chart: flights for chart, flights in present.items() if any(flights)}
        waiting = not self._recordings[0].histories
        if (present, waiting) == self._arranged:
            return
        self._arranged, self._drawn = (present, waiting), None
        self.clear()
        self.plots = [
            Plot(chart, flights, self._timeline, top=not place)
            for place, (chart, flights) in enumerate(present.items())
        ]
        for place, plot in enumerate(self.plots):
            self.addItem(plot.legend, 2 * place, 0, colspan=2)
            self.addItem(plot.axis, 2 * place + 1, 0)
            self.addItem(plot.box, 2 * place + 1, 1)
        if self.plots:
            self._axis = PlotAxis("bottom", "time (s)")
            self.addItem(self._axis, 2 * len(self.plots), 1)
        else:
            self.addLabel(
                "Waiting for the flight" if waiting else self._empty, 0, 0, color=theme.MUTED
            )
        self.ci.layout.activate()
        self.ci.setGeometry(self.range)  # it has shrunk to fit each item as that was added
