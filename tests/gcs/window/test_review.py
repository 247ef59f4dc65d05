"""The window on logs, and the error messages when it cannot open."""

import os
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from odd_vehicle import CENTER, ODD
from PySide6.QtCore import QPoint, QPointF, Qt
from PySide6.QtGui import QColor, QTextDocument, QWheelEvent
from PySide6.QtWidgets import QApplication, QLabel
from support import run

import rotorloop
from rotorloop.gcs.data.recording import Recording
from rotorloop.gcs.window import theme
from rotorloop.gcs.window.commands.disturb_tab import DisturbTab
from rotorloop.gcs.window.instruments import saturation
from rotorloop.gcs.window.main import Window
from rotorloop.gcs.window.status_bar import StatusBar
from rotorloop.gcs.window.theme import application

LEFT = Qt.MouseButton.LeftButton
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="X11 is Linux's")


@pytest.fixture
def show(qtbot):
    def open_window(*flights):
        application()
        window = Window([Recording.from_flight(flight) for flight in flights])
        qtbot.addWidget(window)
        window.showNormal()
        window.resize(1366, 700)
        settle(window)
        return window

    return open_window


def settle(window):
    """Run enough frames for the text to be updated too."""
    for _ in range(7):
        window.refresh()
        QApplication.processEvents()


def titles(window, tab):
    window.pages.open(tab)
    settle(window)
    return [plot.chart.title for plot in window.pages.page.plots]


def test_the_scrubber_and_the_mouse_move_one_time_and_the_read_out_is_the_logs(show, qtbot):
    flight = rotorloop.simulate("ellipse")
    window = show(flight)
    window.playback_bar.scrubber.setValue(15_000)
    settle(window)
    stack = window.pages.page
    reference = np.array(stack.plots[0].legend.values[0][2], float)
    assert reference == pytest.approx(
        4 * np.array([np.sin(7.5), np.cos(7.5), np.sin(7.5)]), abs=0.01
    )
    assert window.status_bar.time.text() == "15.00 s"

    box = stack.plots[1].box.sceneBoundingRect()
    quarter = QPointF(box.left() + box.width() / 4, box.center().y())
    qtbot.mouseClick(stack.viewport(), LEFT, pos=quarter.toPoint())
    assert window.timeline.now == pytest.approx(5, abs=0.1)
    keys = Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase
    place = stack.viewport().mapToGlobal(quarter)
    wheel = QWheelEvent(quarter, place, QPoint(), QPoint(0, 360), *keys, False)
    QApplication.sendEvent(stack.viewport(), wheel)
    titles(window, "Errors")
    for plot in window.pages.page.plots:
        left, right = plot.box.viewRange()[0]
        assert right - left < 12
        assert left + (right - left) / 4 == pytest.approx(5, abs=0.1)

    qtbot.mouseClick(window.playback_bar.play_button, LEFT)
    qtbot.waitUntil(lambda: window.timeline.now > 5.2, timeout=60_000)


def test_two_flights_overlay_on_every_tab_and_fit_a_small_screen(show):
    first = rotorloop.simulate("demo", {"duration": 3})
    second = rotorloop.simulate("demo", {"duration": 5, "sensors.suite": "gnss"})
    window = show(first, second)
    assert window.timeline.last == 5
    assert len(titles(window, "Sensors")) == 7
    heights = [float(flight[0][2]) for flight in plot_at(window, "Tracking", 2.5).legend.values]
    assert heights == pytest.approx([f.position[1250, 2] for f in (first, second)], abs=1e-3)
    for index in range(window.pages.count()):
        window.pages.setCurrentIndex(index)
        settle(window)
        assert window.size().toTuple() == (1366, 700)


def plot_at(window, tab, t):
    window.timeline.seek(t)
    titles(window, tab)
    return window.pages.page.plots[0]


def test_any_signal_can_be_picked_with_its_unit(show, qtbot):
    window = show(rotorloop.simulate("demo", {"duration": 1}))
    window.pages.open("Signals")
    picker = window.pages.page
    picker.list.clearSelection()
    qtbot.keyClicks(picker.search, "gyro bias")
    settle(window)
    qtbot.mouseClick(picker.list.viewport(), LEFT, pos=QPoint(20, 5))
    settle(window)
    assert [plot.chart[:2] for plot in picker.stack.plots] == [
        ("control.estimate.gyro_bias", "rad/s")
    ]


def test_a_flight_without_a_control_topic_or_with_non_finite_numbers_is_still_shown(show):
    flight = rotorloop.simulate("demo", {"duration": 1})
    del flight.tables["control"]
    flight.position[-3:] = [[1e300] * 3, [np.inf] * 3, [np.nan] * 3]
    flight.attitude[-1] = np.nan
    window = show(flight)
    assert titles(window, "Errors") == ["Position error", "Velocity error"]
    assert titles(window, "Estimator") == []


