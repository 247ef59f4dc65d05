"""Draws the contents of one plot."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPolygonF

from rotorloop.bus.messages import Event
from rotorloop.gcs import palette
from rotorloop.gcs.data.charts import Chart
from rotorloop.gcs.data.series import Series
from rotorloop.gcs.window import theme
from rotorloop.gcs.window.strokes import draw_thick, polygon
from rotorloop.geometry.masks import runs
from rotorloop.geometry.vector import Floats

_BAND_POINTS = 60
_MAX_EVENT_MARKERS = 200
_MAX_SMOOTH_TRAVEL = 15  # plot heights; a curve that goes up and down more is not antialiased


class _Line(NamedTuple):
    points: QPolygonF
    colour: str
    style: str
    is_second_flight: bool
    antialiased: bool


class Traces(pg.GraphicsObject):  # type: ignore[misc]
    """One plot's grid, curves, event markers and cursors.

    They are a single graphics item, because an item for each curve is too slow at 30 Hz.
    """

    def __init__(self, chart: Chart, label_events: bool) -> None:
        super().__init__()
        self._chart = chart
        self._label_events = label_events
        self.bounds = QRectF(0, 0, 1, 1)
        self.x_ticks: Sequence[float] = ()  # where the grid lines are
        self.y_ticks: Sequence[float] = ()
        self.events: Sequence[Event] = ()
        self.cursors: Sequence[tuple[float, str]] = ()
        self._lines: list[_Line] = []

    def set_curves(
        self, flights: list[list[Series]], left: float, right: float, width: int
    ) -> Floats:
        """Build the curves between two times, and return their lowest and highest value."""
        self._lines, extremes = [], []
        for flight_index, flight in reversed(list(enumerate(flights))):
            for series in reversed(flight):
                style = series.signal.style
                bins = _BAND_POINTS if style == "band" else max(width // 3, 1)
                t, y = series.update().envelope(left, right, bins)
                if not len(t) or t[-1] < left or t[0] > right:
                    continue
                if self._chart.log:
                    y = np.log10(np.maximum(y, self._chart.min_range))
                if style == "band":
                    # Scale by the median, because the filter's initial uncertainty is far larger.
                    typical = 1.2 * np.median(y, axis=1).max()
                    extremes += [-typical, typical]
                    t, y = np.hstack([t, t[::-1]]), np.hstack([y, -y[:, ::-1]])
                else:
                    extremes += [np.nanmin(y), np.nanmax(y)]
                self._add_lines(series, t, y, is_second_flight=flight_index > 0)
        return np.array([min(extremes), max(extremes)] if extremes else [0.0, 0.0])

    def _add_lines(self, series: Series, t: Floats, y: Floats, is_second_flight: bool) -> None:
        style = series.signal.style
        # Antialiasing costs time for each pixel drawn, and does not improve a noisy curve.
        travels = np.nansum(np.abs(y[:, 1:] - y[:, :-1]), axis=1) / self.bounds.height()
        for part in series.segments(t):
            for values, colour, travel in zip(y, self._chart.colours, travels, strict=False):
                smooth = bool(travel < _MAX_SMOOTH_TRAVEL)
                for run in (
                    runs(~np.isnan(values[part])) if series.signal.has_gaps else [slice(None)]
                ):
                    points = polygon(t[part][run], values[part][run])
                    self._lines.append(_Line(points, colour, style, is_second_flight, smooth))

    def set_bounds(self, bounds: QRectF) -> None:
        if bounds != self.bounds:
            self.prepareGeometryChange()
            self.bounds = bounds
        self.update()

    def boundingRect(self) -> QRectF:
        return self.bounds

    def paint(self, painter: QPainter, *_: Any) -> None:
        bounds = self.bounds
        for line in self._lines:
            if line.style == "band" and not line.is_second_flight:
                shade = QColor(line.colour)
                shade.setAlpha(22)
                painter.setPen(Qt.PenStyle.NoPen)
                painter.setBrush(shade)
                painter.drawPolygon(line.points)
        painter.setPen(theme.pen(theme.GRID))
        painter.drawLines(
            [self._vertical_line(t) for t in self.x_ticks]
            + [QLineF(bounds.left(), y, bounds.right(), y) for y in self.y_ticks]
        )
        for event in self.events[-_MAX_EVENT_MARKERS:]:
            colour = palette.EVENTS.get(event["kind"], theme.FAINT)
            painter.setPen(theme.pen(colour, "dashed"))
            painter.drawLine(self._vertical_line(event["t"]))
        for line in self._lines:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing, line.antialiased)
            if line.points.size() == 1:
                painter.setPen(theme.pen(line.colour, width=3.0))
                painter.drawPoints(line.points)
            elif line.is_second_flight and line.style == "solid":
                painter.setPen(theme.pen(theme.pale(line.colour)))
                draw_thick(painter, line.points)
            else:
                faint = line.is_second_flight or line.style == "band"
                colour = theme.pale(line.colour, 0.55) if faint else line.colour
                painter.setPen(theme.pen(colour, line.style))
                painter.drawPolyline(line.points)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)
        for t, colour in self.cursors:
            painter.setPen(theme.pen(colour))
            painter.drawLine(self._vertical_line(t))
        if self._label_events:
            self._draw_event_labels(painter)

    def _vertical_line(self, t: float) -> QLineF:
        return QLineF(t, self.bounds.top(), t, self.bounds.bottom())

    def _draw_event_labels(self, painter: QPainter) -> None:
        """Label as many events as fit along the top. The event list has them all, in full."""
        box = painter.transform().mapRect(self.bounds)
        painter.resetTransform()
        painter.setFont(theme.font(0.85))
        metrics = painter.fontMetrics()
        next_free_x = box.left()
        for event in self.events[-_MAX_EVENT_MARKERS:]:
            x = box.left() + (event["t"] - self.bounds.left()) / self.bounds.width() * box.width()
            name = event["text"].partition(" (")[0].partition(":")[0].partition(" at ")[0][:24]
            width = metrics.horizontalAdvance(name)
            if x >= next_free_x and x + 3 + width <= box.right():
                painter.setPen(QColor(theme.BAD if event["kind"] == "failsafe" else theme.MUTED))
                painter.drawText(QPointF(x + 3, box.top() + metrics.ascent()), name)
                next_free_x = x + width + 6
