"""The right-hand side: the operator's commands and their answers, the summary and the events."""

from collections.abc import Callable, Sequence

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QWidget

from rotorloop.gcs.data.recording import Recording
from rotorloop.gcs.data.timeline import Timeline
from rotorloop.gcs.live import Answer, Live
from rotorloop.gcs.window import theme
from rotorloop.gcs.window.commands.disturb_tab import DisturbTab
from rotorloop.gcs.window.commands.fields import heading
from rotorloop.gcs.window.commands.fly_tab import FlyTab
from rotorloop.gcs.window.commands.tune_tab import TuneTab
from rotorloop.gcs.window.events import EventList, SummaryTable


class SidePanel(QWidget):
    def __init__(
        self,
        recordings: Sequence[Recording],
        live: Live | None,
        timeline: Timeline,
        show_steps: Callable[[], None],
    ) -> None:
        super().__init__()
        self._recordings, self._live = recordings, live
        self.tabs, self.events = theme.Tabs(), EventList(recordings, timeline)
        self.answer = theme.note("Each command is accepted or refused here." if live else "")
        self.answer.setFixedHeight(4 * theme.em() if live else 2 * theme.em())
        self.answer.setAlignment(Qt.AlignmentFlag.AlignVCenter)
        self.piloting = FlyTab(live, keys=self) if live else None
        self.tuning = TuneTab(recordings[0], live, self.tell, show_steps)
        self.disturbing: DisturbTab | None = None  # its choices depend on the scenario
        self.summary: SummaryTable | None = None
        if self.piloting:
            self._add(self.piloting, "Fly")
        self._add(self.tuning, "Tune")
        self.tabs.currentChanged.connect(lambda: self.setFocus())  # or a field takes the keys
        layout = theme.column(self.tabs, self.answer, heading("Events"))
        layout.addWidget(self.events, 1)
        layout.setStretch(0, 0 if live else 2 if len(recordings) > 1 else 1)
        self.setLayout(layout)
        self.setFixedWidth(26 * theme.em())

    def refresh(self) -> None:
        live = self._live
        if live:
            for answer in live.answers():
                self.tell(answer)
            if live.recording.scenario and not self.disturbing:
                self.disturbing = DisturbTab(live)
                self._add(self.disturbing, "Disturb")
        if not self.summary and (not live or live.over):
            self.summary = SummaryTable(self._recordings)
            self.tabs.setCurrentIndex(self.tabs.insertTab(0, self.summary, "Summary"))
            for tab in filter(None, (self.piloting, self.disturbing)):
                tab.setEnabled(False)
        if self.piloting:
            self.piloting.refresh()
        self.tuning.refresh()
        self.events.refresh()

    def tell(self, answer: Answer) -> None:
        self.answer.say(f"{answer.action}: {answer.text}", theme.GOOD if answer.ok else theme.BAD)
        self.answer.setToolTip(theme.tip(answer.text))

    def _add(self, tab: QWidget, name: str) -> None:
        margin = theme.em() // 2
        tab.setContentsMargins(margin, margin, margin, margin)
        self.tabs.addTab(tab, name)
