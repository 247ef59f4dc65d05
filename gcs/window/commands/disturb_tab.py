"""The Disturb tab: wind and faults."""

from functools import partial
from typing import Any

from PySide6.QtWidgets import QComboBox, QStackedWidget, QWidget

from rotorloop.gcs.data.recording import Recording
from rotorloop.gcs.live import LiveConnection
from rotorloop.gcs.window import theme
from rotorloop.gcs.window.commands.fields import NumberField, VectorField, equal_row, form, heading
from rotorloop.scenario.fields import ORIGIN
from rotorloop.scenario.load import true_world
from rotorloop.scenario.sensors import DEVICES

_ONE_NUMBER = ("barometer", "battery")  # of a vector, these sensors take only z


def _fault_forms(recording: Recording) -> dict[str, dict[str, tuple[str, Any]]]:
    """Return each kind of fault's keys, each with its label and its default or its choices.

    The defaults are scaled to the vehicle.
    """
    scenario = recording.scenario
    devices = sorted(DEVICES[scenario["sensors"]["suite"]], key=lambda name: name == "imu")
    if recording.has_battery:
        devices.append("battery")
    mass = scenario["vehicle"]["mass"]
    center = tuple(scenario["plant"]["vehicle"].get("center_of_mass", ORIGIN))
    channels = [device for device in devices if device != "imu"]
    if "imu" in devices:
        channels += ["gyro", "accelerometer"]
    offset = {"sensor": ("Sensor", channels), "offset": ("Offset (its unit)", (0.2, 0.0, 0.0))}
    return {
        "motor": {"motor": ("Motor", [1, 2, 3, 4]), "thrust": ("Share left", 0.8)},
        "push": {
            "force": ("Force (N)", (float(f"{3 * mass:.2g}"), 0.0, 0.0)),
            "moment": ("Moment (N m)", (0.0, 0.0, 0.0)),
        },
        "payload": {
            "mass": ("Mass (kg)", float(f"{0.2 * mass:.2g}")),
            "position": ("Position (m)", center),
        },
        "sensor-silent": {"sensor": ("Sensor", devices)},
        "sensor-stuck": {"sensor": ("Sensor", devices)},
        "sensor-bias": offset,
        "sensor-drift": {
            "sensor": ("Sensor", channels),
            "rate": ("Rate (its unit/s)", (0.0, 0.0, 0.05)),
        },
        "sensor-jump": offset | {"probability": ("Probability", 0.1)},
        "command-delay": {"delay": ("Delay (s)", 0.01)},
        "command-drop": {"probability": ("Probability", 0.3)},
    }


class _ChoiceField(QComboBox):
    def __init__(self, choices: list[Any]) -> None:
        super().__init__()
        self._choices = choices
        self.addItems([str(choice) for choice in choices])

    def value(self) -> Any:
        return self._choices[self.currentIndex()]


def _field(default: Any) -> _ChoiceField | VectorField | NumberField:
    """Return the editor for a list of choices, a vector or a number."""
    if isinstance(default, list):
        return _ChoiceField(default)
    return VectorField(default) if isinstance(default, tuple) else NumberField(default)


def _fit_to_sensor(offset: VectorField, sensor: str) -> None:
    """Move an offset to z for a sensor of one number, where x and y would do nothing."""
    x, y, z = offset.value()
    if sensor in _ONE_NUMBER:
        offset.set((0.0, 0.0, z or x or y))
    for box in offset.boxes[:2]:
        box.setEnabled(sensor not in _ONE_NUMBER)


class DisturbTab(QWidget):
    """Sets the wind and injects faults."""

    def __init__(self, live: LiveConnection) -> None:
        super().__init__()
        self._live = live
        scenario = live.recording.scenario
        self.wind = VectorField(true_world(scenario)["wind"])
        self.turbulence = NumberField(true_world(scenario)["turbulence"])
        self.turbulence.setToolTip("The vertical RMS; 0.77 is light")
        self.wind_button = theme.button("Set wind", "Steady, with this turbulence", self._set_wind)
        self.gust_button = theme.button(
            "Gust", "Add this for 2 s", lambda: live.post("gust", velocity=self.wind.value())
        )
        faults = _fault_forms(live.recording)
        forms = QStackedWidget()
        self.fault_fields = {
            kind: {key: _field(default) for key, (_, default) in keys.items()}
            for kind, keys in faults.items()
        }
        for kind, keys in faults.items():
            rows = ((name, self.fault_fields[kind][key]) for key, (name, _) in keys.items())
            forms.addWidget(theme.widget_with(theme.column(form(*rows), None)))
        for fields in self.fault_fields.values():
            sensor, offset = fields.get("sensor"), fields.get("offset") or fields.get("rate")
            if isinstance(sensor, _ChoiceField) and isinstance(offset, VectorField):
                sensor.currentTextChanged.connect(partial(_fit_to_sensor, offset))
        self.kind = _ChoiceField(list(faults))
        self.duration = NumberField(2.0, step=1)
        self.kind.currentIndexChanged.connect(forms.setCurrentIndex)
        self.duration.setMinimum(0)
        self.duration.setSpecialValueText("until mended")
        self.duration.setToolTip("With 0 it lasts until it is mended")
        self.inject_button = theme.button("Inject", "Start this fault now", self._inject)
        self.mend_button = theme.button(
            "Mend all", "End every fault that acts", lambda: live.post("mend")
        )
        self.setLayout(
            theme.column(
                heading("Wind (m/s)"),
                form(("Velocity", self.wind), ("Turbulence", self.turbulence)),
                equal_row(self.wind_button, self.gust_button),
                heading("Fault"),
                form(("Kind", self.kind), ("Duration (s)", self.duration)),
                forms,
                equal_row(self.inject_button, self.mend_button),
                None,
            )
        )

    def _set_wind(self) -> None:
        self._live.post("wind", velocity=self.wind.value(), turbulence=self.turbulence.value())

    def _inject(self) -> None:
        kind = self.kind.value()
        keys = {key: field.value() for key, field in self.fault_fields[kind].items()}
        if self.duration.value():
            keys["duration"] = self.duration.value()
        self._live.post("fault", kind=kind, **keys)
