"""The status bar along the top of the window, and the overlay that marks stale data."""

from collections.abc import Sequence

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from rotorloop.bus.messages import Failsafe, Mode, label
from rotorloop.bus.summary import has_passed
from rotorloop.gcs.data.recording import Recording
from rotorloop.gcs.live import STALE_AFTER, LiveConnection
from rotorloop.gcs.window import theme
from rotorloop.gcs.window.theme import PlainLabel

_CLOCKS = {"realtime": "real time", "lockstep": "lockstep", "sim": "sim"}
_OVERRUN_CLOCK_WIDTH = 25  # em; with room for the skipped ticks


class StatusBar(QWidget):
    """Shows the flight's name, state, mode and clock, and the health of each node."""

    def __init__(self, recordings: Sequence[Recording], live: LiveConnection | None) -> None:
        super().__init__()
        self._recordings, self._live = recordings, live
        self.state = PlainLabel(bold=True)
        self.mode = PlainLabel(bold=True)
        self.time = PlainLabel(bold=True)
        self.flight = PlainLabel()
        self.clock = PlainLabel()
        self.nodes = {name: PlainLabel() for name in ("plant", "controller", "recorder") if live}
        # Fixed widths, so that a new number does not lay out the whole window again.
        widths = {self.state: 7, self.mode: 9, self.time: 7, self.clock: 19}
        for widget, width in (widths | dict.fromkeys(self.nodes.values(), 9.5)).items():
            widget.setFixedSize(round(width * theme.em()), 2 * theme.em())
        self.flight.setMinimumWidth(theme.em())
        layout = theme.row(self.state, self.mode, self.time, self.clock, *self.nodes.values())
        layout.insertWidget(4, self.flight, 1)
        self.setLayout(layout)

    def refresh(self, now: float) -> None:
        recording, live = self._recordings[0], self._live
        self.state.set_text(*self._state())
        names = [self._name(recording) for recording in self._recordings]
        if len(names) > 1:
            names = [f"{letter}: {name}" for letter, name in zip("AB", names, strict=True)]
        max_width = (self.flight.width() - theme.em()) // len(names)
        metrics = self.flight.fontMetrics()
        middle = Qt.TextElideMode.ElideMiddle
        self.flight.set_text(
            "    ".join(metrics.elidedText(name, middle, max_width) for name in names)
        )
        self.flight.setToolTip(theme.tooltip(recording.scenario.get("description", "")))
        self.time.set_text(f"{now:.2f} s")
        if (truth := recording.row_at("truth", now)) is not None:
            mode, failsafe = int(truth["command"]["mode"]), int(truth["command"]["failsafe"])
            text = label(Failsafe, failsafe) if failsafe else label(Mode, mode)
            self.mode.set_text(text, theme.BAD if failsafe else theme.FOREGROUND)
        plant = live.health.get("plant") if live and not live.ended else None
        timing = plant or (recording.summary and recording.summary.get("timing"))
        text = _CLOCKS.get(recording.clock, recording.clock)
        if timing:
            text += f" {timing['real_time_factor']:.2f}x"
            if recording.clock == "realtime":
                text += f", {timing['missed']:,} missed"
            if skipped := timing.get("skipped"):
                text += f", {skipped:,} skipped"
                self.clock.setFixedWidth(_OVERRUN_CLOCK_WIDTH * theme.em())
        self.clock.set_text(text)
        for name, widget in self.nodes.items():
            widget.set_text(*self._health(name))

    def _name(self, recording: Recording) -> str:
        text = ", ".join(filter(None, (recording.label or recording.name, recording.controller)))
        return " ".join(text.split())

    def _state(self) -> tuple[str, str]:
        """Return the text and colour of the connection's state."""
        live, summary = self._live, self._recordings[0].summary
        if not live:
            return "LOG", theme.ACCENT
        if live.ended:
            return "ENDED", theme.ACCENT if summary and has_passed(summary) else theme.BAD
        if live.stale_for:
            return "● STALE", theme.BAD
        if live.paused:
            return "● PAUSED", theme.WARNING
        return ("● LIVE", theme.GOOD) if live.recording.histories else ("WAITING", theme.MUTED)

    def _health(self, name: str) -> tuple[str, str]:
        """Return the text and colour of one node's health."""
        live = self._live
        assert live
        age = live.message_age(name)
        timing = live.recording.histories.get("timing")
        if live.ended:
            return "", theme.MUTED
        if age is None:
            # An external controller sends no health messages, but the plant times its commands.
            if name == "controller" and timing and not live.stale_for:
                responding = timing.rows["latency"][-200:].any()
                return (f"● {name}", theme.GOOD) if responding else (f"{name} silent", theme.BAD)
            return f"○ {name}", theme.MUTED
        if age > STALE_AFTER:
            return f"{name} silent", theme.BAD
        cpu, dropped = live.health[name]["cpu"], live.health[name]["dropped"]
        self.nodes[name].setToolTip(f"{cpu:.0%} of a core; {dropped:,} messages dropped")
        return f"● {name} {cpu:.0%}", theme.WARNING if dropped else theme.GOOD


class StaleOverlay(QWidget):
    """Greys out its parent's views while their data is stale."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self._covered = parent
        self._text = ""
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.hide()

    def refresh(self, stale_for: float) -> None:
        self.setVisible(stale_for > 0)
        self.setGeometry(self._covered.rect())
        text = f"No data for {stale_for:.0f} s: the flight has stopped or cannot be reached"
        if text != self._text:
            self._text = text
            self.raise_()
            self.update()

    def paintEvent(self, _: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(205, 208, 212, 150))
            painter.setFont(theme.font(1.1, bold=True))
            centred = Qt.AlignmentFlag.AlignCenter
            em = theme.em()
            box = painter.boundingRect(self.rect(), centred, self._text).adjusted(-em, -em, em, em)
            painter.fillRect(box, QColor(theme.BAD))
            painter.setPen(QColor(theme.BACKGROUND))
            painter.drawText(box, centred, self._text)
