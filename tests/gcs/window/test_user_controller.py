"""A user's parameters and signals in the window and the report, on logs."""

import math
from pathlib import Path

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication, QFileDialog

import rotorloop
from rotorloop.bus.log.columns import Columns
from rotorloop.bus.log.flight import log_of
from rotorloop.gcs.data.recording import Recording
from rotorloop.gcs.data.series import Series
from rotorloop.gcs.data.user_charts import user_charts
from rotorloop.gcs.report import make_report
from rotorloop.gcs.window.commands.parameter_form import ParameterForm
from rotorloop.gcs.window.main import Window
from rotorloop.gcs.window.theme import application
from rotorloop.scenario.load import load_scenario

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PARAMETERS = {"kp": 6.0, "steps": 20, "tiny": -1.25e-13, "one": [0.1], "Q": [1, 2.5, -3e8]}


def recording_with(signals, parameters=PARAMETERS):
    """Return a flight of one second, with `signals(t)` at each tick, and kp changed half way."""
    flight = rotorloop.simulate("demo", {"duration": 1})
    log = log_of(flight)
    log.write("parameters", {"t": 0.0, "tick": 0, "values": parameters})
    log.write("request", {"t": 0.5, "tick": 250, "action": "parameters", "values": {"kp": 7.5}})
    for tick, t in enumerate(flight.t.tolist()):
        log.write("user", {"t": t, "tick": tick, "signals": signals(t)})
    return Recording.from_flight(flight)


def awkward_signals(t):
    signals = {
        "Error": [t, math.nan, -t if t < 0.3 or t > 0.6 else math.inf],
        "t": 2 * t,
        "state": [math.sin(i * t) for i in range(9)],
        "never": math.nan,
        "huge": 1e308 * math.sin(40 * t),
        "minute": 1e-320 * t,
        "constant": -3.0,
        "zero": 0.0,
    }
    return signals | ({"once": 1.0} if t == 0.5 else {})


@pytest.fixture
def show(qtbot):
    def open_window(*recordings):
        application()
        window = Window(recordings)
        qtbot.addWidget(window)
        window.showNormal()
        window.resize(1366, 700)
        window.pages.open("Signals")
        settle(window)
        return window

    return open_window


def settle(window):
    for _ in range(7):
        window.refresh()
        QApplication.processEvents()


@pytest.mark.slow
def test_every_kind_of_signal_is_listed_first_and_can_be_drawn_over_another_flight(show, qtbot):
    window = show(recording_with(awkward_signals), recording_with(lambda t: {"state": t}))
    picker = window.pages.page
    items = [picker.list.item(row) for row in range(11)]
    names = ["Error", "t", "state[0:4]", "state[4:8]", "state[8:9]", "never", "huge", "minute"]
    assert [item.text() for item in items[:8]] == [f"user.{name}" for name in names]
    window.timeline.seek(0.5)
    settle(window)
    error, doubled, _ = picker.stack.plots
    assert error.legend.values[0] == [["0.500", "-", "-"]]
    assert float(doubled.legend.values[0][0][0]) == 1.0
    for item in items:
        picker.list.clearSelection()
        item.setSelected(True)
        settle(window)
        assert len(picker.stack.plots) == (item.text() != "user.never")
    qtbot.keyClicks(picker.search, "user Err")
    assert [item.text() for item in items if not item.isHidden()] == ["user.Error"]


@pytest.mark.slow
def test_save_writes_the_parameters_at_the_end_of_a_log_exactly(show, qtbot):
    tune = show(recording_with(lambda _: {})).side_panel.tune_tab
    assert tune.parameters.fields["kp"].text() == "7.5"
    qtbot.mouseClick(tune.save_button, Qt.MouseButton.LeftButton)
    tune.findChild(QFileDialog).accept()
    saved = load_scenario(Path("tuned.toml")).controller.parameters
    assert repr(saved) == repr(PARAMETERS | {"kp": 7.5})


@pytest.mark.slow
def test_very_many_parameters_scroll_and_leave_the_window_its_size(show):
    many = {f"{'long_' * 12}{i}": [1e-9] * 256 for i in range(199)}
    window = show(recording_with(lambda _: {}, many))
    window.side_panel.tabs.setCurrentWidget(window.side_panel.tune_tab)
    settle(window)
    assert (window.width(), window.height()) == (1366, 700)
    assert window.side_panel.tune_tab.parameters.verticalScrollBar().maximum() > 0


def test_a_field_keeps_its_edit_and_refuses_what_is_not_its_shape(qtbot):
    form = ParameterForm()
    qtbot.addWidget(form)
    form.set_active(PARAMETERS, editable=True)
    assert form.edited() == {}
    for name, text in {"tiny": "2e-30", "one": "-4", "Q": "[1, 2 3]"}.items():
        form.fields[name].setText(text)
    form.set_active(PARAMETERS | {"kp": 1.0}, editable=True)
    assert form.fields["kp"].text() == "1.0"
    assert form.edited() == {"tiny": 2e-30, "one": [-4], "Q": [1, 2, 3]}
    for name, text in (("kp", ""), ("kp", "1,5"), ("kp", "nan"), ("kp", "<b>"), ("Q", "1, 2")):
        form.fill(PARAMETERS)
        form.fields[name].setText(text)
        with pytest.raises(rotorloop.InputError, match=f"{name} must be"):
            form.edited()


def test_a_live_signal_stays_in_bounded_memory_and_in_order():
    recording = Recording()
    for start in range(0, 6000, 100):
        columns = Columns()
        for tick in (*range(start, start + 100), max(start - 50, 0)):  # the last comes late
            columns.add(tick / 500, tick, {"wide": [float(tick)] * 200})
        recording.add_columns("user", columns)
    assert recording.histories["user/wide"].rows.nbytes < 2e6
    *_, chart = user_charts(recording)
    series = Series(recording, chart.signals[0]).update()
    assert (np.diff(series.t) >= 0).all()
    assert series.y[3, -400:].tolist() == list(range(5600, 6000))


@pytest.mark.slow
def test_the_report_has_the_parameters_and_plots_the_signals():
    page = make_report(recording_with(awkward_signals)).decode()
    assert "<td>kp</td><td>6.0</td><td>7.5</td>" in page
    assert 'alt="user.Error, user.t, user.state[0:4]' in page
    assert 'user.zero, user.once"' in page
    assert "Never a finite number: user.never." in page
