"""The real window against a real flight, through its buttons and keys."""

import contextlib
import json
import signal
import subprocess

import numpy as np
import psutil
import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFileDialog
from support import PATIENCE, ROTORLOOP, run

import rotorloop
from rotorloop.bus.address import find_bus
from rotorloop.gcs.data.step_response import Steps
from rotorloop.gcs.live import Live
from rotorloop.gcs.window.main import Window
from rotorloop.gcs.window.theme import application

pytestmark = pytest.mark.slow


class Cockpit:
    """A flight in lockstep, and an operator at its window."""

    def __init__(self, qtbot, stack, bus, words):
        self.qtbot, self.stack, self.bus = qtbot, stack, str(bus)
        command = [*ROTORLOOP, "fly", "free-flight", "--headless", "--json", "--bus", self.bus]
        command += ["--log", "flight.mcap", "--set", "controller.rate=200", *words]
        self.process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
        stack.callback(self.process.kill)
        self.until(lambda: (bus / "operator").exists() or self.process.poll() is not None)
        assert self.process.poll() is None
        self.script = stack.enter_context(rotorloop.connect(self.bus, timeout=PATIENCE))
        self.open_window()

    def open_window(self):
        application()
        self.live = self.stack.enter_context(Live(find_bus(self.bus)))
        self.window = Window([self.live.recording], self.live)
        self.stack.callback(self.window.close)
        self.side_panel, self.recording = self.window.side_panel, self.live.recording
        self.window.show()
        self.until(lambda: self.side_panel.disturbing and self.recording.tunings)

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=1000 * PATIENCE)

    def answered(self, act):
        self.side_panel.answer.say("")
        act()
        self.until(self.side_panel.answer.text)
        return self.side_panel.answer.text()

    def click(self, button):
        tabs = self.side_panel.tabs
        tabs.setCurrentIndex(next(i for i in range(3) if tabs.widget(i).isAncestorOf(button)))
        self.until(button.isEnabled)
        assert button.isVisible()
        return self.answered(lambda: self.qtbot.mouseClick(button, Qt.MouseButton.LeftButton))

    def type(self, field, text):
        field.selectAll()
        self.qtbot.keyClicks(field, f"{text}\t")

    def fly_for(self, seconds):
        until = self.script.state()["t"] + seconds
        self.until(lambda: self.recording.end >= until)

    def come_to_rest(self):
        self.until(lambda: self.script.state()["holding"])
        self.fly_for(1.5)

    @property
    def truth(self):
        return self.recording.row_at("truth", np.inf)


@pytest.fixture
def cockpit(qtbot, socket_folder):
    with contextlib.ExitStack() as stack:
        yield lambda *words: Cockpit(qtbot, stack, socket_folder / "bus", words)


def test_a_flight_flown_by_hand_replays_to_the_same_digest(cockpit):
    pilot = cockpit("--speed", "8")
    fly, tune, disturb = (
        pilot.side_panel.piloting,
        pilot.side_panel.tuning,
        pilot.side_panel.disturbing,
    )
    assert pilot.click(fly.go) == "goto: refused: it is on the ground; take off first"
    assert "accepted" in pilot.click(fly.buttons["take-off"])
    pilot.come_to_rest()
    assert pilot.truth["position"] == pytest.approx([0, 0, 2], abs=0.05)

    for box, value in zip([*fly.point.boxes, fly.yaw], (1, -0.5, 1.5, 90), strict=True):
        pilot.type(box, value)
    assert "accepted" in pilot.click(fly.go)
    pilot.come_to_rest()
    assert pilot.truth["position"] == pytest.approx([1, -0.5, 1.5], abs=0.05)
    assert pilot.truth["attitude"] == pytest.approx([0.5**0.5, 0, 0, 0.5**0.5], abs=0.02)

    pilot.window.activateWindow()
    pilot.until(pilot.window.isActiveWindow)
    pilot.window.scene.setFocus()
    assert "nudge: accepted" in pilot.answered(lambda: pilot.qtbot.keyClick(pilot.window, "w"))
    pilot.come_to_rest()
    assert pilot.truth["reference"] == pytest.approx([1, -0.25, 1.5])

    pilot.type(tune.gains["position"].boxes[0], -1)
    assert "gains: refused" in pilot.click(tune.apply)
    pilot.type(tune.gains["position"].boxes[0], 1.25)
    assert "accepted" in pilot.click(tune.apply)
    pilot.until(lambda: pilot.recording.gains_at(np.inf)["position"][0] == 1.25)

    disturb.kind.setCurrentText("motor")
    pilot.type(disturb.duration, 0)
    assert "accepted" in pilot.click(disturb.inject)
    pilot.fly_for(2)
    motors = pilot.truth["command"]["motors"]  # 80% of its thrust, so 12% more speed
    assert motors[0] / motors[1] == pytest.approx(0.8**-0.5, abs=0.04)
    assert "accepted" in pilot.click(disturb.mend)

    assert "accepted" in pilot.click(fly.buttons["land"])
    pilot.until(lambda: pilot.truth["on_ground"] and pilot.window.status.mode.text() == "disarmed")
    assert "refused" not in pilot.click(fly.end)
    pilot.until(lambda: pilot.window.status.state.text() == "ENDED")
    assert pilot.window.isVisible()
    assert min(plot.box.height() for plot in pilot.window.pages.page.plots) > 50
    assert not fly.go.isEnabled()
    summary = json.loads(pilot.process.communicate(timeout=PATIENCE)[0])
    assert (summary["outcome"], summary["digest"]) == (
        "completed",
        pilot.recording.summary["digest"],
    )

    actions = [request["action"] for request in rotorloop.load("flight.mcap").requests]
    assert actions == ["take-off", "goto", "nudge", "gains", "fault", "mend", "land", "end"]
    replay = run("replay", "flight.mcap")
    assert replay.returncode == 0, replay.stderr
    assert summary["digest"] in replay.stdout


