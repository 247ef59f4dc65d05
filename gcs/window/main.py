"""The window: lays out the views, and draws a frame at a steady rate."""

import time
from collections.abc import Sequence

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import QSplitter, QWidget

from rotorloop.gcs.data.recording import Recording
from rotorloop.gcs.data.timeline import Timeline
from rotorloop.gcs.live import Live
from rotorloop.gcs.window import theme
from rotorloop.gcs.window.commands.side_panel import SidePanel
from rotorloop.gcs.window.instruments import Instruments
from rotorloop.gcs.window.playback_bar import PlaybackBar
from rotorloop.gcs.window.plots.pages import Pages
from rotorloop.gcs.window.scene.view import Scene
from rotorloop.gcs.window.status_bar import StatusBar, Veil

_PERIOD = 28  # ms
_SLOW = 7  # frames between updates of text, which nobody reads faster


class Window(QWidget):
    """One running flight with `live`, or else one or two logs."""

    framed = Signal()

    def __init__(self, recordings: Sequence[Recording], live: Live | None = None) -> None:
        super().__init__()
        self.recordings, self.live = recordings, live
        self.timeline = timeline = Timeline(live=live is not None)
        self.status, self.transport = StatusBar(recordings, live), PlaybackBar(timeline)
        self.scene, self.pages = Scene(recordings, timeline), Pages(recordings, timeline)
        self.instruments = Instruments(recordings[0], timeline)
        self.side_panel = SidePanel(recordings, live, timeline, lambda: self.pages.open("Step"))
        self._lay_out()
        self._frames, self._last, self._reviewing = 0, time.monotonic(), False
        self._timer = QTimer(self, interval=_PERIOD, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self.frame)
        self._timer.start()
        self.frame()

    def _lay_out(self) -> None:
        left = theme.column(self.scene.controls, self.instruments)
        left.insertWidget(1, self.scene, 1)
        splitter = QSplitter()
        splitter.addWidget(theme.holding(left))
        splitter.addWidget(self.pages)
        splitter.setSizes([3700, 6300])
        views = theme.holding(theme.row(splitter))
        self.veil = Veil(views)
        layout, margin = theme.column(self.status, self.transport), theme.em() // 2
        layout.insertLayout(1, theme.row(views, self.side_panel), 1)
        layout.setContentsMargins(margin, 2, margin, margin)
        self.setLayout(layout)
        self.setWindowTitle("rotorloop ground station")
        self.setGeometry(self.screen().availableGeometry())
        self.setWindowState(Qt.WindowState.WindowMaximized)
        self.scene.setFocus()

    def frame(self) -> None:
        live, timeline, now = self.live, self.timeline, time.monotonic()
        if live:
            live.poll()
        first = min(recording.start for recording in self.recordings)
        timeline.advance(first, max(one.end for one in self.recordings), now - self._last)
        flying = bool(live and not live.over)
        if not (flying or self._reviewing):
            self._reviewing = True
            if timeline.following or not live:
                timeline.show_all()
                timeline.seek(timeline.last)
        slow, self._frames, self._last = self._frames % _SLOW == 0, self._frames + 1, now
        if self.recordings[0].scenario and not self.isMinimized():
            self.scene.refresh()
            self.instruments.refresh()
        if not self.isMinimized():
            self.pages.refresh(slow)
        if slow or not timeline.following:
            self.transport.refresh(flying)
        if slow:
            self.status.refresh(timeline.now)
            self.side_panel.refresh()
            self.veil.refresh(live.stale_for if live else 0.0)
        self.framed.emit()

    def closeEvent(self, _: QCloseEvent) -> None:
        self._timer.stop()
