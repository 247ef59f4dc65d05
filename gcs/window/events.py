"""The list of what has happened, and the summary of a flight that is over."""

from collections.abc import Sequence

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QHeaderView, QListWidget, QListWidgetItem

from rotorloop.gcs import palette
from rotorloop.gcs.data.recording import Recording
from rotorloop.gcs.data.timeline import Timeline
from rotorloop.gcs.window import theme
from rotorloop.gcs.wording import summary_rows, timing_rows

_MOST = 1000
_TIME = Qt.ItemDataRole.UserRole


class EventList(QListWidget):
    def __init__(self, recordings: Sequence[Recording], timeline: Timeline) -> None:
        super().__init__()
        self._recordings, self._listed = recordings, [0] * len(recordings)
        self._timeline = timeline
        self.setWordWrap(True)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setMinimumHeight(5 * theme.em())
        self.itemClicked.connect(lambda item: timeline.seek(item.data(_TIME)))

    def refresh(self) -> None:
        news = [
            (event, f"{name}  " * (len(self._recordings) > 1))
            for name, recording, listed in zip("AB", self._recordings, self._listed, strict=False)
            for event in recording.events[listed:]
        ]
        self._listed = [len(recording.events) for recording in self._recordings]
        bar = self.verticalScrollBar()
        at_the_end = self._timeline.following and bar.value() == bar.maximum()
        for event, flight in sorted(news, key=lambda pair: pair[0]["t"])[-_MOST:]:
            kind = event["kind"]
            words = f"{kind}: " * (kind in ("mode", "fault", "failsafe")) + event["text"]
            mark = theme.swatch(palette.EVENTS.get(kind, theme.FAINT))
            item = QListWidgetItem(mark, f"{flight}{event['t']:.2f} s  {words}")
            item.setForeground(QColor(theme.BAD if kind == "failsafe" else theme.INK))
            item.setData(_TIME, event["t"])
            self.addItem(item)
        while self.count() > _MOST:
            self.takeItem(0)
        if news and at_the_end:
            self.scrollToBottom()


class SummaryTable(theme.Grid):
    def __init__(self, recordings: Sequence[Recording]) -> None:
        super().__init__("", "")
        self.setFrameShape(self.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.verticalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.horizontalHeader().sectionResized.connect(self.resizeRowsToContents)
        for letter, recording in zip("AB", recordings, strict=False):
            if len(recordings) > 1:
                self.put(
                    self.rowCount(),
                    [f"Flight {letter}", recording.label],
                    theme.FAINT if letter == "B" else theme.INK,
                )
            for cells in (summary_rows(recording) | timing_rows(recording)).items():
                self.put(self.rowCount(), cells)
