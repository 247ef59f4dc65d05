"""The window's look, and small widgets that never read their text as markup."""

import functools
import html
from collections.abc import Callable, Iterable

from PySide6.QtCore import QLocale, Qt
from PySide6.QtGui import QColor, QFont, QIcon, QPalette, QPen, QPixmap
from PySide6.QtWidgets import (
    QAbstractItemView,
    QApplication,
    QBoxLayout,
    QHeaderView,
    QLabel,
    QLayout,
    QPushButton,
    QTableWidget,
    QTableWidgetItem,
    QTabWidget,
    QWidget,
)

from rotorloop.gcs import palette

INK, MUTED, FAINT, GRID, PANEL, PAPER = (
    "#1d2530", "#5d6875", "#a9b1bb", "#e6e9ee", "#eef1f5", "#ffffff"
)  # fmt: skip
GOOD, BAD, WARNING, ACCENT = "#007a59", "#b84300", "#8a5d00", palette.BLUE

_LINES = {"dashed": [6.0, 4.0], "dotted": [1.5, 3.0]}


def application() -> QApplication:
    app = QApplication.instance() or QApplication(["rotorloop"])
    assert isinstance(app, QApplication)
    QLocale.setDefault(QLocale.c())  # numbers are typed as in a scenario file
    app.setStyle("Fusion")
    colours = QPalette(QColor("#fafbfc"), QColor(PANEL))
    role = QPalette.ColorRole
    for part in (role.WindowText, role.Text, role.ButtonText):
        colours.setColor(part, QColor(INK))
        colours.setColor(QPalette.ColorGroup.Disabled, part, QColor(FAINT))
    colours.setColor(role.Base, QColor(PAPER))
    colours.setColor(role.Highlight, QColor(ACCENT))
    colours.setColor(role.HighlightedText, QColor(PAPER))
    app.setPalette(colours)
    font = app.font()
    font.setPixelSize(min(max(app.primaryScreen().size().height() // 90, 12), 16))
    app.setFont(font)
    return app


def em() -> int:
    """The unit of every size: the font's, in pixels."""
    return max(QApplication.font().pixelSize(), 12)


@functools.cache
def font(scale: float = 1.0, bold: bool = False) -> QFont:
    chosen = QFont(QApplication.font())
    chosen.setPixelSize(round(scale * em()))
    chosen.setBold(bold)
    return chosen


@functools.cache
def pen(colour: str, style: str = "solid", width: float = 1.0) -> QPen:
    """Qt draws a line of one pixel many times faster than a wider one."""
    made = QPen(QColor(colour), width)
    made.setCosmetic(True)
    if style in _LINES:
        made.setDashPattern(_LINES[style])
    return made


@functools.cache
def pale(colour: str, share: float = 0.35) -> str:
    """`share` of `colour` on paper. The second of two flights is drawn so."""
    full = QColor(colour)
    channels = (full.red(), full.green(), full.blue())
    return "#" + "".join(f"{round(255 - share * (255 - c)):02x}" for c in channels)


class Text(QLabel):
    def __init__(self, text: str = "", colour: str = INK, *, bold: bool = False) -> None:
        super().__init__()
        self._colour = ""
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setFont(font(bold=bold))
        self.say(text, colour)

    def say(self, text: str, colour: str | None = None) -> None:
        self.setText(text)
        if colour and colour != self._colour:
            self._colour, colours = colour, self.palette()
            colours.setColor(QPalette.ColorRole.WindowText, QColor(colour))
            self.setPalette(colours)


def note(text: str = "") -> Text:
    label = Text(text, MUTED)
    label.setWordWrap(True)
    return label


def tip(text: str) -> str:
    """Tooltips have no plain mode."""
    return f"<qt>{html.escape(text)}</qt>" if text else ""


def button(text: str, hint: str, act: Callable[[], object]) -> QPushButton:
    made = QPushButton(text)
    made.setToolTip(tip(hint))
    made.setMinimumWidth(made.fontMetrics().horizontalAdvance(text) + em())
    made.clicked.connect(lambda: act())
    return made


def _box(direction: QBoxLayout.Direction, items: Iterable[QWidget | QLayout | None]) -> QBoxLayout:
    box = QBoxLayout(direction)
    box.setContentsMargins(0, 0, 0, 0)
    box.setSpacing(em() // 3)
    for item in items:
        if item is None:
            box.addStretch(1)
        elif isinstance(item, QLayout):
            box.addLayout(item)
        else:
            box.addWidget(item)
    return box


def row(*items: QWidget | QLayout | None) -> QBoxLayout:
    """Side by side; None takes up the slack."""
    return _box(QBoxLayout.Direction.LeftToRight, items)


def column(*items: QWidget | QLayout | None) -> QBoxLayout:
    return _box(QBoxLayout.Direction.TopToBottom, items)


def holding(layout: QLayout, margin: int = 0) -> QWidget:
    widget = QWidget()
    layout.setContentsMargins(margin, margin, margin, margin)
    widget.setLayout(layout)
    return widget


def swatch(colour: str) -> QIcon:
    mark = QPixmap(em() // 2, em())
    mark.fill(QColor(colour))
    return QIcon(mark)


class Tabs(QTabWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.tabBar().setStyleSheet(f"QTabBar::tab {{ height: {round(2.3 * em())}px }}")


class Grid(QTableWidget):
    """A table to read. Cells are plain text."""

    def __init__(self, *header: str) -> None:
        super().__init__(0, len(header))
        self.setHorizontalHeaderLabels(header)
        self.horizontalHeader().setVisible(any(header))
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.horizontalHeader().setStretchLastSection(True)
        self.horizontalHeader().setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(em())
        self.verticalHeader().setDefaultSectionSize(round(1.7 * em()))
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionMode(QAbstractItemView.SelectionMode.NoSelection)
        self.setVerticalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setShowGrid(False)
        self.setTextElideMode(Qt.TextElideMode.ElideNone)

    def put(self, index: int, cells: Iterable[str], mark: str = "") -> None:
        self.setRowCount(max(self.rowCount(), index + 1))
        for place, text in enumerate(cells):
            if not (item := self.item(index, place)):
                self.setItem(index, place, item := QTableWidgetItem())
            item.setText(text)
            if mark and not place:
                item.setIcon(swatch(mark))
