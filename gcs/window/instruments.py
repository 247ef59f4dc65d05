"""The attitude indicator, the motor bars, the battery and a few numbers, at the current time."""

import math
from typing import Any

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from rotorloop.bus.messages import Mode
from rotorloop.gcs import palette
from rotorloop.gcs.data.recording import Recording
from rotorloop.gcs.data.rotations import euler_degrees
from rotorloop.gcs.data.timeline import Timeline
from rotorloop.gcs.window import theme
from rotorloop.scenario.battery import CELL_VOLTAGES
from rotorloop.scenario.motor import MotorConfig, drive_for

_SATURATION_HOLD = 0.25  # s that a saturation stays lit; it may last less than a frame
_VOLTAGE_ERROR = 0.05  # the fraction by which the controller's voltage may be off the true one
_HEIGHT, _BATTERY_HEIGHT = 11.5, 2.0  # em
_SKY, _EARTH = "#bfe0f5", "#c9ab80"
_CENTRED = Qt.AlignmentFlag.AlignCenter


def saturation(recording: Recording, t: float) -> list[str]:
    """Return "max", "min" or "" for each motor. Idling on the ground is not saturation."""
    if recording.scenario["plant"]["rotors"] == "ideal":  # they have no limits
        return [""] * 4
    history = recording.histories["truth"]
    rows = history.rows[history.index_at(t - _SATURATION_HOLD) : history.index_at(t) + 1]
    command = rows["command"]
    motors = command["motors"]
    flying = (command["mode"] != Mode.DISARMED) & ~rows["on_ground"]
    idle = _idle_command(recording, rows[flying])
    high, low = motors >= 1 - 1e-6, motors[flying] <= idle + 1e-6
    return ["max" if high[:, i].any() else "min" if low[:, i].any() else "" for i in range(4)]


def _idle_command(recording: Recording, rows: Any) -> Any:
    """Return the controller's lowest command. On a battery, there is one for each row."""
    vehicle = recording.scenario["vehicle"]
    motor = MotorConfig.model_construct(**vehicle["motor"])
    idle = drive_for(motor.lowest_speed, motor.dead_band, motor.curvature)
    if not (recording.has_battery and vehicle["battery"]):
        return idle
    rated = motor.voltage or vehicle["battery"]["cells"] * CELL_VOLTAGES[-1]
    voltage = np.maximum(rows["battery"]["voltage"], 0.1 * rated)
    return (1 + _VOLTAGE_ERROR) * idle * rated / voltage[:, None]


class Instruments(QWidget):
    """The instrument panel under the 3D view."""

    def __init__(self, recording: Recording, timeline: Timeline) -> None:
        super().__init__()
        self._recording, self._timeline = recording, timeline
        self._drawn_state: object = None
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setFixedHeight(round(_HEIGHT * theme.em()))
        self.setMinimumWidth(30 * theme.em())

    def refresh(self) -> None:
        state = (self._timeline.now, len(self._recording.histories))
        if state != self._drawn_state:
            self._drawn_state = state
            extra = _BATTERY_HEIGHT if self._recording.has_battery else 0.0
            self.setFixedHeight(round((_HEIGHT + extra) * theme.em()))
            self.update()

    def paintEvent(self, _: QPaintEvent) -> None:
        em = theme.em()
        truth = self._recording.row_at("truth", self._timeline.now)
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(theme.BACKGROUND))
            if truth is None or not self._recording.scenario:
                return
            painter.setFont(theme.font(0.9))
            angles = np.nan_to_num(euler_degrees(truth["attitude"])).tolist()
            gap = (self.width() - 28.5 * em) / 4
            _draw_numbers(
                painter, QRectF(2 * gap + 9.5 * em, 0.7 * em, 9 * em, 10 * em), truth, angles
            )
            limits = saturation(self._recording, self._timeline.now)
            bars = QRectF(3 * gap + 18.5 * em, 0.4 * em, 10 * em, 10.8 * em)
            _draw_motors(painter, bars, np.nan_to_num(truth["command"]["motors"]).tolist(), limits)
            if self._recording.has_battery:
                strip = QRectF(gap, _HEIGHT * em, self.width() - 2 * gap, 1.5 * em)
                low = self._recording.scenario["controller"]["low_battery"]
                _draw_battery(painter, strip, truth["battery"], low)
            painter.translate(gap + 4.75 * em, _HEIGHT * em / 2)
            _draw_horizon(painter, 4.75 * em, roll=angles[0], nose_up=-angles[1])


