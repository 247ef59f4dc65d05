"""The list of a flight's events, and the summary of a flight that has ended."""

from collections.abc import Sequence

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QHeaderView, QListWidget, QListWidgetItem

from rotorloop.gcs import palette
from rotorloop.gcs.data.recording import Recording
from rotorloop.gcs.data.timeline import Timeline
from rotorloop.gcs.formatting import summary_rows, timing_rows
from rotorloop.gcs.window import theme

_MAX_EVENTS = 1000
_TIME_ROLE = Qt.ItemDataRole.UserRole


class EventList(QListWidget):
    """Lists the events of one or two flights. A click on one moves the timeline to it."""

    def __init__(self, recordings: Sequence[Recording], timeline: Timeline) -> None:
        super().__init__()
        self._recordings = recordings
        self._listed = [0] * len(recordings)  # how many of each recording's events were added
        self._timeline = timeline
        self.setWordWrap(True)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setMinimumHeight(5 * theme.em())
        self.itemClicked.connect(lambda item: timeline.seek(item.data(_TIME_ROLE)))

    def refresh(self) -> None:
        new_events = [
            (event, f"{name}  " if len(self._recordings) > 1 else "")
            for name, recording, listed in zip("AB", self._recordings, self._listed, strict=False)
            for event in recording.events[listed:]
        ]
        self._listed = [len(recording.events) for recording in self._recordings]
        scroll_bar = self.verticalScrollBar()
        at_the_end = self._timeline.following and scroll_bar.value() == scroll_bar.maximum()
        for event, prefix in sorted(new_events, key=lambda pair: pair[0]["t"])[-_MAX_EVENTS:]:
            kind = event["kind"]
            text = event["text"]
            if kind in ("mode", "fault", "failsafe", "autopilot"):
                text = f"{kind}: {text}"
            icon = theme.swatch(palette.EVENTS.get(kind, theme.FAINT))
            item = QListWidgetItem(icon, f"{prefix}{event['t']:.2f} s  {text}")
            item.setForeground(QColor(theme.BAD if kind == "failsafe" else theme.FOREGROUND))
            item.setData(_TIME_ROLE, event["t"])
            self.addItem(item)
        while self.count() > _MAX_EVENTS:
            self.takeItem(0)
        if new_events and at_the_end:
            self.scrollToBottom()


class SummaryTable(theme.TextTable):
    """The summary and timing figures of one or two flights."""

    def __init__(self, recordings: Sequence[Recording]) -> None:
        super().__init__("", "")
        self.setFrameShape(self.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.verticalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.horizontalHeader().sectionResized.connect(self.resizeRowsToContents)
        for letter, recording in zip("AB", recordings, strict=False):
            if len(recordings) > 1:
                self.set_row(
                    self.rowCount(),
                    [f"Flight {letter}", recording.label],
                    theme.FAINT if letter == "B" else theme.FOREGROUND,
                )
            for cells in (summary_rows(recording) | timing_rows(recording)).items():
                self.set_row(self.rowCount(), cells)
