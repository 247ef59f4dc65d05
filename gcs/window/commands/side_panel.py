"""The panel on the right of the window."""

from collections.abc import Callable, Sequence

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QWidget

from rotorloop.gcs.data.recording import Recording
from rotorloop.gcs.data.timeline import Timeline
from rotorloop.gcs.live import CommandResult, LiveConnection
from rotorloop.gcs.window import theme
from rotorloop.gcs.window.commands.disturb_tab import DisturbTab
from rotorloop.gcs.window.commands.fields import heading
from rotorloop.gcs.window.commands.fly_tab import FlyTab
from rotorloop.gcs.window.commands.tune_tab import TuneTab
from rotorloop.gcs.window.events import EventList, SummaryTable


class SidePanel(QWidget):
    """Holds the command tabs, the last command's result, the summary and the events."""

    def __init__(
        self,
        recordings: Sequence[Recording],
        live: LiveConnection | None,
        timeline: Timeline,
        show_steps: Callable[[], None],
    ) -> None:
        super().__init__()
        self._recordings, self._live = recordings, live
        self.tabs = theme.Tabs()
        self.event_list = EventList(recordings, timeline)
        self.result_label = theme.note("Each command is accepted or refused here." if live else "")
        self.result_label.setFixedHeight(4 * theme.em() if live else 2 * theme.em())
        self.result_label.setAlignment(Qt.AlignmentFlag.AlignVCenter)
        self.fly_tab = FlyTab(live, shortcut_parent=self) if live else None
        self.tune_tab = TuneTab(recordings[0], live, self.show_result, show_steps)
        self.disturb_tab: DisturbTab | None = None  # its choices depend on the scenario
        self.summary_table: SummaryTable | None = None
        if self.fly_tab:
            self._add_tab(self.fly_tab, "Fly")
        self._add_tab(self.tune_tab, "Tune")
        # Otherwise a field gets the focus, and takes the keys that are meant as shortcuts.
        self.tabs.currentChanged.connect(lambda: self.setFocus())
        layout = theme.column(self.tabs, self.result_label, heading("Events"))
        layout.addWidget(self.event_list, 1)
        layout.setStretch(0, 0 if live else len(recordings))  # two summaries need more room
        self.setLayout(layout)
        self.setFixedWidth(26 * theme.em())

    def refresh(self) -> None:
        live = self._live
        if live:
            for result in live.results():
                self.show_result(result)
            if live.recording.scenario and not self.disturb_tab:
                self.disturb_tab = DisturbTab(live)
                self._add_tab(self.disturb_tab, "Disturb")
        if not self.summary_table and (not live or live.ended):
            self.summary_table = SummaryTable(self._recordings)
            self.tabs.setCurrentIndex(self.tabs.insertTab(0, self.summary_table, "Summary"))
            for tab in filter(None, (self.fly_tab, self.disturb_tab)):
                tab.setEnabled(False)
        if self.fly_tab:
            self.fly_tab.refresh()
        self.tune_tab.refresh()
        self.event_list.refresh()

    def show_result(self, result: CommandResult) -> None:
        colour = theme.GOOD if result.ok else theme.BAD
        self.result_label.set_text(
            f"{result.action}: {result.text}", theme.WARNING if result.has_warning else colour
        )
        self.result_label.setToolTip(theme.tooltip(result.text))

    def _add_tab(self, tab: QWidget, name: str) -> None:
        margin = theme.em() // 2
        tab.setContentsMargins(margin, margin, margin, margin)
        self.tabs.addTab(tab, name)
