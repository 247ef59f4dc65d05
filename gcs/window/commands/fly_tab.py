"""The Fly tab: flight modes, going to a point, keyboard nudges, and the lockstep clock."""

import math
from functools import partial

from PySide6.QtGui import QKeySequence, QShortcut
from PySide6.QtWidgets import QComboBox, QWidget

from rotorloop.gcs.live import LiveConnection
from rotorloop.gcs.window import theme
from rotorloop.gcs.window.commands.fields import NumberField, VectorField, equal_row, form, heading

_MODES = {
    "arm": ("Arm", "Start the motors at idle"),
    "take-off": ("Take off", "Arm if need be, and climb"),
    "land": ("Land", "Descend here and disarm"),
    "hold": ("Hold", "Brake and stay there (H)"),
    "resume": ("Resume", "Fly the scenario's mission"),
    "stop": ("Stop motors", "At once, also in the air"),
}
# Each key's label, and its direction in x, y, z and yaw. The order is that of the keyboard's rows.
_NUDGES = {
    "Q": ("+yaw", (0, 0, 0, 1)),
    "W": ("+y", (0, 1, 0, 0)),
    "E": ("-yaw", (0, 0, 0, -1)),
    "R": ("+z", (0, 0, 1, 0)),
    "A": ("-x", (-1, 0, 0, 0)),
    "S": ("-y", (0, -1, 0, 0)),
    "D": ("+x", (1, 0, 0, 0)),
    "F": ("-z", (0, 0, -1, 0)),
}
_YAW_NUDGE = math.radians(15)
_SPEEDS = {f"{speed:g}x": speed for speed in (0.1, 0.25, 0.5, 1.0, 2.0, 5.0)} | {"flat out": 0.0}


class FlyTab(QWidget):
    """Commands the vehicle's mode and setpoint, and controls the lockstep clock."""

    def __init__(self, live: LiveConnection, shortcut_parent: QWidget) -> None:
        """The shortcuts work wherever the focus is in the window, except in a field."""
        super().__init__()
        self._live = live
        self.mode_buttons = {
            action: theme.button(name, hint, partial(live.post, action))
            for action, (name, hint) in _MODES.items()
        }
        self.mode_buttons["stop"].setStyleSheet(f"QPushButton:enabled {{ color: {theme.BAD} }}")
        self.point = VectorField((0, 0, 2))
        self.yaw = NumberField(step=15)
        self.nudge_distance = NumberField(0.25)
        self.go_button = theme.button("Go to point", "Fly there smoothly, and hold", self._go)
        nudges = []
        for key, (label, _) in _NUDGES.items():
            hint = "Turn by 15°" if key in "QE" else "Move the target; x is east and y is north"
            nudges.append(theme.button(f"{key}  {label}", hint, partial(self._nudge, key)))
        self.pause_button = theme.button("Pause", "Stop simulated time (P)", self._toggle_pause)
        self.step_button = theme.button(
            "One tick", "While paused (.)", partial(live.post, "single-step")
        )
        self.speed_box = QComboBox()
        self.speed_box.addItems(list(_SPEEDS))
        self.speed_box.setPlaceholderText("speed")
        self.speed_box.textActivated.connect(lambda name: live.post("speed", factor=_SPEEDS[name]))
        self.end_button = theme.button(
            "End flight", "Finish the log and review", partial(live.post, "end")
        )
        self._clock_heading = heading("Clock")
        shortcuts = dict(zip(_NUDGES, nudges, strict=True))
        shortcuts |= {"H": self.mode_buttons["hold"], "P": self.pause_button, ".": self.step_button}
        for key, button in shortcuts.items():
            QShortcut(QKeySequence(key), shortcut_parent).activated.connect(button.click)
        modes = list(self.mode_buttons.values())
        self.setLayout(
            theme.column(
                theme.row(*modes[:3]),
                theme.row(*modes[3:]),
                heading("Go to"),
                form(
                    ("Position (m)", self.point), ("Yaw (deg)", equal_row(self.yaw, self.go_button))
                ),
                heading("Nudge, with these keys"),
                theme.row(*nudges[:4]),
                theme.row(*nudges[4:]),
                form(("Distance (m)", self.nudge_distance)),
                self._clock_heading,
                theme.row(self.pause_button, self.step_button, self.speed_box, self.end_button),
                None,
            )
        )

    def refresh(self) -> None:
        live = self._live
        lockstep = live.recording.clock == "lockstep"
        speed = live.health.get("plant", {}).get("speed")
        self._clock_heading.set_text("Clock" if lockstep else "Clock (pausing needs lockstep)")
        self.pause_button.setText("Run" if live.paused else "Pause")
        self.pause_button.setEnabled(lockstep)
        self.step_button.setEnabled(lockstep and live.paused)
        self.speed_box.setEnabled(lockstep)
        if not self.speed_box.view().isVisible():
            known = list(_SPEEDS.values())
            self.speed_box.setCurrentIndex(known.index(speed) if speed in known else -1)

    def _go(self) -> None:
        self._live.post("goto", position=self.point.value(), yaw=math.radians(self.yaw.value()))

    def _nudge(self, key: str) -> None:
        *direction, turn = _NUDGES[key][1]
        offset = [sign * self.nudge_distance.value() for sign in direction]
        self._live.post("nudge", offset=offset, yaw=turn * _YAW_NUDGE)

    def _toggle_pause(self) -> None:
        self._live.post("play" if self._live.paused else "pause")
