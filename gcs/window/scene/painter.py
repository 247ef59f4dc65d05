"""Draws the objects in the 3D view: the ground, paths, a vehicle, the world's axes and the wind."""

import math
from typing import Any

import numpy as np
from PySide6.QtCore import QLineF, QPointF, Qt
from PySide6.QtGui import QColor, QPainter

from rotorloop.bus.log.layout import rotor_layout
from rotorloop.gcs import palette
from rotorloop.gcs.data.rotations import rotation_matrix
from rotorloop.gcs.window import theme
from rotorloop.gcs.window.plots.axes import round_step
from rotorloop.gcs.window.scene.camera import Camera
from rotorloop.gcs.window.strokes import draw_thick, polygon
from rotorloop.geometry.masks import runs
from rotorloop.geometry.vector import Floats

_DISC_ANGLES = np.linspace(0, 2 * math.pi, 21)
_DISC = np.column_stack([np.cos(_DISC_ANGLES), np.sin(_DISC_ANGLES)])
_MAX_DISC = 0.65  # of the arm; the discs of an X frame touch at 0.71
_CELLS = 7  # each way from the middle of the grid
_MIN_ARM = 0.07  # of the view's shorter side; a vehicle that would look smaller is enlarged
_MIN_WIND = 0.05  # m/s; less is shown as no wind


