"""The Disturb tab: wind and faults."""

from typing import Any

from PySide6.QtWidgets import QComboBox, QStackedWidget, QWidget

from rotorloop.gcs.live import Live
from rotorloop.gcs.window import theme
from rotorloop.gcs.window.commands.fields import NumberField, VectorField, evenly, form, heading
from rotorloop.scenario.sensors import DEVICES


def _faults(scenario: dict[str, Any]) -> dict[str, dict[str, tuple[str, Any]]]:
    """Each kind's keys, with a name and a first value that suits the vehicle, or the choices."""
    devices = sorted(DEVICES[scenario["sensors"]["suite"]], key=lambda name: name == "imu")
    mass = scenario["vehicle"]["mass"]
    channels = [d for d in devices if d != "imu"] + ["gyro", "accelerometer"] * ("imu" in devices)
    offset = {"sensor": ("Sensor", channels), "offset": ("Offset (its unit)", (0.2, 0.0, 0.0))}
    return {
        "motor": {"motor": ("Motor", [1, 2, 3, 4]), "thrust": ("Share left", 0.8)},
        "push": {
            "force": ("Force (N)", (float(f"{3 * mass:.2g}"), 0.0, 0.0)),
            "moment": ("Moment (N m)", (0.0, 0.0, 0.0)),
        },
        "payload": {"mass": ("Mass (kg)", float(f"{0.2 * mass:.2g}"))},
        "sensor-silent": {"sensor": ("Sensor", devices)},
        "sensor-stuck": {"sensor": ("Sensor", devices)},
        "sensor-bias": offset,
        "sensor-jump": offset | {"probability": ("Probability", 0.1)},
        "command-delay": {"delay": ("Delay (s)", 0.01)},
        "command-drop": {"probability": ("Probability", 0.3)},
    }


class _Choice(QComboBox):
    def __init__(self, choices: list[Any]) -> None:
        super().__init__()
        self._choices = choices
        self.addItems([str(choice) for choice in choices])

    def value(self) -> Any:
        return self._choices[self.currentIndex()]


def _field(first: Any) -> _Choice | VectorField | NumberField:
    if isinstance(first, list):
        return _Choice(first)
    return VectorField(first) if isinstance(first, tuple) else NumberField(first)


class DisturbTab(QWidget):
    def __init__(self, live: Live) -> None:
        super().__init__()
        self._live, scenario = live, live.recording.scenario
        self.wind = VectorField(scenario["world"]["wind"])
        self.turbulence = NumberField(scenario["world"]["turbulence"])
        self.turbulence.setToolTip("The vertical RMS; 0.77 is light")
        self.blow = theme.button("Set wind", "Steady, with this turbulence", self._blow)
        self.gust = theme.button(
            "Gust", "Add this for 2 s", lambda: live.post("gust", velocity=self.wind.value())
        )
        faults, forms = _faults(scenario), QStackedWidget()
        self.keys = {
            kind: {key: _field(first) for key, (_, first) in keys.items()}
            for kind, keys in faults.items()
        }
        for kind, keys in faults.items():
            lines = ((name, self.keys[kind][key]) for key, (name, _) in keys.items())
            forms.addWidget(theme.holding(theme.column(form(*lines), None)))
        self.kind, self.duration = _Choice(list(faults)), NumberField(2.0, step=1)
        self.kind.currentIndexChanged.connect(forms.setCurrentIndex)
        self.duration.setMinimum(0)
        self.duration.setSpecialValueText("until mended")
        self.duration.setToolTip("With 0 it lasts until it is mended")
        self.inject = theme.button("Inject", "Start this fault now", self._inject)
        self.mend = theme.button("Mend all", "End every fault that acts", lambda: live.post("mend"))
        self.setLayout(
            theme.column(
                heading("Wind (m/s)"),
                form(("Velocity", self.wind), ("Turbulence", self.turbulence)),
                evenly(self.blow, self.gust),
                heading("Fault"),
                form(("Kind", self.kind), ("Duration (s)", self.duration)),
                forms,
                evenly(self.inject, self.mend),
                None,
            )
        )

    def _blow(self) -> None:
        self._live.post("wind", velocity=self.wind.value(), turbulence=self.turbulence.value())

    def _inject(self) -> None:
        kind = self.kind.value()
        keys = {key: field.value() for key, field in self.keys[kind].items()}
        if self.duration.value():
            keys["duration"] = self.duration.value()
        self._live.post("fault", kind=kind, **keys)