def test_the_motor_bars_show_saturation_only_when_there_is_some():
    overrides = {"faults": [{"kind": "motor", "at": 5, "motor": 2}], "duration": 5.3}
    recording = Recording.from_flight(rotorloop.simulate("demo", overrides))
    assert saturation(recording, 0.51) == saturation(recording, 4.9) == [""] * 4
    assert saturation(recording, 5.3)[:2] == ["min", "max"]  # the failed motor and its opposite


def test_idle_is_saturation_on_any_throttle_curve_and_voltage():
    failure = {"faults": [{"kind": "motor", "at": 0.3, "motor": 2}], "duration": 0.6}
    flight = rotorloop.simulate({}, ODD | failure | {"initial.position": [0, 0, 20]})
    recording = Recording.from_flight(flight)
    assert saturation(recording, 0.29) == [""] * 4
    assert saturation(recording, 0.6)[:2] == ["min", "max"]


def test_only_a_flight_with_a_battery_has_its_page(show):
    plain, odd = (rotorloop.simulate("demo", keys | {"duration": 0.2}) for keys in ({}, ODD))
    for flights in ([plain], [plain, odd], [odd]):
        window = show(*flights)
        pages = window.pages
        tabs = [pages.tabText(i) for i in range(pages.count()) if pages.isTabVisible(i)]
        assert ("Battery" in tabs) == (odd in flights)
    assert titles(window, "Battery") == ["Voltage", "Current", "Charge", "Energy delivered"]
    assert window.size().toTuple() == (1366, 700)


def test_a_payload_has_a_position_and_an_offset_reaches_the_batterys_voltage(qtbot):
    start, faults = ODD | {"duration": 0.1}, []
    recording = Recording.from_flight(rotorloop.simulate("demo", start))
    application()
    tab = DisturbTab(SimpleNamespace(recording=recording, post=lambda _, **k: faults.append(k)))
    qtbot.addWidget(tab)
    tab.fault_fields["sensor-bias"]["sensor"].setCurrentText("battery")
    for kind in ("payload", "sensor-bias"):
        tab.kind.setCurrentText(kind)
        tab.inject_button.click()
    assert faults[0]["position"] == CENTER
    flight = rotorloop.simulate("demo", start | {"faults": [f | {"at": 0} for f in faults]})
    error = flight["sensors.battery.voltage"] - flight["truth.battery.voltage"]
    assert error[flight["sensors.battery.present"]] == pytest.approx(0.2, abs=0.03)


@pytest.mark.parametrize(("bound", "colour"), [(100.0, theme.ACCENT), (0.0, theme.BAD)])
def test_a_flight_that_completed_beyond_its_bounds_ends_in_red(qtbot, bound, colour):
    flight = rotorloop.simulate("demo", {"duration": 2, "expect.position_max": bound})
    assert flight.summary["outcome"] == "completed"
    recording = Recording.from_flight(flight)
    live = SimpleNamespace(recording=recording, ended=True, message_age=lambda _: None)
    application()
    bar = StatusBar([recording], live)
    qtbot.addWidget(bar)
    bar.refresh(2.0)
    assert (bar.state.text(), bar.state.palette().windowText().color()) == ("ENDED", QColor(colour))


def test_users_text_is_never_read_as_markup(show):
    text = "<b>bold</b> <img src=x>"
    flight = rotorloop.simulate("demo", {"duration": 1, "description": text})
    flight.name = "<i>a</i>"
    window = show(flight)
    assert window.status_bar.flight.text().startswith("<i>a</i>")
    assert {label.textFormat() for label in window.findChildren(QLabel)} == {
        Qt.TextFormat.PlainText
    }
    tooltip = QTextDocument()
    tooltip.setHtml(window.status_bar.flight.toolTip())
    assert tooltip.toPlainText() == text


def error_message(*arguments, status, **environment):
    result = run("gcs", *arguments, env=os.environ | environment)
    assert (result.returncode, len(result.stderr.splitlines())) == (status, 1), result.stderr
    return result.stderr


@on_linux
def test_a_missing_display_is_reported():
    assert "there is no display" in error_message(status=3, QT_QPA_PLATFORM="")


@on_linux
def test_a_broken_system_library_is_named_with_its_package(tmp_path):
    Path("libxcb-cursor.so.0").write_text("not a library")
    broken = {"QT_QPA_PLATFORM": "", "DISPLAY": "none", "LD_LIBRARY_PATH": str(tmp_path)}
    _, _, packages = error_message(status=3, **broken).partition("apt install")
    assert "libxcb-cursor0" in packages


@pytest.mark.slow
def test_a_missing_flight_is_reported(socket_folder):
    assert "rotorloop fly" in error_message(status=2)
    assert "no flight answers" in error_message("--bus", socket_folder / "bus", status=2)


def test_a_foreign_log_is_reported():
    Path("notes.mcap").write_text("some notes")
    assert "not a rotorloop log" in error_message("notes.mcap", status=2)
