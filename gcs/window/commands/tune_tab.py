"""The Tune tab: editing the gains and a user's parameters, testing them, and saving them."""

import math
from collections.abc import Callable
from pathlib import Path

from PySide6.QtWidgets import QComboBox, QFileDialog, QWidget

from rotorloop.bus.vehicle import TUNABLE
from rotorloop.gcs.data.recording import GainValues, Recording
from rotorloop.gcs.live import CommandResult, LiveConnection
from rotorloop.gcs.scenario_file import save_gains
from rotorloop.gcs.window import theme
from rotorloop.gcs.window.commands.fields import NumberField, VectorField, equal_row, form, heading
from rotorloop.gcs.window.commands.parameter_form import ParameterForm
from rotorloop.scenario.errors import InputError

_DEFAULT_STEPS = {"x (m)": 0.2, "y (m)": 0.2, "z (m)": 0.2, "yaw (deg)": 20.0}


class TuneTab(QWidget):
    """Edits and saves the gains and parameters, and commands setpoint steps."""

    def __init__(
        self,
        recording: Recording,
        live: LiveConnection | None,
        show_result: Callable[[CommandResult], None],
        show_steps: Callable[[], None],
    ) -> None:
        super().__init__()
        self._recording = recording
        self._live = live
        self._show_result = show_result
        self._show_steps = show_steps
        self._active_gains: GainValues = {}
        self._folder = Path.cwd()  # where Save starts
        self.gains = {name: VectorField() for name in TUNABLE}
        self.parameters = ParameterForm()
        self._parameter_section = theme.widget_with(
            theme.column(heading("Your controller's parameters"), self.parameters)
        )
        self._parameter_section.hide()
        self.apply_button = theme.button(
            "Apply", "Send these values to the controller", self._apply
        )
        self.revert_button = theme.button(
            "As at start", "Fill in the values that the flight began with", self._revert
        )
        self.save_button = theme.button(
            "Save...", "Write a scenario with the values in force", self._save
        )
        self.state_label = theme.note()
        self.axis = QComboBox()
        self.amount = NumberField(_DEFAULT_STEPS["x (m)"])
        self.axis.addItems(list(_DEFAULT_STEPS))
        self.axis.currentTextChanged.connect(
            lambda name: self.amount.setValue(_DEFAULT_STEPS[name])
        )
        self.step_button = theme.button("Fire step", "Make the setpoint jump", self._send_step)
        self.setLayout(
            theme.column(
                self._parameter_section,
                heading("Gains (1/s)"),
                form(*((name.capitalize(), field) for name, field in self.gains.items())),
                equal_row(self.apply_button, self.revert_button, self.save_button),
                self.state_label,
                heading("Step response"),
                equal_row(self.axis, self.amount, self.step_button),
                None,
            )
        )

    def refresh(self) -> None:
        self.setEnabled(bool(self._recording.scenario))
        if not self._recording.scenario:
            return
        flying = bool(self._live and not self._live.ended)
        for widget in (
            self.apply_button,
            self.revert_button,
            self.axis,
            self.amount,
            self.step_button,
        ):
            widget.setEnabled(flying)
        if (gains := self._recording.gains_at(math.inf)) != self._active_gains:
            self._active_gains = gains
            self._fill(gains)
        for field in self.gains.values():
            field.setEnabled(flying)
        self.parameters.set_active(self._recording.parameters_at(math.inf), flying)
        self._parameter_section.setVisible(bool(self.parameters.fields))
        try:
            edited_parameters = self.parameters.edited()
        except InputError as problem:
            self.state_label.set_text(f"{problem}.", theme.BAD)
            return
        if not flying:
            self.state_label.set_text("These were in force at the end.", theme.MUTED)
        elif self._edited() or edited_parameters:
            self.state_label.set_text("Edited, and not yet applied.", theme.WARNING)
        elif self._live and self._live.gains_may_be_ignored:
            self.state_label.set_text("Sent, but the controller may not use them.", theme.WARNING)
        else:
            self.state_label.set_text("These are in force.", theme.MUTED)

    def _edited(self) -> GainValues:
        """Return the gains whose fields differ from the active values."""
        shown = {name: field.value() for name, field in self.gains.items()}
        return {
            name: axes
            for name, axes in shown.items()
            if math.dist(axes, self._active_gains[name]) > 1e-8
        }

    def _fill(self, gains: GainValues) -> None:
        for name, field in self.gains.items():
            field.set(gains[name])

    def _revert(self) -> None:
        self._fill(self._recording.gains_at(-1.0))
        self.parameters.fill(self._recording.parameters_at(-1.0))

    def _apply(self) -> None:
        assert self._live
        try:
            gains, parameters = self._edited(), self.parameters.edited()
        except InputError as problem:
            self._show_result(CommandResult("parameters", False, f"not sent: {problem}"))
            return
        if not (gains or parameters):
            parameters = self.parameters.active
        if gains or not parameters:
            self._live.post("gains", **(gains or self._active_gains))
        if parameters:
            self._live.post("parameters", values=parameters)

    def _send_step(self) -> None:
        assert self._live
        direction = [1.0 if i == self.axis.currentIndex() else 0.0 for i in range(4)]
        *offset, yaw = (self.amount.value() * component for component in direction)
        self._live.post("step", offset=offset, yaw=math.radians(yaw))
        self._show_steps()

    def _save(self) -> None:
        dialog = QFileDialog(self, "Save a scenario", str(self._folder), "Scenarios (*.toml)")
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix("toml")
        dialog.selectFile("tuned.toml")
        dialog.fileSelected.connect(self._write)
        dialog.finished.connect(dialog.deleteLater)
        dialog.open()

    def _write(self, name: str) -> None:
        self._folder = Path(name).parent
        try:
            save_gains(
                self._recording.scenario, self._active_gains, Path(name), self.parameters.active
            )
        except OSError as error:
            self._show_result(
                CommandResult("save", False, f"cannot write {name}: {error.strerror}")
            )
        else:
            self._show_result(CommandResult("save", True, f"wrote {Path(name).name}"))
