"""The 3D view."""

from collections.abc import Sequence

import numpy as np
from PySide6.QtCore import QLineF, QPointF, Qt
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QWheelEvent
from PySide6.QtWidgets import QCheckBox, QWidget

from rotorloop.gcs import palette
from rotorloop.gcs.data.charts import Signal
from rotorloop.gcs.data.recording import Recording
from rotorloop.gcs.data.series import Series
from rotorloop.gcs.data.timeline import Timeline
from rotorloop.gcs.window import theme
from rotorloop.gcs.window.scene.camera import Camera
from rotorloop.gcs.window.scene.sketch import Sketch
from rotorloop.geometry.vector import Floats

_TRAIL = 30.0  # s of path, or more if the plots show more
_MOST_POINTS = 4000
_FLOWN, _WANTED = Signal("", ("truth.position",)), Signal("", ("truth.reference",))


class Scene(QWidget):
    def __init__(self, recordings: Sequence[Recording], timeline: Timeline) -> None:
        super().__init__()
        self.camera = Camera()
        self._recordings, self._timeline = recordings, timeline
        self._series = [(Series(one, _FLOWN), Series(one, _WANTED)) for one in recordings]
        self._paths: list[tuple[Floats, Floats]] = []
        self._fitting, self._grabbed = True, QPointF()
        self._drawn: object = None
        self.follow = QCheckBox("Follow")
        self.follow.setToolTip("Keep the vehicle in the middle")
        self.follow.toggled.connect(self._start_following)
        self.fit = theme.button("Fit", "Show the whole path", self._fit)
        self.controls = theme.row(
            theme.Text("Drag to orbit, scroll to zoom", theme.MUTED), None, self.follow, self.fit
        )
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setMinimumSize(24 * theme.em(), 15 * theme.em())

    def refresh(self) -> None:
        time = self._timeline
        if (state := (time.now, time.left, time.span, time.last, self.size())) == self._drawn:
            return
        self._drawn, self.camera.size = state, (self.width(), self.height())
        start = min(time.left, time.now - _TRAIL)
        self._paths = [
            (_sample(flown, start, time.now), _sample(wanted, start, max(time.right, time.now)))
            for flown, wanted in self._series
        ]
        if len(flown := self._paths[0][0]) and self.follow.isChecked():
            self.camera.target = flown[-1]
        elif len(flown) and self._fitting:
            points = np.concatenate([path for pair in self._paths for path in pair])
            scenario = self._recordings[0].scenario
            if scenario["world"]["ground"]:
                points = np.concatenate([points, points[::10] * (1, 1, 0)])
            margin = max(2 * scenario["vehicle"]["arm"], 0.4)
            self.camera.frame(points, margin, 0.1 if time.following else 1.0)
        self.update()

    def _fit(self) -> None:
        self.follow.setChecked(False)
        self._fitting, self._drawn = True, None

    def _start_following(self, following: bool) -> None:
        self._drawn = None
        if following and (scenario := self._recordings[0].scenario):
            self.camera.distance = min(self.camera.distance, 14 * scenario["vehicle"]["arm"])

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._grabbed = event.position()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        moved, self._grabbed = event.position() - self._grabbed, event.position()
        if event.buttons() == Qt.MouseButton.LeftButton:
            self.camera.orbit(-0.008 * moved.x(), 0.008 * moved.y())
        else:
            self.follow.setChecked(False)
            self._fitting = False
            self.camera.slide(moved.x(), moved.y())
        self.update()

    def wheelEvent(self, event: QWheelEvent) -> None:
        self._fitting = False
        self.camera.zoom(0.9985 ** event.angleDelta().y())
        self.update()

    def paintEvent(self, _: QPaintEvent) -> None:
        em, self.camera.size = theme.em(), (self.width(), self.height())
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(theme.PAPER))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setFont(theme.font(0.9))
            sketch = Sketch(painter, self.camera)
            words = f"grid {sketch.ground():g} m"
            for index, (flown, wanted) in reversed(list(enumerate(self._paths))):
                sketch.path(
                    flown, theme.pale(theme.INK, 0.25) if index else theme.INK, thick=index > 0
                )
                sketch.path(wanted, palette.ORANGE, "dashed")
            for index, recording in reversed(list(enumerate(self._recordings))):
                truth = recording.row_at("truth", self._timeline.now)
                if truth is None or not recording.scenario or not _drawable(truth):
                    continue
                sketch.target(truth["reference"])
                enlarged = sketch.vehicle(truth, recording.scenario, second=index > 0)
                if index == 0:
                    words += f", vehicle enlarged {enlarged:.1f} times" * (enlarged >= 1.05)
                    sketch.wind(truth["wind"], self.width() - 4.5 * em, self.height() - 3.2 * em)
            sketch.compass(3.5 * em, self.height() - 3.2 * em)
            self._explain(painter, words)

    def _explain(self, painter: QPainter, words: str) -> None:
        em = theme.em()
        x, y = 0.7 * em, round(1.0 * em) + 0.5
        entries = [("flown", theme.pen(theme.INK))]
        if len(self._recordings) > 1:
            entries = [("A", entries[0][1]), ("B", theme.pen(theme.pale(theme.INK, 0.25), width=3))]
        for name, pen in [*entries, ("reference", theme.pen(palette.ORANGE, "dashed"))]:
            painter.setPen(pen)
            painter.drawLine(QLineF(x, y, x + 1.4 * em, y))
            painter.setPen(theme.pen(theme.MUTED))
            painter.drawText(QPointF(x + 1.7 * em, y + 0.3 * em), name)
            x += 2.7 * em + painter.fontMetrics().horizontalAdvance(name)
        painter.drawText(QPointF(0.7 * em, y + 1.6 * em), words)


def _sample(series: Series, start: float, end: float) -> Floats:
    """As rows of x, y and z, at times that stay the same from frame to frame."""
    t = series.update().t
    if not len(t):
        return np.empty((0, 3))
    start, step = max(start, t[0]), max(0.05, (end - start) / _MOST_POINTS)
    times = np.append(step * np.arange(start // step, end // step + 1), end)
    return series.y[:, np.minimum(t.searchsorted(times), len(t) - 1)].T


def _drawable(truth: np.void) -> bool:
    names = ("position", "attitude", "reference", "rotors", "wind")
    return bool((np.abs(np.concatenate([truth[name] for name in names])) < 1e9).all())
