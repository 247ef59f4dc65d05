"""The Fly tab: modes, going somewhere, nudging from the keyboard, and the lockstep clock."""

import math
from functools import partial

from PySide6.QtGui import QKeySequence, QShortcut
from PySide6.QtWidgets import QComboBox, QWidget

from rotorloop.gcs.live import Live
from rotorloop.gcs.window import theme
from rotorloop.gcs.window.commands.fields import NumberField, VectorField, evenly, form, heading

_MODES = {
    "arm": ("Arm", "Start the motors at idle"),
    "take-off": ("Take off", "Arm if need be, and climb"),
    "land": ("Land", "Descend here and disarm"),
    "hold": ("Hold", "Brake and stay there (H)"),
    "resume": ("Resume", "Fly the scenario's mission"),
    "stop": ("Stop motors", "At once, also in the air"),
}
# A key, its word, and the share of a nudge in x, y, z and yaw; in the keyboard's two rows.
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
_TURN = math.radians(15)
_SPEEDS = {f"{speed:g}x": speed for speed in (0.1, 0.25, 0.5, 1.0, 2.0, 5.0)} | {"flat out": 0.0}


class FlyTab(QWidget):
    def __init__(self, live: Live, keys: QWidget) -> None:
        """The keys work wherever the focus is in `keys`, except in a field."""
        super().__init__()
        self._live = live
        self.buttons = {
            action: theme.button(name, hint, partial(live.post, action))
            for action, (name, hint) in _MODES.items()
        }
        self.buttons["stop"].setStyleSheet(f"QPushButton:enabled {{ color: {theme.BAD} }}")
        self.point, self.yaw, self.reach = (
            VectorField((0, 0, 2)),
            NumberField(step=15),
            NumberField(0.25),
        )
        self.go = theme.button("Go to point", "Fly there smoothly, and hold", self._go)
        nudges = []
        for key, (word, _) in _NUDGES.items():
            hint = "Turn by 15°" if key in "QE" else "Move the target; x is east and y is north"
            nudges.append(theme.button(f"{key}  {word}", hint, partial(self._nudge, key)))
        self.pause = theme.button("Pause", "Stop simulated time (P)", self._pause)
        self.step = theme.button("One tick", "While paused (.)", partial(live.post, "single-step"))
        self.speed = QComboBox()
        self.speed.addItems(list(_SPEEDS))
        self.speed.setPlaceholderText("speed")
        self.speed.textActivated.connect(lambda name: live.post("speed", factor=_SPEEDS[name]))
        self.end = theme.button(
            "End flight", "Finish the log and review", partial(live.post, "end")
        )
        self._clock = heading("Clock")
        pressed = dict(zip(_NUDGES, nudges, strict=True))
        for key, target in (
            pressed | {"H": self.buttons["hold"], "P": self.pause, ".": self.step}
        ).items():
            QShortcut(QKeySequence(key), keys).activated.connect(target.click)
        modes = list(self.buttons.values())
        self.setLayout(
            theme.column(
                theme.row(*modes[:3]),
                theme.row(*modes[3:]),
                heading("Go to"),
                form(("Position (m)", self.point), ("Yaw (deg)", evenly(self.yaw, self.go))),
                heading("Nudge, with these keys"),
                theme.row(*nudges[:4]),
                theme.row(*nudges[4:]),
                form(("Distance (m)", self.reach)),
                self._clock,
                theme.row(self.pause, self.step, self.speed, self.end),
                None,
            )
        )

    def refresh(self) -> None:
        live = self._live
        lockstep, speed = (
            live.recording.clock == "lockstep",
            live.health.get("plant", {}).get("speed"),
        )
        self._clock.say("Clock" if lockstep else "Clock (pausing needs lockstep)")
        self.pause.setText("Run" if live.paused else "Pause")
        self.pause.setEnabled(lockstep)
        self.step.setEnabled(lockstep and live.paused)
        self.speed.setEnabled(lockstep)
        if not self.speed.view().isVisible():
            known = list(_SPEEDS.values())
            self.speed.setCurrentIndex(known.index(speed) if speed in known else -1)

    def _go(self) -> None:
        self._live.post("goto", position=self.point.value(), yaw=math.radians(self.yaw.value()))

    def _nudge(self, key: str) -> None:
        *direction, turn = _NUDGES[key][1]
        offset = [share * self.reach.value() for share in direction]
        self._live.post("nudge", offset=offset, yaw=turn * _TURN)

    def _pause(self) -> None:
        self._live.post("play" if self._live.paused else "pause")
