"""The strip above a plot: its title, what each colour and line means, and the cursor's values."""

from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QLineF, QPointF, QRectF
from PySide6.QtGui import QColor, QPainter

from rotorloop.gcs.data.charts import Chart
from rotorloop.gcs.data.series import Series
from rotorloop.gcs.window import theme
from rotorloop.gcs.wording import number

_SMALL = 0.9


class Legend(pg.GraphicsWidget):  # type: ignore[misc]
    def __init__(self, chart: Chart, flights: list[list[Series]]) -> None:
        super().__init__()
        self._chart, self._flights = chart, flights
        self.values: list[list[list[str]]] = []  # by flight, signal and component
        self._pitch = round(1.25 * theme.em())
        # Several signals get a line for each flight; a lone one fits beside the title.
        self._inline = len(flights) == 1 and len(flights[0]) == 1
        self.setFixedHeight(self._pitch * (1 if self._inline else 1 + len(flights)) + 8)
        self.setCacheMode(self.CacheMode.DeviceCoordinateCache)

    def read_out(self, t: float, span: float) -> None:
        readings = [[series.at(t) for series in flight] for flight in self._flights]
        blank = ["-"] * len(self._chart.parts)
        values = [
            [
                blank
                if found is None
                else [number(v, None if self._chart.log else span) for v in found.tolist()]
                for found in flight
            ]
            for flight in readings
        ]
        if values != self.values:
            self.values = values
            self.update()

    def paint(self, painter: QPainter, *_: Any) -> None:
        chart, em, y = self._chart, theme.em(), self._pitch + 3.0
        painter.setFont(theme.font(bold=True))
        x = _write(painter, 0, y, chart.title, theme.INK) + 1.2 * em
        painter.setFont(theme.font(_SMALL))
        for name, colour in zip(chart.parts, chart.colours, strict=False):
            if name:
                painter.fillRect(QRectF(x, y - 0.65 * em, 0.65 * em, 0.65 * em), QColor(colour))
                x = _write(painter, x + em, y, name, theme.INK) + 0.8 * em
        for index, (flight, values) in enumerate(zip(self._flights, self.values, strict=False)):
            if not self._inline:
                x, y = 0.0, y + self._pitch
            if len(self._flights) > 1:
                x = _write(painter, x, y, "AB"[index], theme.INK) + 0.5 * em
            room = (self.width() - x) / max(len(signals) for signals in self._flights)
            for place, (series, words) in enumerate(zip(flight, values, strict=True)):
                start = x + place * min(room, 22 * em)
                self._entry(painter, QRectF(start, y, room, 0), series, words, index > 0)

    def _entry(
        self, painter: QPainter, slot: QRectF, series: Series, words: list[str], second: bool
    ) -> None:
        em, x, y, signal = theme.em(), slot.x(), slot.y(), series.signal
        middle = round(y - 0.33 * em)
        if signal.style == "band" or (second and signal.style == "solid"):
            painter.fillRect(QRectF(x, middle - 2, 1.3 * em, 4), QColor(theme.pale(theme.INK, 0.3)))
        elif not self._inline:
            painter.setPen(theme.pen(theme.FAINT if second else theme.INK, signal.style))
            painter.drawLine(QLineF(x, middle, x + 1.3 * em, middle))
        x = _write(painter, x + (0 if self._inline else 1.6 * em), y, signal.label, theme.MUTED)
        pitch = min((slot.right() - x - 0.9 * em) / len(words), 5 * em)
        metrics = painter.fontMetrics()
        for index, (word, colour) in enumerate(zip(words, self._chart.colours, strict=False)):
            decimals = len(word.partition(".")[2]) * ("e" not in word)
            while decimals and metrics.horizontalAdvance(word) > pitch - 3:  # fewer, to fit
                decimals -= 1
                word = f"{float(words[index]):z.{decimals}f}"
            if (width := metrics.horizontalAdvance(word)) <= pitch:
                _write(painter, x + (index + 1) * pitch - width, y, word, colour)


def _write(painter: QPainter, x: float, y: float, text: str, colour: str) -> float:
    painter.setPen(theme.pen(colour))
    painter.drawText(QPointF(x, y), text)
    return x + painter.fontMetrics().horizontalAdvance(text)
