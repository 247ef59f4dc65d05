"""The things in the 3D view: the ground, paths, a vehicle, the world's axes and the wind."""

import math
from typing import Any

import numpy as np
from PySide6.QtCore import QLineF, QPointF, Qt
from PySide6.QtGui import QColor, QPainter

from rotorloop.gcs import palette
from rotorloop.gcs.data.rotations import matrix
from rotorloop.gcs.window import theme
from rotorloop.gcs.window.plots.axes import round_step
from rotorloop.gcs.window.scene.camera import Camera
from rotorloop.gcs.window.strokes import draw_thick, polygon
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.vehicle import hub_positions

_HUBS = np.array(hub_positions(arm=1.0))
_TURN = np.linspace(0, 2 * math.pi, 21)
_DISC = np.column_stack([np.cos(_TURN), np.sin(_TURN), 0 * _TURN])
_CELLS = 7  # each way from the middle of the grid
_LEAST_ARM = 0.07  # of the view's shorter side


class Sketch:
    def __init__(self, painter: QPainter, camera: Camera) -> None:
        self._painter, self._camera = painter, camera

    def ground(self) -> float:
        """Returns the size of a cell, in metres."""
        camera = self._camera
        cell = round_step((camera.distance + 2 * abs(camera.target[2])) / 20)
        middle = np.round(camera.target / cell) * cell * (1, 1, 0)
        lines = np.zeros((2, 2 * _CELLS + 1, 2, 3))
        across = cell * np.arange(-_CELLS, _CELLS + 1)[:, None]
        lines[0, ..., 0] = lines[1, ..., 1] = across
        lines[0, ..., 1] = lines[1, ..., 0] = (-cell * _CELLS, cell * _CELLS)
        self._segments(lines.reshape(-1, 2, 3) + middle, "#d5dae1")
        for axis in (0, 1):
            self._segments(np.array([[(0, 0, 0), cell * np.eye(3)[axis]]]), palette.AXES[axis])
        return cell

    def path(self, points: Floats, colour: str, style: str = "solid", thick: bool = False) -> None:
        flat, seen = self._camera.project(points), self._camera.sees(points)
        self._painter.setPen(theme.pen(colour, style))
        edges = np.flatnonzero(np.diff(seen, prepend=False, append=False)).reshape(-1, 2)
        for start, end in edges.tolist():
            line = polygon(flat[start:end, 0], flat[start:end, 1])
            if thick:
                draw_thick(self._painter, line)
            else:
                self._painter.drawPolyline(line)

    def target(self, point: Floats) -> None:
        if self._camera.sees(point):
            x, y = self._camera.project(point).tolist()
            self._painter.setPen(theme.pen(palette.ORANGE, width=2))
            self._painter.drawLines([QLineF(x - 5, y, x + 5, y), QLineF(x, y - 5, x, y + 5)])

    def vehicle(self, truth: Any, scenario: dict[str, Any], second: bool) -> float:
        """Returns how much it is enlarged, so that a small one can still be seen."""
        painter, camera, position = self._painter, self._camera, truth["position"]
        if not camera.sees(position):
            return 1.0
        vehicle, turned = scenario["plant"]["vehicle"], matrix(truth["attitude"]).T
        arm = max(vehicle["arm"], _LEAST_ARM * min(camera.size) / camera.scale)
        disc = arm * min(vehicle["rotor"]["radius"] / vehicle["arm"], 0.65) * _DISC
        hubs = position + arm * _HUBS @ turned
        self._segments(np.array([[position, position * (1, 1, 0)]]), theme.FAINT, "dotted")
        # An arrow as long as the arm is a rotor's share of the weight.
        share = vehicle["rotor"]["thrust_coefficient"] * truth["rotors"] ** 2
        share = np.minimum(4 * share / (9.81 * vehicle["mass"]), 4.0)
        tips = camera.project(hubs + arm * share[:, None] * turned[2]).tolist()
        discs = camera.project(hubs[:, None] + disc @ turned)
        centre, flat = camera.project(position).tolist(), camera.project(hubs).tolist()
        tint = (lambda colour: theme.pale(colour, 0.4)) if second else str
        painter.setPen(theme.pen(tint(theme.INK), width=max(2.0, arm * camera.scale / 22)))
        painter.drawLines([QLineF(*flat[0], *flat[1]), QLineF(*flat[2], *flat[3])])
        for rotor in np.argsort(-camera.depth(hubs)).tolist():
            shade = QColor(colour := tint(palette.OTHERS[rotor]))
            shade.setAlpha(90)
            painter.setPen(theme.pen(colour))
            painter.setBrush(shade)
            painter.drawConvexPolygon(polygon(*discs[rotor].T))
            self._arrow(flat[rotor], tips[rotor], colour)
        nose = camera.project(position + 1.1 * arm * turned[0]).tolist()
        self._arrow(centre, nose, tint(palette.AXES[0]))
        return float(arm / vehicle["arm"])

    def compass(self, x: float, y: float) -> None:
        reach = 2.0 * theme.em()
        for name, colour, (right, down) in zip(
            "xyz", palette.AXES, self._camera.axes[:2].T, strict=True
        ):
            self._arrow((x, y), (x + reach * right, y + reach * down), colour)
            width = self._painter.fontMetrics().horizontalAdvance(name)
            place = x + 1.2 * reach * right + (right - 1) * width / 2
            self._painter.drawText(QPointF(place, y + 1.3 * reach * down + 4), name)

    def wind(self, velocity: Floats, x: float, y: float) -> None:
        """An arrow about the point, with the speed under it."""
        speed, em = float(np.linalg.norm(velocity)), theme.em()
        if speed >= 0.05:
            right, down = self._camera.axes[:2] @ velocity * (2.2 * em / (speed + 2))
            self._arrow((x - right, y - down), (x + right, y + down), palette.BLUE)
        words = f"wind {speed:.1f} m/s" if speed >= 0.05 else "no wind"
        width = self._painter.fontMetrics().horizontalAdvance(words)
        self._painter.setPen(theme.pen(theme.MUTED))
        self._painter.drawText(QPointF(x - width / 2, y + 2.4 * em), words)

    def _segments(self, segments: Floats, colour: str, style: str = "solid") -> None:
        self._painter.setPen(theme.pen(colour, style))
        if ends := self._camera.project_segments(segments).tolist():
            self._painter.drawLines([QLineF(*pair) for pair in ends])

    def _arrow(self, tail: Any, tip: Any, colour: str) -> None:
        painter, shaft = self._painter, QLineF(*tip, *tail)
        painter.setPen(theme.pen(colour))
        painter.drawLine(shaft)
        if shaft.length() > 5:
            barbs = [
                QLineF.fromPolar(min(8, shaft.length() / 2), shaft.angle() + turn).p2() + shaft.p1()
                for turn in (-22, 22)
            ]
            painter.setBrush(QColor(colour))
            painter.drawConvexPolygon([shaft.p1(), *barbs])
        painter.setBrush(Qt.BrushStyle.NoBrush)
