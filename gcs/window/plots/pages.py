"""The tabs of plots. Each is built when it is first shown, and only the one in view is drawn."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLineEdit, QListWidget, QListWidgetItem, QWidget

from rotorloop.gcs.data.charts import PAGES, WHY_EMPTY, Chart, logged_charts
from rotorloop.gcs.data.recording import Recording
from rotorloop.gcs.data.step_response import Steps
from rotorloop.gcs.data.timeline import Timeline
from rotorloop.gcs.window import theme
from rotorloop.gcs.window.plots.stack import PlotStack
from rotorloop.gcs.window.plots.timing_and_step import StepPage, TimingPage

_MOST_PICKED = 6


class Pages(theme.Tabs):
    def __init__(self, recordings: Sequence[Recording], timeline: Timeline) -> None:
        super().__init__()

        def stack(name: str) -> PlotStack:
            made = PlotStack(
                recordings, timeline, WHY_EMPTY.get(name, "The flight has no such data.")
            )
            made.choose(PAGES[name])
            return made

        self._makers: dict[str, Callable[[], QWidget]] = {n: partial(stack, n) for n in PAGES}
        self._makers["Timing"] = lambda: TimingPage(recordings, stack("Timing"))
        self._makers["Step"] = lambda: StepPage(self._steps)
        self._makers["Signals"] = lambda: Picker(recordings, timeline)
        self._steps = [Steps(recording) for recording in recordings]
        self._built: dict[str, Any] = {}
        for name in self._makers:
            self.addTab(theme.holding(theme.column()), name)
        self.currentChanged.connect(lambda: self.refresh(slow=True))

    def open(self, name: str) -> None:
        self.setCurrentIndex(list(self._makers).index(name))

    @property
    def page(self) -> Any:
        name = list(self._makers)[self.currentIndex()]
        if name not in self._built:
            self._built[name] = self._makers[name]()
            layout = self.currentWidget().layout()
            assert layout
            layout.addWidget(self._built[name])
        return self._built[name]

    def refresh(self, slow: bool) -> None:
        if slow:  # in view or not, before a step's rows are thinned
            self._steps[0].responses()
        self.page.refresh(slow)


class Picker(QWidget):
    """Any logged signal, picked from a list."""

    def __init__(self, recordings: Sequence[Recording], timeline: Timeline) -> None:
        super().__init__()
        self._recordings = recordings
        self._charts: dict[str, Chart] = {}
        self._topics: set[str] = set()
        self.search, self.list = QLineEdit(), QListWidget()
        self.search.setPlaceholderText("Find a signal")
        self.search.textChanged.connect(self._filter)
        self.list.setTextElideMode(Qt.TextElideMode.ElideLeft)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.setSelectionMode(QListWidget.SelectionMode.MultiSelection)
        self.list.setFont(theme.font(0.9))
        self.list.itemSelectionChanged.connect(self._pick)
        self.stack = PlotStack(recordings, timeline, "Click signals that this flight has.")
        side = theme.holding(theme.column(self.search, self.list), 4)
        side.setFixedWidth(18 * theme.em())
        self.setLayout(theme.row(side, self.stack))

    def refresh(self, slow: bool) -> None:
        for topic in ("truth", "control", "sensors", "timing"):
            if topic not in self._topics and any(topic in r.histories for r in self._recordings):
                self._topics.add(topic)
                for chart, description in logged_charts(topic):
                    self._charts[chart.title] = chart
                    self.list.addItem(item := QListWidgetItem(chart.title))
                    item.setToolTip(theme.tip(f"{chart.title}: {description}"))
                    item.setSelected(chart.title in ("truth.wind", "control.unknown_force"))
        self.stack.refresh(slow)

    def _filter(self, words: str) -> None:
        for item in map(self.list.item, range(self.list.count())):
            item.setHidden(not all(word in item.text() for word in words.lower().split()))

    def _pick(self) -> None:
        picked = self.list.selectedItems()
        if len(picked) > _MOST_PICKED:
            picked[0].setSelected(False)
        else:
            self.stack.choose([self._charts[item.text()] for item in picked])
