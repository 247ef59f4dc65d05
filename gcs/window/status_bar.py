"""The bar along the top: what is flown, how it is going, and whether the nodes are well."""

from collections.abc import Sequence

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from rotorloop.bus.messages import Failsafe, Mode, label
from rotorloop.gcs.data.recording import Recording
from rotorloop.gcs.live import STALE, Live
from rotorloop.gcs.window import theme
from rotorloop.gcs.window.theme import Text

_CLOCKS = {"realtime": "real time", "lockstep": "lockstep", "sim": "sim"}


class StatusBar(QWidget):
    def __init__(self, recordings: Sequence[Recording], live: Live | None) -> None:
        super().__init__()
        self._recordings, self._live = recordings, live
        self.state, self.mode, self.time = Text(bold=True), Text(bold=True), Text(bold=True)
        self.flight, self.clock = Text(), Text()
        self.nodes = {name: Text() for name in ("plant", "controller", "recorder") if live}
        # Fixed widths, so that a new number does not lay out the whole window again.
        widths = {self.state: 7, self.mode: 9, self.time: 7, self.clock: 19}
        for text, width in (widths | dict.fromkeys(self.nodes.values(), 9.5)).items():
            text.setFixedSize(round(width * theme.em()), 2 * theme.em())
        self.flight.setMinimumWidth(theme.em())
        layout = theme.row(self.state, self.mode, self.time, self.clock, *self.nodes.values())
        layout.insertWidget(4, self.flight, 1)
        self.setLayout(layout)

    def refresh(self, now: float) -> None:
        recording, live = self._recordings[0], self._live
        self.state.say(*self._state())
        names = [self._name(one) for one in self._recordings]
        names = (
            names if len(names) == 1 else [f"{a}: {b}" for a, b in zip("AB", names, strict=True)]
        )
        room = (self.flight.width() - theme.em()) // len(names)
        metrics, middle = self.flight.fontMetrics(), Qt.TextElideMode.ElideMiddle
        self.flight.say("    ".join(metrics.elidedText(name, middle, room) for name in names))
        self.flight.setToolTip(theme.tip(recording.scenario.get("description", "")))
        self.time.say(f"{now:.2f} s")
        if (truth := recording.row_at("truth", now)) is not None:
            mode, failsafe = int(truth["command"]["mode"]), int(truth["command"]["failsafe"])
            words = label(Failsafe, failsafe) if failsafe else label(Mode, mode)
            self.mode.say(words, theme.BAD if failsafe else theme.INK)
        plant = live.health.get("plant") if live and not live.over else None
        timing = plant or (recording.summary and recording.summary.get("timing"))
        words = _CLOCKS.get(recording.clock, recording.clock)
        if timing:
            words += f" {timing['real_time_factor']:.2f}x"
            words += f", {timing['missed']:,} missed" * (recording.clock == "realtime")
        self.clock.say(words)
        for name, text in self.nodes.items():
            text.say(*self._health(name))

    def _name(self, recording: Recording) -> str:
        words = ", ".join(filter(None, (recording.label or recording.name, recording.controller)))
        return " ".join(words.split())

    def _state(self) -> tuple[str, str]:
        live, summary = self._live, self._recordings[0].summary
        if not live:
            return "LOG", theme.ACCENT
        if live.over:
            well = summary and summary["outcome"] == "completed"
            return "ENDED", theme.ACCENT if well else theme.BAD
        if live.stale_for:
            return "● STALE", theme.BAD
        if live.paused:
            return "● PAUSED", theme.WARNING
        return ("● LIVE", theme.GOOD) if live.recording.histories else ("WAITING", theme.MUTED)

    def _health(self, name: str) -> tuple[str, str]:
        live = self._live
        assert live
        silence, timing = live.silence(name), live.recording.histories.get("timing")
        if live.over:
            return "", theme.MUTED
        if silence is None:  # an external controller tells nothing, but the plant times its answers
            if name == "controller" and timing and not live.stale_for:
                answers = timing.rows["latency"][-200:].any()
                return (f"● {name}", theme.GOOD) if answers else (f"{name} silent", theme.BAD)
            return f"○ {name}", theme.MUTED
        if silence > STALE:
            return f"{name} silent", theme.BAD
        cpu, dropped = live.health[name]["cpu"], live.health[name]["dropped"]
        self.nodes[name].setToolTip(f"{cpu:.0%} of a core; {dropped:,} messages dropped")
        return f"● {name} {cpu:.0%}", theme.WARNING if dropped else theme.GOOD


class Veil(QWidget):
    """Greys out the views under it while their data is old."""

    def __init__(self, over: QWidget) -> None:
        super().__init__(over)
        self._over, self.words = over, ""
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.hide()

    def refresh(self, stale_for: float) -> None:
        self.setVisible(stale_for > 0)
        self.setGeometry(self._over.rect())
        words = f"No data for {stale_for:.0f} s: the flight has stopped or cannot be reached"
        if words != self.words:
            self.words = words
            self.raise_()
            self.update()

    def paintEvent(self, _: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(205, 208, 212, 150))
            painter.setFont(theme.font(1.1, bold=True))
            centred, em = Qt.AlignmentFlag.AlignCenter, theme.em()
            box = painter.boundingRect(self.rect(), centred, self.words).adjusted(-em, -em, em, em)
            painter.fillRect(box, QColor(theme.BAD))
            painter.setPen(QColor(theme.PAPER))
            painter.drawText(box, centred, self.words)
