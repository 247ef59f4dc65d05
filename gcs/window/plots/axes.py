"""A plot's axis: round ticks and a unit. It is cheap enough to scroll at 30 Hz."""

import math
from typing import Any, Literal

import pyqtgraph as pg
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QPainter

from rotorloop.gcs.window import theme


def round_step(rough: float) -> float:
    """The next of 1, 2, 5, 10, 20 and so on."""
    decade = 10.0 ** math.floor(math.log10(rough))
    return next(decade * factor for factor in (1, 2, 5, 10, 20) if decade * factor >= rough)


def _word(value: float) -> str:
    return f"{value:.6g}".replace("e+0", "e").replace("e-0", "e-").replace("e+", "e")


class PlotAxis(pg.GraphicsWidget):  # type: ignore[misc]
    def __init__(self, side: Literal["left", "bottom"], name: str) -> None:
        super().__init__()
        self._upright, self._name = side == "left", name
        self._marks: list[tuple[float, str]] = []  # a share of the length, and its text
        if self._upright:
            self.setFixedWidth(5.2 * theme.em())
            self.setCacheMode(self.CacheMode.DeviceCoordinateCache)
        else:
            self.setFixedHeight(2.9 * theme.em())

    def name(self, name: str) -> None:
        if name != self._name:
            self._name = name
            self.update()

    def cover(self, low: float, high: float, log: bool = False) -> list[float]:
        """Returns the ticks. A log axis is given, and returns, powers of ten."""
        pitch = (1.5 if self._upright else 5.5) * theme.em()
        most = min(
            (self.height() if self._upright else self.width()) / pitch, 12 - 4 * self._upright
        )
        step = round_step(max((high - low) / max(most, 4), float(log)))
        ticks = [step * i for i in range(math.ceil(low / step), math.floor(high / step) + 1)]
        words = [_word(10**t if log else t) for t in ticks]
        marks = [((t - low) / (high - low), word) for t, word in zip(ticks, words, strict=True)]
        if marks != self._marks:
            self._marks = marks
            self.update()
        return ticks

    def boundingRect(self) -> QRectF:
        """The first and last numbers overhang."""
        em = theme.em()
        margins = (0, -em / 2, 0, em / 2) if self._upright else (-2 * em, 0, em, 0)
        return QRectF(self.rect()).adjusted(*margins)

    def paint(self, painter: QPainter, *_: Any) -> None:
        em, width, height = theme.em(), self.width(), self.height()
        painter.setFont(theme.font(0.9))
        metrics = painter.fontMetrics()
        painter.setPen(theme.pen(theme.FAINT))
        edge = QLineF(width - 1, 0, width - 1, height) if self._upright else QLineF(0, 0, width, 0)
        painter.drawLine(edge)
        painter.setPen(theme.pen(theme.MUTED))
        for share, word in self._marks:
            size = metrics.horizontalAdvance(word)
            if self._upright:
                place = QPointF(width - size - 5, (1 - share) * height + 0.33 * em)
            else:
                place = QPointF(min(share * width - size / 2, width + em - size), 1.2 * em)
            painter.drawText(place, word)
        if self._upright:
            painter.rotate(-90)
        box = (
            QRectF(-height, 0, height, 1.2 * em)
            if self._upright
            else QRectF(0, 1.4 * em, width, 1.3 * em)
        )
        painter.drawText(box, Qt.AlignmentFlag.AlignCenter, self._name)
