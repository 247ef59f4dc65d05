"""The playback controls along the bottom of the window."""

from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtWidgets import QComboBox, QSlider, QWidget

from rotorloop.gcs.data.timeline import Timeline
from rotorloop.gcs.window import theme

_SPEEDS = (0.1, 0.25, 0.5, 1.0, 2.0, 5.0, 20.0)


class PlaybackBar(QWidget):
    """Moves the timeline. It never acts on the flight."""

    def __init__(self, timeline: Timeline) -> None:
        super().__init__()
        self._timeline = timeline
        self.play_button = theme.button(
            "Play back", "Play what has been flown", lambda: timeline.play(not timeline.playing)
        )
        self.play_button.setFixedWidth(7 * theme.em())
        self.speed_box = QComboBox()
        self.speed_box.setToolTip("The speed of playing back")
        self.speed_box.addItems([f"{speed:g}x" for speed in _SPEEDS])
        self.speed_box.setCurrentIndex(_SPEEDS.index(1.0))
        self.speed_box.currentIndexChanged.connect(lambda i: setattr(timeline, "speed", _SPEEDS[i]))
        self.scrubber = QSlider(Qt.Orientation.Horizontal)  # in milliseconds
        self.scrubber.setSingleStep(10)
        self.scrubber.setPageStep(1000)
        self.scrubber.valueChanged.connect(lambda value: timeline.seek(value / 1000))
        self.show_all_button = theme.button(
            "Whole flight", "Or double-click a plot", timeline.show_all
        )
        self.live_button = theme.button("Back to live", "Keep to the newest data", timeline.follow)
        hint = theme.PlainLabel(
            "On a plot: scroll to zoom, drag to pan, click to go there", theme.MUTED
        )
        layout = theme.row(
            self.play_button, self.speed_box, hint, self.show_all_button, self.live_button
        )
        layout.insertWidget(2, self.scrubber, 1)
        layout.setSpacing(theme.em() // 2)
        self.setLayout(layout)

    def refresh(self, flying: bool) -> None:
        timeline = self._timeline
        self.play_button.setText("Stop" if timeline.playing else "Play back")
        self.live_button.setVisible(flying)
        self.live_button.setEnabled(not timeline.following)
        if not self.scrubber.isSliderDown():
            with QSignalBlocker(self.scrubber):
                self.scrubber.setRange(round(1000 * timeline.first), round(1000 * timeline.last))
                self.scrubber.setValue(round(1000 * timeline.now))