def _draw_horizon(painter: QPainter, radius: float, roll: float, nose_up: float) -> None:
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    dial = QRectF(-radius, -radius, 2 * radius, 2 * radius)
    pixels_per_degree = radius / 45
    painter.rotate(-roll)
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(QColor(_SKY))
    painter.drawEllipse(dial)
    dip = math.degrees(math.asin(min(max(nose_up / 45, -1), 1)))
    painter.setBrush(QColor(_EARTH))
    # Qt takes these angles in sixteenths of a degree.
    painter.drawChord(dial, round(16 * (180 + dip)), round(16 * (180 - 2 * dip)))
    painter.setPen(theme.pen(theme.FOREGROUND))
    for degrees in range(-90, 91, 10):  # the pitch ladder
        y = (nose_up - degrees) * pixels_per_degree
        half_width = radius * (0.14 if degrees % 20 else 0.28)
        if degrees and abs(y) < 0.68 * radius:
            painter.drawLine(QLineF(-half_width, y, half_width, y))
            if not degrees % 20:
                painter.drawText(QPointF(half_width + 3, y + 4), str(abs(degrees)))
    for degrees in (-60, -30, 0, 30, 60):  # the roll scale
        x, y = radius * math.sin(math.radians(degrees)), -radius * math.cos(math.radians(degrees))
        painter.drawLine(QLineF(x, y, 0.9 * x, 0.9 * y))
    painter.rotate(roll)
    painter.setBrush(QColor(theme.FOREGROUND))
    for shape in (  # the roll pointer and the two wings
        ((0, -0.9), (-0.05, -0.79), (0.05, -0.79)),
        ((-0.62, -0.015), (-0.14, -0.015), (-0.14, 0.08), (-0.2, 0.02), (-0.62, 0.02)),
        ((0.62, -0.015), (0.14, -0.015), (0.14, 0.08), (0.2, 0.02), (0.62, 0.02)),
    ):
        painter.drawPolygon([QPointF(radius * x, radius * y) for x, y in shape])
    painter.drawEllipse(QPointF(), 1.5, 1.5)


def _draw_numbers(painter: QPainter, box: QRectF, truth: Any, angles: list[float]) -> None:
    names = ("roll", "pitch", "yaw", "height", "speed", "error")
    values = [f"{angle:z.1f}°" for angle in angles] + [
        f"{truth['position'][2]:z.2f} m",
        f"{math.hypot(*truth['velocity']):.2f} m/s",
        f"{math.dist(truth['position'], truth['reference']):.3f} m",
    ]
    row_height = box.height() / len(names)
    for index, (name, value) in enumerate(zip(names, values, strict=True)):
        y = box.top() + (index + 0.7) * row_height
        painter.setPen(theme.pen(palette.AXES[index] if index < 3 else theme.MUTED))
        painter.drawText(QPointF(box.left(), y), name)
        painter.setPen(theme.pen(theme.FOREGROUND))
        width = painter.fontMetrics().horizontalAdvance(value)
        painter.drawText(QPointF(box.right() - width, y), value if len(value) < 12 else "")


def _draw_motors(painter: QPainter, box: QRectF, motors: list[float], limits: list[str]) -> None:
    line_height = 1.35 * theme.em()
    column_width = box.width() / 4
    painter.setPen(theme.pen(theme.BAD if any(limits) else theme.MUTED))
    title = "saturated" if any(limits) else "motors, % of full"
    painter.drawText(QRectF(box.left(), box.top(), box.width(), line_height), _CENTRED, title)
    for index, (command, limit) in enumerate(zip(motors, limits, strict=True)):
        x = box.left() + index * column_width
        command = min(max(command, 0), 1)
        bar = QRectF(
            x + 0.2 * column_width,
            box.top() + 2 * line_height,
            0.6 * column_width,
            box.height() - 3 * line_height,
        )
        painter.fillRect(bar, QColor(theme.pale(theme.BAD) if limit else theme.PANEL))
        filled = bar.adjusted(0, (1 - command) * bar.height(), 0, 0)
        painter.fillRect(filled, QColor(theme.BAD if limit else palette.OTHERS[index]))
        painter.setPen(theme.pen(theme.BAD if limit else theme.FOREGROUND))
        text = limit or f"{100 * command:.0f}"
        painter.drawText(
            QRectF(x, bar.top() - line_height, column_width, line_height), _CENTRED, text
        )
        painter.setPen(theme.pen(theme.MUTED))
        painter.drawText(
            QRectF(x, bar.bottom(), column_width, line_height), _CENTRED, str(index + 1)
        )


def _draw_battery(painter: QPainter, box: QRectF, battery: Any, low: float) -> None:
    """Draw the true charge as a bar, with a mark at `controller.low_battery`, and the numbers."""
    em = theme.em()
    charge = min(max(float(np.nan_to_num(battery["charge"])), 0.0), 1.0)
    is_low = charge <= low
    left = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter
    right = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
    painter.setPen(theme.pen(theme.BAD if is_low else theme.MUTED))
    painter.drawText(box, left, "battery")
    bar = box.adjusted(4 * em, 0.25 * em, -18.5 * em, -0.25 * em)
    painter.fillRect(bar, QColor(theme.pale(theme.BAD) if is_low else theme.PANEL))
    filled = bar.adjusted(0, 0, (charge - 1) * bar.width(), 0)
    painter.fillRect(filled, QColor(theme.BAD if is_low else theme.GOOD))
    painter.setPen(theme.pen(theme.FOREGROUND))
    if low:
        x = bar.left() + low * bar.width()
        painter.drawLine(QLineF(x, box.top(), x, box.bottom()))
    for text, inset in (
        (f"{charge:.0%}", 15.5),
        (f"{battery['voltage']:.2f} V", 10.7),
        (f"{battery['current']:.1f} A", 6.2),
        (f"{battery['energy']:.2f} W h", 0.0),
    ):
        painter.drawText(box.adjusted(0, 0, -inset * em, 0), right, text)
