"""The tabs of plots."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLineEdit, QListWidget, QListWidgetItem, QWidget

from rotorloop.gcs.data.charts import BATTERY_PAGE, PAGES, Chart, empty_message, logged_charts
from rotorloop.gcs.data.recording import Recording
from rotorloop.gcs.data.step_response import StepFinder
from rotorloop.gcs.data.timeline import Timeline
from rotorloop.gcs.data.user_charts import user_charts
from rotorloop.gcs.window import theme
from rotorloop.gcs.window.plots.stack import PlotStack
from rotorloop.gcs.window.plots.timing_and_step import StepPage, TimingPage

_MAX_SELECTED = 6
_FIRST_SELECTED = 3  # of a user's signals


class Pages(theme.Tabs):
    """The tabs of plots. Each page is built when first shown, and only the visible one is drawn."""

    def __init__(self, recordings: Sequence[Recording], timeline: Timeline) -> None:
        super().__init__()

        def make_stack(name: str) -> PlotStack:
            stack = PlotStack(recordings, timeline, empty_message(name))
            stack.set_charts(PAGES[name])
            return stack

        self._factories: dict[str, Callable[[], QWidget]] = {
            name: partial(make_stack, name) for name in PAGES
        }
        self._factories["Timing"] = lambda: TimingPage(recordings, make_stack("Timing"))
        self._factories["Step"] = lambda: StepPage(self._steps)
        self._factories["Signals"] = lambda: SignalPicker(recordings, timeline)
        self._steps = [StepFinder(recording) for recording in recordings]
        self._recordings = recordings
        self._built: dict[str, Any] = {}
        for name in self._factories:
            self.addTab(theme.widget_with(theme.column()), name)
        self.currentChanged.connect(lambda: self.refresh(update_text=True))

    def open(self, name: str) -> None:
        self.setCurrentIndex(list(self._factories).index(name))

    @property
    def page(self) -> Any:
        """The visible page, which is built on first use."""
        name = list(self._factories)[self.currentIndex()]
        if name not in self._built:
            self._built[name] = self._factories[name]()
            layout = self.currentWidget().layout()
            assert layout
            layout.addWidget(self._built[name])
        return self._built[name]

    def refresh(self, update_text: bool) -> None:
        if update_text:
            # Measure each step before its rows are decimated, even if its page is hidden.
            self._steps[0].responses()
            index = list(self._factories).index(BATTERY_PAGE)
            has_battery = any(recording.has_battery for recording in self._recordings)
            if self.isTabVisible(index) != has_battery:
                self.setTabVisible(index, has_battery)
        self.page.refresh(update_text)


class SignalPicker(QWidget):
    """The Signals page, which plots any logged signals that are picked from a list."""

    def __init__(self, recordings: Sequence[Recording], timeline: Timeline) -> None:
        super().__init__()
        self._recordings = recordings
        self._charts: dict[str, Chart] = {}
        self._topics: set[str] = set()
        self._history_count = self._user_count = 0
        self.search = QLineEdit()
        self.list = QListWidget()
        self.search.setPlaceholderText("Find a signal")
        self.search.textChanged.connect(self._filter)
        self.list.setTextElideMode(Qt.TextElideMode.ElideLeft)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.setSelectionMode(QListWidget.SelectionMode.MultiSelection)
        self.list.setFont(theme.font(0.9))
        self.list.itemSelectionChanged.connect(self._plot_selection)
        self.stack = PlotStack(recordings, timeline, "Click signals that this flight has.")
        side = theme.widget_with(theme.column(self.search, self.list), 4)
        side.setFixedWidth(18 * theme.em())
        self.setLayout(theme.row(side, self.stack))

    def refresh(self, update_text: bool) -> None:
        history_count = sum(len(recording.histories) for recording in self._recordings)
        if history_count != self._history_count:
            self._history_count = history_count
            for recording in self._recordings:
                self._list_user_signals(recording)
            self._list_topics()
            self._filter(self.search.text())
        self.stack.refresh(update_text)

    def _list_topics(self) -> None:
        for topic in ("truth", "control", "sensors", "timing"):
            if topic not in self._topics and any(
                topic in recording.histories for recording in self._recordings
            ):
                self._topics.add(topic)
                for chart, description in logged_charts(topic):
                    item = self._insert(self.list.count(), chart, description)
                    is_default = chart.title in ("truth.wind", "control.unknown_force")
                    item.setSelected(is_default and not self._user_count)

    def _list_user_signals(self, recording: Recording) -> None:
        """List a user's signals at the top, and plot the first few."""
        for chart in user_charts(recording):
            if chart.title not in self._charts:
                item = self._insert(self._user_count, chart, "recorded by your controller")
                self._user_count += 1
                has_room = len(self.list.selectedItems()) < _MAX_SELECTED
                item.setSelected(has_room and self._user_count <= _FIRST_SELECTED)
        for chart in user_charts(recording, "law"):
            if chart.title not in self._charts:
                self._insert(self.list.count(), chart, "of each answer of your control law")

    def _insert(self, row: int, chart: Chart, description: str) -> QListWidgetItem:
        self._charts[chart.title] = chart
        item = QListWidgetItem(chart.title)
        item.setToolTip(theme.tooltip(f"{chart.title}: {description}"))
        self.list.insertItem(row, item)
        return item

    def _filter(self, query: str) -> None:
        for item in map(self.list.item, range(self.list.count())):
            item.setHidden(not all(word in item.text().lower() for word in query.lower().split()))

    def _plot_selection(self) -> None:
        selected = self.list.selectedItems()
        if len(selected) > _MAX_SELECTED:
            selected[0].setSelected(False)
        else:
            self.stack.set_charts([self._charts[item.text()] for item in selected])