class ScenePainter:
    """Draws objects of the 3D view with a painter, as a camera sees them."""

    def __init__(self, painter: QPainter, camera: Camera) -> None:
        self._painter, self._camera = painter, camera

    def draw_ground(self) -> float:
        """Draw the ground's grid, and return the size of a cell in metres."""
        camera = self._camera
        cell = round_step((camera.distance + 2 * abs(camera.target[2])) / 20)
        middle = np.round(camera.target / cell) * cell * (1, 1, 0)
        lines = np.zeros((2, 2 * _CELLS + 1, 2, 3))
        across = cell * np.arange(-_CELLS, _CELLS + 1)[:, None]
        lines[0, ..., 0] = lines[1, ..., 1] = across
        lines[0, ..., 1] = lines[1, ..., 0] = (-cell * _CELLS, cell * _CELLS)
        self._draw_segments(lines.reshape(-1, 2, 3) + middle, "#d5dae1")
        for axis in (0, 1):
            self._draw_segments(np.array([[(0, 0, 0), cell * np.eye(3)[axis]]]), palette.AXES[axis])
        return cell

    def draw_path(
        self, points: Floats, colour: str, style: str = "solid", thick: bool = False
    ) -> None:
        pixels = self._camera.project(points)
        visible = self._camera.is_in_front(points)
        self._painter.setPen(theme.pen(colour, style))
        for run in runs(visible):
            line = polygon(pixels[run, 0], pixels[run, 1])
            if thick:
                draw_thick(self._painter, line)
            else:
                self._painter.drawPolyline(line)

    def draw_target(self, point: Floats) -> None:
        """Draw a cross at the reference position."""
        if self._camera.is_in_front(point):
            x, y = self._camera.project(point).tolist()
            self._painter.setPen(theme.pen(palette.ORANGE, width=2))
            self._painter.drawLines([QLineF(x - 5, y, x + 5, y), QLineF(x, y - 5, x, y + 5)])

    def draw_vehicle(self, truth: Any, scenario: dict[str, Any], is_second_flight: bool) -> float:
        """Draw a vehicle, and return the factor by which it was enlarged to stay visible."""
        painter, camera = self._painter, self._camera
        position = truth["position"]
        if not camera.is_in_front(position):
            return 1.0
        vehicle, layout = scenario["plant"]["vehicle"], rotor_layout(scenario)
        body_axes = rotation_matrix(truth["attitude"]).T
        arm = max(layout.reach, _MIN_ARM * min(camera.size) / camera.scale)
        enlargement = arm / layout.reach
        hubs = position + enlargement * layout.hubs @ body_axes
        rims = min(enlargement * layout.radius, _MAX_DISC * arm) * _DISC @ _planes(layout.axes)
        self._draw_segments(np.array([[position, position * (1, 1, 0)]]), theme.FAINT, "dotted")
        # A rotor's arrow is as long as the longest arm when it carries a quarter of the weight.
        thrust = vehicle["rotor"]["thrust_coefficient"] * truth["rotors"] ** 2
        relative_thrust = np.minimum(4 * thrust / (9.81 * vehicle["mass"]), 4.0)
        tips = camera.project(
            hubs + arm * relative_thrust[:, None] * layout.axes @ body_axes
        ).tolist()
        discs = camera.project(hubs[:, None] + rims @ body_axes)
        centre = camera.project(position).tolist()
        middle = camera.project(position + enlargement * layout.middle @ body_axes).tolist()
        pixels = camera.project(hubs).tolist()

        def tint(colour: str) -> str:
            return theme.pale(colour, 0.4) if is_second_flight else colour

        width = max(2.0, arm * camera.scale / 22)
        painter.setPen(theme.pen(tint(theme.FOREGROUND), width=width))
        painter.drawLines([QLineF(*middle, *pixel) for pixel in pixels])
        for rotor in np.argsort(-camera.depth(hubs)).tolist():
            colour = tint(palette.OTHERS[rotor])
            shade = QColor(colour)
            shade.setAlpha(90)
            painter.setPen(theme.pen(colour))
            painter.setBrush(shade)
            painter.drawConvexPolygon(polygon(*discs[rotor].T))
            self._draw_arrow(pixels[rotor], tips[rotor], colour)
        nose = camera.project(position + 1.1 * arm * body_axes[0]).tolist()
        self._draw_arrow(centre, nose, tint(palette.AXES[0]))
        painter.setBrush(QColor(tint(palette.AXES[0])))
        painter.drawEllipse(QPointF(*centre), width, width)  # the centre of mass
        painter.setBrush(Qt.BrushStyle.NoBrush)
        return float(enlargement)

    def draw_axes(self, x: float, y: float) -> None:
        """Draw the world's axes at a point on the screen."""
        length = 2.0 * theme.em()
        for name, colour, (right, down) in zip(
            "xyz", palette.AXES, self._camera.axes[:2].T, strict=True
        ):
            self._draw_arrow((x, y), (x + length * right, y + length * down), colour)
            width = self._painter.fontMetrics().horizontalAdvance(name)
            text_x = x + 1.2 * length * right + (right - 1) * width / 2
            self._painter.drawText(QPointF(text_x, y + 1.3 * length * down + 4), name)

    def draw_wind(self, velocity: Floats, x: float, y: float) -> None:
        """Draw the wind as an arrow centred on a point on the screen, with its speed below."""
        speed = float(np.linalg.norm(velocity))
        em = theme.em()
        if speed >= _MIN_WIND:
            right, down = self._camera.axes[:2] @ velocity * (2.2 * em / (speed + 2))
            self._draw_arrow((x - right, y - down), (x + right, y + down), palette.BLUE)
        text = f"wind {speed:.1f} m/s" if speed >= _MIN_WIND else "no wind"
        width = self._painter.fontMetrics().horizontalAdvance(text)
        self._painter.setPen(theme.pen(theme.MUTED))
        self._painter.drawText(QPointF(x - width / 2, y + 2.4 * em), text)

    def _draw_segments(self, segments: Floats, colour: str, style: str = "solid") -> None:
        self._painter.setPen(theme.pen(colour, style))
        if ends := self._camera.project_segments(segments).tolist():
            self._painter.drawLines([QLineF(*pair) for pair in ends])

    def _draw_arrow(self, tail: Any, tip: Any, colour: str) -> None:
        painter = self._painter
        shaft = QLineF(*tip, *tail)
        painter.setPen(theme.pen(colour))
        painter.drawLine(shaft)
        if shaft.length() > 5:
            barbs = [
                QLineF.fromPolar(min(8, shaft.length() / 2), shaft.angle() + angle).p2()
                + shaft.p1()
                for angle in (-22, 22)
            ]
            painter.setBrush(QColor(colour))
            painter.drawConvexPolygon([shaft.p1(), *barbs])
        painter.setBrush(Qt.BrushStyle.NoBrush)


def _planes(axes: Floats) -> Floats:
    """Return two unit vectors at right angles to each rotor's axis, and to each other."""
    x, y, z = axes.T
    a, b = x / (1 + z), y / (1 + z)
    return np.array([[1 - a * x, -a * y, -x], [-b * x, 1 - b * y, -y]]).transpose(2, 0, 1)
