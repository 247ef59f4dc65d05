"""A user's law, tuned in the real window while real processes fly it."""

import contextlib
import json
from pathlib import Path

import numpy as np
import pytest
from live_window import LiveWindow
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFileDialog
from support import HANG_TIMEOUT, settings, summary_of

import rotorloop

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*controller.compensation")]

LAW = """
import rotorloop

class Law:
    def __init__(self, vehicle, kp=4.0, kd=(5.0, 5.0, 5.0), count=3):
        self.kp, self.kd, self.count = kp, kd, count

    def step(self, state, setpoint):
        error = setpoint.position - state.position
        rotorloop.record(error=error, kp=self.kp, last=range(self.count)[-1])
        return rotorloop.Acceleration(self.kp * error - state.velocity * self.kd)
"""
KEYS = {
    "initial.position": [0, 0, 2],
    "mission.autostart": "true",
    "mission.kind": "hover",
    "duration": 80000,
    "sensors.suite": "state",
    "sensors.noise_scale": 0,
    "plant.rotors": "quadratic",
    "plant.vehicle.mass": 4.34 * 1.05,
    "controller.compensation": "false",
    "controller.law_rate": 50,
    "plant.command_timeout": 1000,  # a loaded machine may stall the controller
}


@pytest.mark.parametrize("clock", [("--speed", "8"), ("--clock", "realtime")], ids=" ".join)
def test_a_users_gain_is_changed_in_flight_its_effect_is_plotted_and_the_log_replays(
    qtbot, socket_folder, clock
):
    """The vehicle is 5% heavier than believed, so it hangs 0.05 g / kp under its setpoint."""
    Path("law.py").write_text(LAW)
    arguments = ["--controller", "law.py", "--timeout", str(HANG_TIMEOUT), *clock, *settings(KEYS)]
    with contextlib.ExitStack() as stack:
        station = LiveWindow(qtbot, stack, socket_folder / "bus", arguments)
        tune = station.side_panel.tune_tab
        fields = tune.parameters.fields
        station.window.showNormal()
        station.window.resize(1366, 700)
        station.window.pages.open("Signals")
        stack_of_plots = station.window.pages.page.stack

        def plotted_sag():
            station.fly_for(6)
            plot = next(p for p in stack_of_plots.plots if p.chart.title == "user.error")
            assert plot.box.width() > 100
            return float(plot.legend.values[0][0][2])

        assert plotted_sag() == pytest.approx(0.05 * 9.81 / 4, rel=0.03)
        texts = {"kp": "4.0", "kd": "5.0, 5.0, 5.0", "count": "3"}
        assert {name: field.text() for name, field in fields.items()} == texts

        station.type(fields["kd"], "5, 5")
        assert "kd must be 3 numbers" in station.click(tune.apply_button)
        station.type(fields["kd"], "5, 5, 1e10")
        assert "parameters: refused" in station.click(tune.apply_button)
        for name, text in {"kd": "5, 5, 5.5", "kp": "8", "count": "5"}.items():
            station.type(fields[name], text)
        assert "parameters: accepted" in station.click(tune.apply_button)
        assert plotted_sag() == pytest.approx(0.05 * 9.81 / 8, rel=0.03)
        assert tune.state_label.text() == "These are in force."

        station.window.close()
        station.open_window()  # a new window has to ask the plant for the parameters
        tune = station.side_panel.tune_tab
        tuned = {"kp": 8.0, "kd": [5.0, 5.0, 5.5], "count": 5}
        station.wait_until(lambda: tune.parameters.active == tuned)
        qtbot.mouseClick(tune.save_button, Qt.MouseButton.LeftButton)
        assert station.result_of(tune.findChild(QFileDialog).accept) == "save: wrote tuned.toml"
        station.operator.end()
        summary = json.loads(station.process.communicate(timeout=HANG_TIMEOUT)[0])

    flight = rotorloop.load("flight.mcap")
    tick = flight.requests[0]["tick"]
    assert (flight["user.kp"][tick - 1], flight["user.last"][tick - 1]) == (4, 2)
    assert np.nanmin(flight["user.kp"][tick + 4 :]) == 8  # from the law's next step
    for log in ("flight.mcap", flight.save("saved.mcap")):
        assert summary_of("replay", log)["digest"] == summary["digest"]
        assert summary_of("replay", log, "--controller", "law.py")["largest_difference"] == 0
    again = rotorloop.simulate("tuned.toml", {"duration": 0.1}, controller="law.py")
    assert (again["user.kp"][-1], again["user.last"][-1]) == (8, 4)
