"""A plot's axis, which is cheap enough to scroll at 30 Hz."""

import math
from typing import Any, Literal

import pyqtgraph as pg
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QPainter

from rotorloop.gcs.window import theme


def round_step(rough: float) -> float:
    """Round up to the next of 1, 2, 5, 10, 20 and so on."""
    decade = 10.0 ** math.floor(math.log10(rough))
    return next(decade * factor for factor in (1, 2, 5, 10, 20) if decade * factor >= rough)


def _tick_label(value: float) -> str:
    return f"{value:.6g}".replace("e+0", "e").replace("e-0", "e-").replace("e+", "e")


class PlotAxis(pg.GraphicsWidget):  # type: ignore[misc]
    """An axis with ticks at round numbers, and a title."""

    def __init__(self, side: Literal["left", "bottom"], title: str) -> None:
        super().__init__()
        self._vertical = side == "left"
        self._title = title
        self._tick_labels: list[tuple[float, str]] = []  # (fraction of the length, label)
        if self._vertical:
            self.setFixedWidth(5.2 * theme.em())
            self.setCacheMode(self.CacheMode.DeviceCoordinateCache)
        else:
            self.setFixedHeight(2.9 * theme.em())

    def set_title(self, title: str) -> None:
        if title != self._title:
            self._title = title
            self.update()

    def set_range(self, low: float, high: float, log: bool = False) -> list[float]:
        """Set the range, and return the ticks. On a log axis both are exponents of ten."""
        spacing = (1.5 if self._vertical else 5.5) * theme.em()
        length = self.height() if self._vertical else self.width()
        max_ticks = min(length / spacing, 8 if self._vertical else 12)
        step = round_step(max((high - low) / max(max_ticks, 4), 1.0 if log else 0.0))
        ticks = [step * i for i in range(math.ceil(low / step), math.floor(high / step) + 1)]
        labels = [_tick_label(10**t if log else t) for t in ticks]
        tick_labels = [
            ((t - low) / (high - low), label) for t, label in zip(ticks, labels, strict=True)
        ]
        if tick_labels != self._tick_labels:
            self._tick_labels = tick_labels
            self.update()
        return ticks

    def boundingRect(self) -> QRectF:
        """Return the widget's rectangle, with room for the first and last labels to overhang."""
        em = theme.em()
        margins = (0, -em / 2, 0, em / 2) if self._vertical else (-2 * em, 0, em, 0)
        return QRectF(self.rect()).adjusted(*margins)

    def paint(self, painter: QPainter, *_: Any) -> None:
        em = theme.em()
        width, height = self.width(), self.height()
        painter.setFont(theme.font(0.9))
        metrics = painter.fontMetrics()
        painter.setPen(theme.pen(theme.FAINT))
        edge = QLineF(width - 1, 0, width - 1, height) if self._vertical else QLineF(0, 0, width, 0)
        painter.drawLine(edge)
        painter.setPen(theme.pen(theme.MUTED))
        for fraction, label in self._tick_labels:
            text_width = metrics.horizontalAdvance(label)
            if self._vertical:
                position = QPointF(width - text_width - 5, (1 - fraction) * height + 0.33 * em)
            else:
                x = min(fraction * width - text_width / 2, width + em - text_width)
                position = QPointF(x, 1.2 * em)
            painter.drawText(position, label)
        if self._vertical:
            painter.rotate(-90)
            box = QRectF(-height, 0, height, 1.2 * em)
        else:
            box = QRectF(0, 1.4 * em, width, 1.3 * em)
        painter.drawText(box, Qt.AlignmentFlag.AlignCenter, self._title)
