"""Everything inside one plot's frame, as a single item: an item a curve is too slow at 30 Hz."""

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
from rotorloop.geometry.vector import Floats

_BAND_POINTS = 60
_MOST_MARKS = 200


class _Line(NamedTuple):
    points: QPolygonF
    colour: str
    style: str
    second: bool  # of two flights
    smooth: bool


class Traces(pg.GraphicsObject):  # type: ignore[misc]
    def __init__(self, chart: Chart, names_events: bool) -> None:
        super().__init__()
        self._chart, self._names_events = chart, names_events
        self.frame = QRectF(0, 0, 1, 1)
        self.times: Sequence[float] = ()  # of the grid
        self.levels: Sequence[float] = ()
        self.events: Sequence[Event] = ()
        self.cursors: Sequence[tuple[float, str]] = ()
        self._lines: list[_Line] = []

    def trace(self, flights: list[list[Series]], left: float, right: float, width: int) -> Floats:
        """Takes the curves between two times. Returns their lowest and highest value."""
        self._lines, extremes = [], []
        for number, flight in reversed(list(enumerate(flights))):
            for series in reversed(flight):
                style = series.signal.style
                bins = _BAND_POINTS if style == "band" else max(width // 3, 1)
                t, y = series.update().envelope(left, right, bins)
                if not len(t) or t[-1] < left or t[0] > right:
                    continue
                if self._chart.log:
                    y = np.log10(np.maximum(y, self._chart.least))
                if style == "band":  # a filter's first doubt would dwarf all the rest
                    usual = 1.2 * np.median(y, axis=1).max()
                    extremes += [-usual, usual]
                    t, y = np.hstack([t, t[::-1]]), np.hstack([y, -y[:, ::-1]])
                else:
                    extremes += [y.min(), y.max()]
                self._add(series, t, y, second=number > 0)
        return np.array([min(extremes), max(extremes)] if extremes else [0.0, 0.0])

    def _add(self, series: Series, t: Floats, y: Floats, second: bool) -> None:
        style = series.signal.style
        # Smoothing costs by the pixel, and does nothing for noise.
        travels = np.abs(y[:, 1:] - y[:, :-1]).sum(axis=1) / self.frame.height()
        for part in series.stretches(t):
            for values, colour, travel in zip(y, self._chart.colours, travels, strict=False):
                points = polygon(t[part], values[part])
                self._lines.append(_Line(points, colour, style, second, bool(travel < 15)))

    def place(self, frame: QRectF) -> None:
        if frame != self.frame:
            self.prepareGeometryChange()
            self.frame = frame
        self.update()

    def boundingRect(self) -> QRectF:
        return self.frame

    def paint(self, painter: QPainter, *_: Any) -> None:
        frame = self.frame
        for line in self._lines:
            if line.style == "band" and not line.second:
                shade = QColor(line.colour)
                shade.setAlpha(22)
                painter.setPen(Qt.PenStyle.NoPen)
                painter.setBrush(shade)
                painter.drawPolygon(line.points)
        painter.setPen(theme.pen(theme.GRID))
        painter.drawLines(
            [self._upright(t) for t in self.times]
            + [QLineF(frame.left(), y, frame.right(), y) for y in self.levels]
        )
        for event in self.events[-_MOST_MARKS:]:
            colour = palette.EVENTS.get(event["kind"], theme.FAINT)
            painter.setPen(theme.pen(colour, "dashed"))
            painter.drawLine(self._upright(event["t"]))
        for line in self._lines:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing, line.smooth)
            if line.second and line.style == "solid":
                painter.setPen(theme.pen(theme.pale(line.colour)))
                draw_thick(painter, line.points)
            else:
                faint = line.second or line.style == "band"
                colour = theme.pale(line.colour, 0.55) if faint else line.colour
                painter.setPen(theme.pen(colour, line.style))
                painter.drawPolyline(line.points)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)
        for t, colour in self.cursors:
            painter.setPen(theme.pen(colour))
            painter.drawLine(self._upright(t))
        if self._names_events:
            self._name_events(painter)

    def _upright(self, t: float) -> QLineF:
        return QLineF(t, self.frame.top(), t, self.frame.bottom())

    def _name_events(self, painter: QPainter) -> None:
        """Along the top, as many as have room. The event list has them all, in full."""
        box = painter.transform().mapRect(self.frame)
        painter.resetTransform()
        painter.setFont(theme.font(0.85))
        metrics, free = painter.fontMetrics(), box.left()
        for event in self.events[-_MOST_MARKS:]:
            x = box.left() + (event["t"] - self.frame.left()) / self.frame.width() * box.width()
            name = event["text"].partition(" (")[0].partition(":")[0].partition(" at ")[0][:24]
            width = metrics.horizontalAdvance(name)
            if x >= free and x + 3 + width <= box.right():
                painter.setPen(QColor(theme.BAD if event["kind"] == "failsafe" else theme.MUTED))
                painter.drawText(QPointF(x + 3, box.top() + metrics.ascent()), name)
                free = x + width + 6
