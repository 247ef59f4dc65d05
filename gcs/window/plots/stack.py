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

_MIN_SPAN = 1e-100  # a smaller change is drawn as none; an axis cannot be scaled to it


class _TimeViewBox(pg.ViewBox):  # type: ignore[misc]
    """A view box whose mouse events pan, zoom and seek the timeline, which moves every plot."""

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
    """One chart's legend, y axis, view box and curves."""

    def __init__(
        self, chart: Chart, flights: list[list[Series]], timeline: Timeline, is_top: bool
    ) -> None:
        self.chart = chart
        self.flights = flights
        self._timeline = timeline
        self._is_top = is_top  # the top plot of a stack shows the events' labels
        self.legend = Legend(chart, flights)
        self.traces = Traces(chart, label_events=is_top)
        self.box = _TimeViewBox(timeline)
        self.axis = PlotAxis("left", chart.unit)
        self.box.addItem(self.traces, ignoreBounds=True)
        self.low, self.high = 0.0, 0.0  # the y range
        self._curves_state: object = None

    def draw(self) -> None:
        timeline, traces = self._timeline, self.traces
        lengths = [len(series.update().t) for flight in self.flights for series in flight]
        size = self.box.width(), self.box.height()
        state = (timeline.left, timeline.span, lengths, size)
        if state != self._curves_state:
            self._curves_state = state
            low, high = traces.set_curves(
                self.flights, timeline.left, timeline.right, int(size[0])
            ).tolist()
            self._autoscale(low, high)
            traces.y_ticks = self.axis.set_range(self.low, self.high, log=self.chart.log)
            self.box.setRange(xRange=(timeline.left, timeline.right), yRange=(self.low, self.high))
        traces.set_bounds(QRectF(timeline.left, self.low, timeline.span, self.high - self.low))

    def _autoscale(self, low: float, high: float) -> None:
        """Rescale the y axis, but only if the curves leave its range or fill under half of it."""
        min_range = 2.0 if self.chart.log else max(self.chart.min_range, 1e-6 * abs(high))
        if not self.chart.min_range and high - low < _MIN_SPAN:
            min_range = 1.0 + abs(high)
        shortfall = min_range - (high - low)
        if shortfall > 0:  # widen the range, but do not take data that is never negative below zero
            below = min(shortfall / 2, low) if low >= 0 else shortfall / 2
            low, high = low - below, high + shortfall - below
        span = high - low
        headroom = 0.12 * span if self._is_top else 0.0  # for the events' labels
        if low < self.low or high + headroom > self.high or span < 0.5 * (self.high - self.low):
            self.low, self.high = low - 0.1 * span, high + 0.1 * span + headroom


class PlotStack(pg.GraphicsLayoutWidget):  # type: ignore[misc]
    """A column of plots: one for each of its charts that the flights have data for."""

    def __init__(
        self, recordings: Sequence[Recording], timeline: Timeline, empty_text: str
    ) -> None:
        super().__init__()
        self.plots: list[Plot] = []
        self._recordings = recordings
        self._timeline = timeline
        self._empty_text = empty_text
        self._series: dict[Chart, list[list[Series]]] = {}
        self._layout_state: object = None
        self._drawn_state: object = None
        self.setBackground(theme.BACKGROUND)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.ci.setContentsMargins(4, 2, theme.em(), 0)
        self.ci.setSpacing(0)
        self.scene().setItemIndexMethod(self.scene().ItemIndexMethod.NoIndex)

    def set_charts(self, charts: Sequence[Chart]) -> None:
        self._series = {
            chart: self._series.get(chart)
            or [[Series(flight, signal) for signal in chart.signals] for flight in self._recordings]
            for chart in charts
        }

    def refresh(self, update_text: bool) -> None:
        """Redraw what has changed. `update_text` is true in only a few frames a second."""
        timeline = self._timeline
        if update_text or self._layout_state is None:
            self._update_layout()
        if not self.plots:
            return
        self._update_pointer()
        state = (
            timeline.left,
            timeline.span,
            timeline.now,
            timeline.pointer,
            timeline.last,
            self.plots[0].box.size(),
        )
        if state != self._drawn_state or (update_text and timeline.following):
            self._drawn_state = state
            self._draw()
        if update_text or not (timeline.following or timeline.playing):
            for plot in self.plots:
                plot.legend.show_values_at(timeline.cursor, plot.high - plot.low)
            self._axis.set_title(f"time (s); values at {timeline.cursor:.3f} s")

    def _draw(self) -> None:
        timeline = self._timeline
        ticks = self._axis.set_range(timeline.left, timeline.right)
        events = [
            e for e in self._recordings[0].events if timeline.left <= e["t"] <= timeline.right
        ]
        cursors = [] if timeline.following else [(timeline.now, theme.FOREGROUND)]
        if timeline.pointer is not None:
            cursors.append((timeline.pointer, theme.FAINT))
        for plot in self.plots:
            plot.traces.x_ticks = ticks
            plot.traces.events = events
            plot.traces.cursors = cursors
            plot.draw()

    def _update_pointer(self) -> None:
        """Find the time under the mouse. It changes even if the mouse is still, as plots scroll."""
        timeline = self._timeline
        box = self.plots[0].box.sceneBoundingRect()
        timeline.pointer = None
        if self.viewport().underMouse() and self.lastMousePos is not None:
            fraction = (self.lastMousePos.x() - box.left()) / box.width()
            if 0 <= fraction <= 1:
                timeline.pointer = timeline.left + fraction * timeline.span

    def _update_layout(self) -> None:
        """Rebuild the plots if the set of signals that have data has changed."""
        present = {
            chart: [[series for series in flight if len(series.update().t)] for flight in flights]
            for chart, flights in self._series.items()
        }
        present = {chart: flights for chart, flights in present.items() if any(flights)}
        waiting = not self._recordings[0].histories
        if (present, waiting) == self._layout_state:
            return
        self._layout_state = (present, waiting)
        self._drawn_state = None
        self.clear()
        self.plots = [
            Plot(chart, flights, self._timeline, is_top=row == 0)
            for row, (chart, flights) in enumerate(present.items())
        ]
        for row, plot in enumerate(self.plots):
            self.addItem(plot.legend, 2 * row, 0, colspan=2)
            self.addItem(plot.axis, 2 * row + 1, 0)
            self.addItem(plot.box, 2 * row + 1, 1)
        if self.plots:
            self._axis = PlotAxis("bottom", "time (s)")
            self.addItem(self._axis, 2 * len(self.plots), 1)
        else:
            self.addLabel(
                "Waiting for the flight" if waiting else self._empty_text, 0, 0, color=theme.MUTED
            )
        self.ci.layout.activate()
        self.ci.setGeometry(self.range)  # the layout shrank to fit each item as it was added
