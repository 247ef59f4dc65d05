"""Fields for the numbers that go into commands."""

from collections.abc import Sequence

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDoubleSpinBox, QGridLayout, QLayout, QSizePolicy, QWidget

from rotorloop.gcs.window import theme


class NumberField(QDoubleSpinBox):
    """A spin box that takes any finite number. The plant validates it, and says why it refuses."""

    def __init__(self, value: float = 0.0, prefix: str = "", step: float = 0.1) -> None:
        super().__init__()
        self.setDecimals(9)
        self.setRange(-1e6, 1e6)
        self.setSingleStep(step)
        self.setPrefix(prefix)
        self.setValue(value)
        self.setButtonSymbols(QDoubleSpinBox.ButtonSymbols.NoButtons)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setMinimumWidth(3 * theme.em())
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)

    def textFromValue(self, value: float) -> str:
        return f"{value:z.9f}".rstrip("0").rstrip(".")


class VectorField(QWidget):
    """Three number fields, for x, y and z."""

    def __init__(self, values: Sequence[float] = (0.0, 0.0, 0.0)) -> None:
        super().__init__()
        self.boxes = [
            NumberField(value, f"{axis} ") for axis, value in zip("xyz", values, strict=True)
        ]
        self.setLayout(theme.row(*self.boxes))

    def value(self) -> list[float]:
        return [box.value() for box in self.boxes]

    def set(self, values: Sequence[float]) -> None:
        for box, value in zip(self.boxes, values, strict=True):
            box.setValue(value)


def form(*rows: tuple[str, QWidget | QLayout]) -> QGridLayout:
    """Return a layout with a label and a field in each row."""
    grid = QGridLayout()
    grid.setContentsMargins(0, 0, 0, 0)
    grid.setSpacing(theme.em() // 3)
    grid.setColumnMinimumWidth(0, 8 * theme.em())
    grid.setColumnStretch(1, 1)
    for index, (name, field) in enumerate(rows):
        grid.addWidget(theme.PlainLabel(name, theme.MUTED), index, 0)
        if isinstance(field, QLayout):
            grid.addLayout(field, index, 1)
        else:
            grid.addWidget(field, index, 1)
    return grid


def equal_row(*widgets: QWidget) -> QLayout:
    """Return a row in which the widgets have equal widths."""
    layout = theme.row()
    for widget in widgets:
        layout.addWidget(widget, 1)
    return layout


def heading(text: str) -> theme.PlainLabel:
    label = theme.PlainLabel(text, bold=True)
    label.setContentsMargins(0, theme.em() // 3, 0, 0)
    return label
