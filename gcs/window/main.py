"""The main window, which lays out the views and refreshes them at a steady rate."""

import time
from collections.abc import Sequence

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import QSplitter, QWidget

from rotorloop.gcs.data.recording import Recording
from rotorloop.gcs.data.timeline import Timeline
from rotorloop.gcs.live import LiveConnection
from rotorloop.gcs.window import theme
from rotorloop.gcs.window.commands.side_panel import SidePanel
from rotorloop.gcs.window.instruments import Instruments
from rotorloop.gcs.window.playback_bar import PlaybackBar
from rotorloop.gcs.window.plots.pages import Pages
from rotorloop.gcs.window.scene.view import Scene
from rotorloop.gcs.window.status_bar import StaleOverlay, StatusBar

_FRAME_PERIOD = 28  # ms
_TEXT_INTERVAL = 7  # frames between updates of text, which nobody can read faster


class Window(QWidget):
    """The ground station's window: a running flight if `live` is given, or else one or two logs."""

    refreshed = Signal()

    def __init__(self, recordings: Sequence[Recording], live: LiveConnection | None = None) -> None:
        super().__init__()
        self.recordings, self.live = recordings, live
        self.timeline = timeline = Timeline(live=live is not None)
        self.status_bar = StatusBar(recordings, live)
        self.playback_bar = PlaybackBar(timeline)
        self.scene = Scene(recordings, timeline)
        self.pages = Pages(recordings, timeline)
        self.instruments = Instruments(recordings[0], timeline)
        self.side_panel = SidePanel(recordings, live, timeline, lambda: self.pages.open("Step"))
        self._lay_out()
        self._frame_count = 0
        self._last_frame_time = time.monotonic()
        self._reviewing = False  # the flight has ended, or is a log
        self._timer = QTimer(self, interval=_FRAME_PERIOD, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self.refresh)
        self._timer.start()
        self.refresh()

    def _lay_out(self) -> None:
        left = theme.column(self.scene.controls, self.instruments)
        left.insertWidget(1, self.scene, 1)
        splitter = QSplitter()
        splitter.addWidget(theme.widget_with(left))
        splitter.addWidget(self.pages)
        splitter.setSizes([3700, 6300])
        views = theme.widget_with(theme.row(splitter))
        self.stale_overlay = StaleOverlay(views)
        layout = theme.column(self.status_bar, self.playback_bar)
        margin = theme.em() // 2
        layout.insertLayout(1, theme.row(views, self.side_panel), 1)
        layout.setContentsMargins(margin, 2, margin, margin)
        self.setLayout(layout)
        self.setWindowTitle("rotorloop ground station")
        self.setGeometry(self.screen().availableGeometry())
        self.setWindowState(Qt.WindowState.WindowMaximized)
        self.scene.setFocus()

    def refresh(self) -> None:
        """Read new data, advance the timeline, and refresh every view."""
        live, timeline = self.live, self.timeline
        now = time.monotonic()
        if live:
            live.poll()
        first = min(recording.start for recording in self.recordings)
        last = max(recording.end for recording in self.recordings)
        timeline.advance(first, last, now - self._last_frame_time)
        flying = bool(live and not live.ended)
        if not (flying or self._reviewing):
            self._reviewing = True
            if timeline.following or not live:
                timeline.show_all()
                timeline.seek(timeline.last)
        update_text = self._frame_count % _TEXT_INTERVAL == 0
        self._frame_count += 1
        self._last_frame_time = now
        if self.recordings[0].scenario and not self.isMinimized():
            self.scene.refresh()
            self.instruments.refresh()
        if not self.isMinimized():
            self.pages.refresh(update_text)
        if update_text or not timeline.following:
            self.playback_bar.refresh(flying)
        if update_text:
            self.status_bar.refresh(timeline.now)
            self.side_panel.refresh()
            self.stale_overlay.refresh(live.stale_for if live else 0.0)
        self.refreshed.emit()

    def closeEvent(self, _: QCloseEvent) -> None:
        self._timer.stop()
