"""Draws numpy arrays with a QPainter, quickly."""

from typing import cast

import pyqtgraph as pg
from PySide6.QtGui import QPainter, QPolygonF, QTransform

from rotorloop.geometry.vector import Floats


def polygon(x: Floats, y: Floats) -> QPolygonF:
    """Return a polygon of these points, filled in without a Python loop."""
    points = pg.functions.create_qpolygonf(len(x))
    if len(x):
        memory = pg.functions.ndarray_from_qpolygonf(points)
        memory[:, 0], memory[:, 1] = x, y
    return cast(QPolygonF, points)


def draw_thick(painter: QPainter, line: QPolygonF) -> None:
    """Draw a thick line as several shifted thin ones, which is far faster than a wide pen."""
    transform = painter.transform()
    for shift in ((1, 0), (0, 1), (-1, 0), (0, -1)):
        painter.setTransform(transform * QTransform.fromTranslate(*shift))
        painter.drawPolyline(line)
    painter.setTransform(transform)
    painter.drawPolyline(line)
