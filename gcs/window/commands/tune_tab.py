"""The Tune tab: the gains, a step to judge them by, and saving them."""

import math
from collections.abc import Callable
from pathlib import Path

from PySide6.QtWidgets import QComboBox, QFileDialog, QWidget

from rotorloop.bus.vehicle import TUNABLE
from rotorloop.gcs.data.recording import GainValues, Recording
from rotorloop.gcs.live import Answer, Live
from rotorloop.gcs.scenario_file import save_gains
from rotorloop.gcs.window import theme
from rotorloop.gcs.window.commands.fields import NumberField, VectorField, evenly, form, heading

_STEPS = {"x (m)": 0.2, "y (m)": 0.2, "z (m)": 0.2, "yaw (deg)": 20.0}


class TuneTab(QWidget):
    def __init__(
        self,
        recording: Recording,
        live: Live | None,
        tell: Callable[[Answer], None],
        show_steps: Callable[[], None],
    ) -> None:
        super().__init__()
        self._recording, self._live, self._tell, self._show_steps = (
            recording,
            live,
            tell,
            show_steps,
        )
        self._in_force: GainValues = {}
        self.gains = {name: VectorField() for name in TUNABLE}
        self.apply = theme.button("Apply", "Send these gains to the controller", self._apply)
        self.revert = theme.button("As at start", "Fill in the scenario's gains", self._revert)
        self.save = theme.button("Save...", "Write a scenario with the gains in force", self._save)
        self.state = theme.note()
        self.axis, self.amount = QComboBox(), NumberField(_STEPS["x (m)"])
        self.axis.addItems(list(_STEPS))
        self.axis.currentTextChanged.connect(lambda name: self.amount.setValue(_STEPS[name]))
        self.fire = theme.button("Fire step", "Make the setpoint jump", self._fire)
        self.setLayout(
            theme.column(
                heading("Gains (1/s)"),
                form(*((name.capitalize(), field) for name, field in self.gains.items())),
                evenly(self.apply, self.revert, self.save),
                self.state,
                heading("Step response"),
                evenly(self.axis, self.amount, self.fire),
                None,
            )
        )

    def refresh(self) -> None:
        self.setEnabled(bool(self._recording.scenario))
        if not self._recording.scenario:
            return
        flying = bool(self._live and not self._live.over)
        for widget in (self.apply, self.revert, self.axis, self.amount, self.fire):
            widget.setEnabled(flying)
        if (gains := self._recording.gains_at(math.inf)) != self._in_force:
            self._in_force = gains
            self._fill(gains)
        for field in self.gains.values():
            field.setEnabled(flying)
        if not flying:
            self.state.say("These were in force at the end.", theme.MUTED)
        elif self._edited():
            self.state.say("Edited, and not yet applied.", theme.WARNING)
        else:
            self.state.say("These are in force.", theme.MUTED)

    def _edited(self) -> GainValues:
        shown = {name: field.value() for name, field in self.gains.items()}
        return {n: axes for n, axes in shown.items() if math.dist(axes, self._in_force[n]) > 1e-8}

    def _fill(self, gains: GainValues) -> None:
        for name, field in self.gains.items():
            field.set(gains[name])

    def _revert(self) -> None:
        self._fill(self._recording.gains_at(-1.0))

    def _apply(self) -> None:
        assert self._live
        self._live.post("gains", **(self._edited() or self._in_force))

    def _fire(self) -> None:
        assert self._live
        *offset, yaw = (self.amount.value() * (i == self.axis.currentIndex()) for i in range(4))
        self._live.post("step", offset=offset, yaw=math.radians(yaw))
        self._show_steps()

    def _save(self) -> None:
        dialog = QFileDialog(self, "Save a scenario with these gains", "", "Scenarios (*.toml)")
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix("toml")
        dialog.selectFile("tuned.toml")
        dialog.fileSelected.connect(self._write)
        dialog.finished.connect(dialog.deleteLater)
        dialog.open()

    def _write(self, name: str) -> None:
        try:
            save_gains(self._recording.scenario, self._in_force, Path(name))
        except OSError as error:
            self._tell(Answer("save", False, f"cannot write {name}: {error.strerror}"))
        else:
            self._tell(Answer("save", True, f"wrote {Path(name).name}"))
