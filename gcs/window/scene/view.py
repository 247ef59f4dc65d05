"""The 3D view."""

from collections.abc import Sequence

import numpy as np
from PySide6.QtCore import QLineF, QPointF, Qt
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QWheelEvent
from PySide6.QtWidgets import QCheckBox, QWidget

from rotorloop.bus.log.layout import rotor_layout
from rotorloop.gcs import palette
from rotorloop.gcs.data.charts import Signal
from rotorloop.gcs.data.recording import Recording
from rotorloop.gcs.data.series import Series
from rotorloop.gcs.data.timeline import Timeline
from rotorloop.gcs.window import theme
from rotorloop.gcs.window.scene.camera import Camera
from rotorloop.gcs.window.scene.painter import ScenePainter
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.load import true_world

_TRAIL = 30.0  # s of path, or more if the plots show more
_MAX_POINTS = 4000
_FLOWN, _REFERENCE = Signal("", ("truth.position",)), Signal("", ("truth.reference",))


class Scene(QWidget):
    """The 3D view of one or two flights: each vehicle with its flown and reference paths."""

    def __init__(self, recordings: Sequence[Recording], timeline: Timeline) -> None:
        super().__init__()
        self.camera = Camera()
        self._recordings, self._timeline = recordings, timeline
        self._series = [
            (Series(recording, _FLOWN), Series(recording, _REFERENCE)) for recording in recordings
        ]
        self._paths: list[tuple[Floats, Floats]] = []
        self._auto_fit = True  # the camera keeps the whole path in view
        self._last_mouse_position = QPointF()
        self._drawn_state: object = None
        self.follow_box = QCheckBox("Follow")
        self.follow_box.setToolTip("Keep the vehicle in the middle")
        self.follow_box.toggled.connect(self._on_follow_toggled)
        self.fit_button = theme.button("Fit", "Show the whole path", self._fit)
        self.controls = theme.row(
            theme.PlainLabel("Drag to orbit, scroll to zoom", theme.MUTED),
            None,
            self.follow_box,
            self.fit_button,
        )
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setMinimumSize(24 * theme.em(), 15 * theme.em())

    def refresh(self) -> None:
        timeline = self._timeline
        state = (timeline.now, timeline.left, timeline.span, timeline.last, self.size())
        if state == self._drawn_state:
            return
        self._drawn_state = state
        self.camera.size = (self.width(), self.height())
        start = min(timeline.left, timeline.now - _TRAIL)
        self._paths = [
            (
                _sample(flown, start, timeline.now),
                _sample(reference, start, max(timeline.right, timeline.now)),
            )
            for flown, reference in self._series
        ]
        flown = self._paths[0][0]
        if len(flown) and self.follow_box.isChecked():
            self.camera.target = flown[-1]
        elif len(flown) and self._auto_fit:
            points = np.concatenate([path for pair in self._paths for path in pair])
            scenario = self._recordings[0].scenario
            if true_world(scenario)["ground"]:
                points = np.concatenate([points, points[::10] * (1, 1, 0)])
            margin = max(2 * rotor_layout(scenario).reach, 0.4)
            self.camera.fit_to(points, margin, 0.1 if timeline.following else 1.0)
        self.update()

    def _fit(self) -> None:
        self.follow_box.setChecked(False)
        self._auto_fit = True
        self._drawn_state = None

    def _on_follow_toggled(self, following: bool) -> None:
        self._drawn_state = None
        if following and (scenario := self._recordings[0].scenario):
            self.camera.distance = min(self.camera.distance, 14 * rotor_layout(scenario).reach)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._last_mouse_position = event.position()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        moved = event.position() - self._last_mouse_position
        self._last_mouse_position = event.position()
        if event.buttons() == Qt.MouseButton.LeftButton:
            self.camera.orbit(-0.008 * moved.x(), 0.008 * moved.y())
        else:
            self.follow_box.setChecked(False)
            self._auto_fit = False
            self.camera.pan(moved.x(), moved.y())
        self.update()

    def wheelEvent(self, event: QWheelEvent) -> None:
        self._auto_fit = False
        self.camera.zoom(0.9985 ** event.angleDelta().y())
        self.update()

    def paintEvent(self, _: QPaintEvent) -> None:
        em = theme.em()
        self.camera.size = (self.width(), self.height())
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(theme.BACKGROUND))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setFont(theme.font(0.9))
            scene_painter = ScenePainter(painter, self.camera)
            caption = f"grid {scene_painter.draw_ground():g} m"
            for index, (flown, reference) in reversed(list(enumerate(self._paths))):
                scene_painter.draw_path(
                    flown,
                    theme.pale(theme.FOREGROUND, 0.25) if index else theme.FOREGROUND,
                    thick=index > 0,
                )
                scene_painter.draw_path(reference, palette.ORANGE, "dashed")
            for index, recording in reversed(list(enumerate(self._recordings))):
                truth = recording.row_at("truth", self._timeline.now)
                if truth is None or not recording.scenario or not _drawable(truth):
                    continue
                scene_painter.draw_target(truth["reference"])
                enlargement = scene_painter.draw_vehicle(
                    truth, recording.scenario, is_second_flight=index > 0
                )
                if index == 0:
                    if enlargement >= 1.05:
                        caption += f", vehicle enlarged {enlargement:.1f} times"
                    scene_painter.draw_wind(
                        truth["wind"], self.width() - 4.5 * em, self.height() - 3.2 * em
                    )
            scene_painter.draw_axes(3.5 * em, self.height() - 3.2 * em)
            self._draw_legend(painter, caption)

    def _draw_legend(self, painter: QPainter, caption: str) -> None:
        em = theme.em()
        x, y = 0.7 * em, round(1.0 * em) + 0.5
        entries = [("flown", theme.pen(theme.FOREGROUND))]
        if len(self._recordings) > 1:
            entries = [
                ("A", entries[0][1]),
                ("B", theme.pen(theme.pale(theme.FOREGROUND, 0.25), width=3)),
            ]
        for name, pen in [*entries, ("reference", theme.pen(palette.ORANGE, "dashed"))]:
            painter.setPen(pen)
            painter.drawLine(QLineF(x, y, x + 1.4 * em, y))
            painter.setPen(theme.pen(theme.MUTED))
            painter.drawText(QPointF(x + 1.7 * em, y + 0.3 * em), name)
            x += 2.7 * em + painter.fontMetrics().horizontalAdvance(name)
        painter.drawText(QPointF(0.7 * em, y + 1.6 * em), caption)


def _sample(series: Series, start: float, end: float) -> Floats:
    """Return a path as rows of x, y and z, at times that stay the same from frame to frame."""
    t = series.update().t
    if not len(t):
        return np.empty((0, 3))
    start, step = max(start, t[0]), max(0.05, (end - start) / _MAX_POINTS)
    times = np.append(step * np.arange(start // step, end // step + 1), end)
    return series.y[:, np.minimum(t.searchsorted(times), len(t) - 1)].T


def _drawable(truth: np.void) -> bool:
    """True unless the state has diverged, or is not finite."""
    names = ("position", "attitude", "reference", "rotors", "wind")
    return bool((np.abs(np.concatenate([truth[name] for name in names])) < 1e9).all())