def test_a_step_is_measured_as_theory_says_and_its_gains_are_saved(cockpit):
    ideal = ["plant.rotors=ideal", "sensors.suite=state", "sensors.noise_scale=0"]
    ideal += ["controller.compensation=false", "initial.position=[0, 0, 2]"]
    ideal += ["mission.autostart=true", "mission.kind=hover", "duration=80000"]
    pilot = cockpit("--speed", "8", *(word for key in ideal for word in ("--set", key)))
    pilot.script.hold()
    pilot.script.gains(position=2, velocity=2)
    pilot.window.close()
    pilot.open_window()  # so it must ask for the gains
    tune = pilot.side_panel.tuning
    pilot.until(lambda: tune.gains["velocity"].value() == [2, 2, 2])
    pilot.come_to_rest()
    tune.axis.setCurrentText("z (m)")
    assert "accepted" in pilot.click(tune.fire)
    pilot.fly_for(5)

    # Two poles at -2/s: 1 - (1 + 2t) exp(-2t) is 0.1, 0.9 and 0.98 at 2t = 0.532, 3.890, 5.834.
    (response,) = Steps(pilot.recording).responses()
    assert response.size == "z +0.2 m"
    assert response.figures == pytest.approx((3.358 / 2, 0, 5.834 / 2), abs=0.03)
    table = pilot.window.pages.page.table
    pilot.until(lambda: table.rowCount() and table.item(0, 3).text().startswith("2.9"))

    pilot.qtbot.mouseClick(tune.save, Qt.MouseButton.LeftButton)
    assert pilot.answered(tune.findChild(QFileDialog).accept) == "save: wrote tuned.toml"
    expected = pilot.recording.scenario
    expected["controller"]["gains"] |= {"position": [2, 2, 2], "velocity": [2, 2, 2]}
    assert rotorloop.simulate("tuned.toml", {"duration": 1}).scenario == expected | {"duration": 1}


def test_the_clock_wind_and_every_fault_obey_and_a_stopped_plant_looks_stale(cockpit):
    pilot = cockpit("--clock", "lockstep", "--speed", "1")
    fly, disturb, status = (
        pilot.side_panel.piloting,
        pilot.side_panel.disturbing,
        pilot.window.status,
    )
    pilot.type(disturb.wind.boxes[1], 3)
    assert "accepted" in pilot.click(disturb.blow)
    pilot.until(lambda: pilot.truth["wind"].tolist() == [0, 3, 0])
    assert "accepted" in pilot.click(disturb.gust)

    assert "accepted" in pilot.click(fly.pause)
    pilot.until(lambda: "PAUSED" in status.state.text())
    paused = pilot.script.state()["t"]
    assert "accepted" in pilot.click(fly.step)
    pilot.until(lambda: pilot.recording.end == paused)  # the tick that was next
    assert pilot.script.state()["t"] == pytest.approx(paused + 1 / 200)
    for index in range(disturb.kind.count()):
        disturb.kind.setCurrentIndex(index)
        assert "accepted" in pilot.click(disturb.inject), disturb.kind.currentText()
    assert "accepted" in pilot.click(disturb.mend)
    assert "accepted" in pilot.answered(lambda: pilot.qtbot.keyClick(fly.speed, Qt.Key.Key_Down))
    assert "play: accepted" in pilot.click(fly.pause)
    pilot.until(lambda: pilot.live.health["plant"]["speed"] == 2 and "LIVE" in status.state.text())
    assert not pilot.window.veil.isVisible()

    for process in [*psutil.Process(pilot.process.pid).children(), pilot.process]:
        process.send_signal(signal.SIGKILL)
    pilot.until(lambda: status.nodes["plant"].text() == "plant silent")
    pilot.until(pilot.window.veil.isVisible)
    assert "STALE" in status.state.text()
    assert "accepted" not in pilot.click(fly.buttons["arm"])
