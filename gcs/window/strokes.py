"""Draws numpy arrays with a QPainter, quickly."""

from typing import cast

import pyqtgraph as pg
from PySide6.QtCore import QPointF
from PySide6.QtGui import QPainter, QPolygonF, QTransform

from rotorloop.geometry.vector import Floats


def polygon(x: Floats, y: Floats) -> QPolygonF:
    points = pg.functions.create_qpolygonf(len(x))
    if len(x):
        memory = pg.functions.ndarray_from_qpolygonf(points)
        memory[:, 0], memory[:, 1] = x, y
    return cast(QPolygonF, points)


def draw_thick(painter: QPainter, line: QPolygonF, reach: float = 1.0) -> None:
    """With a thin pen, several times over: that is far cheaper than with a wide one."""
    placed = painter.transform()
    for shift in (QPointF(reach, 0), QPointF(0, reach), QPointF(-reach, 0), QPointF(0, -reach)):
        painter.setTransform(placed * QTransform.fromTranslate(shift.x(), shift.y()))
        painter.drawPolyline(line)
    painter.setTransform(placed)
    painter.drawPolyline(line)
