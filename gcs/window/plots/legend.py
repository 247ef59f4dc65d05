"""The legend above a plot."""

from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QLineF, QPointF, QRectF
from PySide6.QtGui import QColor, QPainter

from rotorloop.gcs.data.charts import Chart
from rotorloop.gcs.data.series import Series
from rotorloop.gcs.formatting import format_number
from rotorloop.gcs.window import theme

_FONT_SCALE = 0.9


class Legend(pg.GraphicsWidget):  # type: ignore[misc]
    """Shows a plot's title, what each colour and line style means, and the values at the cursor."""

    def __init__(self, chart: Chart, flights: list[list[Series]]) -> None:
        super().__init__()
        self._chart, self._flights = chart, flights
        self.values: list[list[list[str]]] = []  # by flight, signal and component
        self._line_height = round(1.25 * theme.em())
        # Several signals get a line for each flight; a single one fits beside the title.
        self._inline = len(flights) == 1 and len(flights[0]) == 1
        self.setFixedHeight(self._line_height * (1 if self._inline else 1 + len(flights)) + 8)
        self.setCacheMode(self.CacheMode.DeviceCoordinateCache)

    def show_values_at(self, t: float, span: float) -> None:
        """Show the values at `t`, with the precision that suits a y axis of this `span`."""
        axis_span = None if self._chart.log else span

        def format_values(series: Series) -> list[str]:
            reading = series.at(t)
            if reading is None:
                return ["-"] * len(self._chart.parts)
            return [format_number(value, axis_span) for value in reading.tolist()]

        values = [[format_values(series) for series in flight] for flight in self._flights]
        if values != self.values:
            self.values = values
            self.update()

    def paint(self, painter: QPainter, *_: Any) -> None:
        chart = self._chart
        em = theme.em()
        y = self._line_height + 3.0
        painter.setFont(theme.font(bold=True))
        x = _draw_text(painter, 0, y, chart.title, theme.FOREGROUND) + 1.2 * em
        painter.setFont(theme.font(_FONT_SCALE))
        for name, colour in zip(chart.parts, chart.colours, strict=False):
            if name:
                painter.fillRect(QRectF(x, y - 0.65 * em, 0.65 * em, 0.65 * em), QColor(colour))
                x = _draw_text(painter, x + em, y, name, theme.FOREGROUND) + 0.8 * em
        for index, (flight, values) in enumerate(zip(self._flights, self.values, strict=False)):
            if not self._inline:
                x, y = 0.0, y + self._line_height
            if len(self._flights) > 1:
                x = _draw_text(painter, x, y, "AB"[index], theme.FOREGROUND) + 0.5 * em
            slot_width = (self.width() - x) / max(len(signals) for signals in self._flights)
            for slot_index, (series, texts) in enumerate(zip(flight, values, strict=True)):
                start = x + slot_index * min(slot_width, 22 * em)
                self._draw_entry(painter, QRectF(start, y, slot_width, 0), series, texts, index > 0)

    def _draw_entry(
        self,
        painter: QPainter,
        slot: QRectF,
        series: Series,
        texts: list[str],
        is_second_flight: bool,
    ) -> None:
        """Draw one signal's line sample, label and values. Decimals are dropped until each fits."""
        em = theme.em()
        x, y = slot.x(), slot.y()
        signal = series.signal
        middle = round(y - 0.33 * em)
        if signal.style == "band" or (is_second_flight and signal.style == "solid"):
            painter.fillRect(
                QRectF(x, middle - 2, 1.3 * em, 4), QColor(theme.pale(theme.FOREGROUND, 0.3))
            )
        elif not self._inline:
            painter.setPen(
                theme.pen(theme.FAINT if is_second_flight else theme.FOREGROUND, signal.style)
            )
            painter.drawLine(QLineF(x, middle, x + 1.3 * em, middle))
        x = _draw_text(painter, x + (0 if self._inline else 1.6 * em), y, signal.label, theme.MUTED)
        column_width = min((slot.right() - x - 0.9 * em) / len(texts), 5 * em)
        metrics = painter.fontMetrics()
        for index, (text, colour) in enumerate(zip(texts, self._chart.colours, strict=False)):
            decimals = 0 if "e" in text else len(text.partition(".")[2])
            while decimals and metrics.horizontalAdvance(text) > column_width - 3:
                decimals -= 1
                text = f"{float(texts[index]):z.{decimals}f}"
            if (width := metrics.horizontalAdvance(text)) <= column_width:
                _draw_text(painter, x + (index + 1) * column_width - width, y, text, colour)


def _draw_text(painter: QPainter, x: float, y: float, text: str, colour: str) -> float:
    """Draw text, and return the x at which it ends."""
    painter.setPen(theme.pen(colour))
    painter.drawText(QPointF(x, y), text)
    return x + painter.fontMetrics().horizontalAdvance(text)
