"""The fields for the parameters of a user's controller."""

import math

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFormLayout, QLineEdit, QScrollArea

from rotorloop.bus.user_messages import Values
from rotorloop.gcs.formatting import parameter_text
from rotorloop.gcs.window import theme
from rotorloop.scenario.errors import InputError

_VISIBLE_ROWS = 6  # more rows scroll


class ParameterForm(QScrollArea):
    """A text field for each parameter. Text keeps every digit, which a spin box does not."""

    def __init__(self) -> None:
        super().__init__()
        self.fields: dict[str, QLineEdit] = {}
        self.active: Values = {}  # the values in force
        self._rows = QFormLayout()
        self._rows.setSpacing(theme.em() // 3)
        self._body = theme.widget_with(self._rows)
        self.setWidget(self._body)
        self._body.setAutoFillBackground(False)
        self.viewport().setAutoFillBackground(False)
        self.setWidgetResizable(True)
        self.setFrameShape(self.Shape.NoFrame)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)

    def set_active(self, values: Values, editable: bool) -> None:
        """Show the values in force. An edit stays, unless that parameter itself has changed."""
        changed = {name: value for name, value in values.items() if value != self.active.get(name)}
        self.active = values
        for name in changed:
            if name not in self.fields:
                self._add_field(name)
        self.fill(changed if editable else values)
        for field in self.fields.values():
            field.setReadOnly(not editable)

    def fill(self, values: Values) -> None:
        for name, field in self.fields.items():
            if name in values and field.text() != (text := parameter_text(values[name])):
                field.setText(text)
                field.setCursorPosition(0)

    def edited(self) -> Values:
        """Return the values that differ from those in force. Raises `InputError`."""
        shown = {name: self._parse(name) for name in self.fields}
        return {name: value for name, value in shown.items() if value != self.active[name]}

    def _parse(self, name: str) -> float | list[float]:
        text, active = self.fields[name].text(), self.active[name]
        if text == parameter_text(active):
            return active
        try:
            numbers = [float(word) for word in text.strip("[] ").replace(",", " ").split()]
        except ValueError:
            numbers = []
        count = len(active) if isinstance(active, list) else 1
        if len(numbers) != count or not all(map(math.isfinite, numbers)):
            wanted = "one number" if count == 1 else f"{count} numbers, with commas between them"
            raise InputError(f"{name} must be {wanted}")
        return numbers if isinstance(active, list) else numbers[0]

    def _add_field(self, name: str) -> None:
        width = 8 * theme.em()
        self.fields[name] = field = QLineEdit()
        label = theme.PlainLabel("", theme.MUTED)
        label.setText(label.fontMetrics().elidedText(name, Qt.TextElideMode.ElideMiddle, width))
        label.setFixedWidth(width)
        for widget in (label, field):
            widget.setToolTip(theme.tooltip(name))
        self._rows.addRow(label, field)
        spacing = self._rows.spacing()
        rows = min(len(self.fields), _VISIBLE_ROWS)
        self.setFixedHeight(rows * (field.sizeHint().height() + spacing) - spacing)
