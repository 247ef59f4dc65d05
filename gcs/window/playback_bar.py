"""The bar along the bottom, which moves the timeline. It never acts on the flight."""

from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtWidgets import QComboBox, QSlider, QWidget

from rotorloop.gcs.data.timeline import Timeline
from rotorloop.gcs.window import theme

_SPEEDS = (0.1, 0.25, 0.5, 1.0, 2.0, 5.0, 20.0)


class PlaybackBar(QWidget):
    def __init__(self, timeline: Timeline) -> None:
        super().__init__()
        self._timeline = timeline
        self.play = theme.button(
            "Play back", "Play what has been flown", lambda: timeline.play(not timeline.playing)
        )
        self.play.setFixedWidth(7 * theme.em())
        self.speed = QComboBox()
        self.speed.setToolTip("The speed of playing back")
        self.speed.addItems([f"{speed:g}x" for speed in _SPEEDS])
        self.speed.setCurrentIndex(_SPEEDS.index(1.0))
        self.speed.currentIndexChanged.connect(lambda i: setattr(timeline, "speed", _SPEEDS[i]))
        self.scrubber = QSlider(Qt.Orientation.Horizontal)  # in milliseconds
        self.scrubber.setSingleStep(10)
        self.scrubber.setPageStep(1000)
        self.scrubber.valueChanged.connect(lambda value: timeline.seek(value / 1000))
        self.whole = theme.button("Whole flight", "Or double-click a plot", timeline.show_all)
        self.live = theme.button("Back to live", "Keep to the newest data", timeline.follow)
        hint = theme.Text("On a plot: scroll to zoom, drag to pan, click to go there", theme.MUTED)
        layout = theme.row(self.play, self.speed, hint, self.whole, self.live)
        layout.insertWidget(2, self.scrubber, 1)
        layout.setSpacing(theme.em() // 2)
        self.setLayout(layout)

    def refresh(self, flying: bool) -> None:
        time = self._timeline
        self.play.setText("Stop" if time.playing else "Play back")
        self.live.setVisible(flying)
        self.live.setEnabled(not time.following)
        if not self.scrubber.isSliderDown():
            with QSignalBlocker(self.scrubber):
                self.scrubber.setRange(round(1000 * time.first), round(1000 * time.last))
                self.scrubber.setValue(round(1000 * time.now))
