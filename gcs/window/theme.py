"""The window's colours and fonts, and small widgets that never read their text as markup."""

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

FOREGROUND, MUTED, FAINT = "#1d2530", "#5d6875", "#a9b1bb"  # text and lines, from dark to light
GRID, PANEL, BACKGROUND = "#e6e9ee", "#eef1f5", "#ffffff"
GOOD, BAD, WARNING, ACCENT = "#007a59", "#b84300", "#8a5d00", palette.BLUE

_DASH_PATTERNS = {"dashed": [6.0, 4.0], "dotted": [1.5, 3.0]}


def application() -> QApplication:
    """Return the Qt application, created if need be, with the window's style applied."""
    app = QApplication.instance() or QApplication(["rotorloop"])
    assert isinstance(app, QApplication)
    QLocale.setDefault(QLocale.c())  # numbers are typed as in a scenario file
    app.setStyle("Fusion")
    colours = QPalette(QColor("#fafbfc"), QColor(PANEL))
    role = QPalette.ColorRole
    for part in (role.WindowText, role.Text, role.ButtonText):
        colours.setColor(part, QColor(FOREGROUND))
        colours.setColor(QPalette.ColorGroup.Disabled, part, QColor(FAINT))
    colours.setColor(role.Base, QColor(BACKGROUND))
    colours.setColor(role.Highlight, QColor(ACCENT))
    colours.setColor(role.HighlightedText, QColor(BACKGROUND))
    app.setPalette(colours)
    font = app.font()
    font.setPixelSize(min(max(app.primaryScreen().size().height() // 90, 12), 16))
    app.setFont(font)
    return app


def em() -> int:
    """Return the font's size in pixels, which is the unit of every other size."""
    return max(QApplication.font().pixelSize(), 12)


@functools.cache
def font(scale: float = 1.0, bold: bool = False) -> QFont:
    result = QFont(QApplication.font())
    result.setPixelSize(round(scale * em()))
    result.setBold(bold)
    return result


@functools.cache
def pen(colour: str, style: str = "solid", width: float = 1.0) -> QPen:
    """Return a pen with a width in pixels. Qt draws lines of width 1 many times faster."""
    result = QPen(QColor(colour), width)
    result.setCosmetic(True)
    if style in _DASH_PATTERNS:
        result.setDashPattern(_DASH_PATTERNS[style])
    return result


@functools.cache
def pale(colour: str, opacity: float = 0.35) -> str:
    """Return `colour` blended with white. The second of two flights is drawn in such colours."""
    full = QColor(colour)
    channels = (full.red(), full.green(), full.blue())
    return "#" + "".join(f"{round(255 - opacity * (255 - c)):02x}" for c in channels)


class PlainLabel(QLabel):
    """A label that shows its text as plain text, in a colour."""

    def __init__(self, text: str = "", colour: str = FOREGROUND, *, bold: bool = False) -> None:
        super().__init__()
        self._colour = ""
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setFont(font(bold=bold))
        self.set_text(text, colour)

    def set_text(self, text: str, colour: str | None = None) -> None:
        """Set the text and, if one is given, the colour."""
        self.setText(text)
        if colour and colour != self._colour:
            self._colour = colour
            colours = self.palette()
            colours.setColor(QPalette.ColorRole.WindowText, QColor(colour))
            self.setPalette(colours)


def note(text: str = "") -> PlainLabel:
    """Return a muted label that wraps its text."""
    label = PlainLabel(text, MUTED)
    label.setWordWrap(True)
    return label


def tooltip(text: str) -> str:
    """Escape text for a tooltip, which has no plain-text mode."""
    return f"<qt>{html.escape(text)}</qt>" if text else ""


def button(text: str, hint: str, on_click: Callable[[], object]) -> QPushButton:
    widget = QPushButton(text)
    widget.setToolTip(tooltip(hint))
    widget.setMinimumWidth(widget.fontMetrics().horizontalAdvance(text) + em())
    widget.clicked.connect(lambda: on_click())
    return widget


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
    """Lay out items side by side. None adds a stretch."""
    return _box(QBoxLayout.Direction.LeftToRight, items)


def column(*items: QWidget | QLayout | None) -> QBoxLayout:
    """Lay out items from top to bottom. None adds a stretch."""
    return _box(QBoxLayout.Direction.TopToBottom, items)


def widget_with(layout: QLayout, margin: int = 0) -> QWidget:
    """Return a widget that has this layout."""
    widget = QWidget()
    layout.setContentsMargins(margin, margin, margin, margin)
    widget.setLayout(layout)
    return widget


def swatch(colour: str) -> QIcon:
    """Return an icon that is a patch of one colour."""
    pixmap = QPixmap(em() // 2, em())
    pixmap.fill(QColor(colour))
    return QIcon(pixmap)


class Tabs(QTabWidget):
    """A tab widget that does not take the keyboard focus."""

    def __init__(self) -> None:
        super().__init__()
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.tabBar().setStyleSheet(f"QTabBar::tab {{ height: {round(2.3 * em())}px }}")


class TextTable(QTableWidget):
    """A read-only table whose cells are plain text."""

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

    def set_row(self, index: int, cells: Iterable[str], swatch_colour: str = "") -> None:
        """Fill in a row, adding it if need be. `swatch_colour` puts a swatch in its first cell."""
        self.setRowCount(max(self.rowCount(), index + 1))
        for column_index, text in enumerate(cells):
            item = self.item(index, column_index)
            if not item:
                item = QTableWidgetItem()
                self.setItem(index, column_index, item)
            item.setText(text)
            if swatch_colour and column_index == 0:
                item.setIcon(swatch(swatch_colour))
