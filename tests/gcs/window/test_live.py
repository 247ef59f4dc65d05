"""The real window against a real flight, through its buttons and keys."""

import contextlib
import json
import signal

import numpy as np
import psutil
import pytest
from live_window import LiveWindow
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFileDialog
from support import HANG_TIMEOUT, run

import rotorloop
from rotorloop.gcs.data.step_response import StepFinder

pytestmark = pytest.mark.slow


@pytest.fixture
def start_flight(qtbot, socket_folder):
    with contextlib.ExitStack() as stack:
        yield lambda *arguments: LiveWindow(qtbot, stack, socket_folder / "bus", arguments)


def test_a_flight_flown_by_hand_replays_to_the_same_digest(start_flight):
    station = start_flight("--speed", "8")
    fly = station.side_panel.fly_tab
    tune = station.side_panel.tune_tab
    disturb = station.side_panel.disturb_tab
    assert station.click(fly.go_button) == "goto: refused: it is on the ground; take off first"
    assert "accepted" in station.click(fly.mode_buttons["take-off"])
    station.come_to_rest()
    assert station.truth["position"] == pytest.approx([0, 0, 2], abs=0.05)

    for box, value in zip([*fly.point.boxes, fly.yaw], (1, -0.5, 1.5, 90), strict=True):
        station.type(box, value)
    assert "accepted" in station.click(fly.go_button)
    station.come_to_rest()
    assert station.truth["position"] == pytest.approx([1, -0.5, 1.5], abs=0.05)
    assert station.truth["attitude"] == pytest.approx([0.5**0.5, 0, 0, 0.5**0.5], abs=0.02)

    station.window.activateWindow()
    station.wait_until(station.window.isActiveWindow)
    station.window.scene.setFocus()
    assert "nudge: accepted" in station.result_of(
        lambda: station.qtbot.keyClick(station.window, "w")
    )
    station.come_to_rest()
    assert station.truth["reference"] == pytest.approx([1, -0.25, 1.5])

    station.type(tune.gains["position"].boxes[0], -1)
    assert "gains: refused" in station.click(tune.apply_button)
    station.type(tune.gains["position"].boxes[0], 1.25)
    assert "accepted" in station.click(tune.apply_button)
    station.wait_until(lambda: station.recording.gains_at(np.inf)["position"][0] == 1.25)

    disturb.kind.setCurrentText("motor")
    station.type(disturb.duration, 0)
    assert "accepted" in station.click(disturb.inject_button)
    station.fly_for(2)
    motors = station.truth["command"]["motors"]  # 80% of its thrust, so 12% more speed
    assert motors[0] / motors[1] == pytest.approx(0.8**-0.5, abs=0.04)
    assert "accepted" in station.click(disturb.mend_button)

    assert "accepted" in station.click(fly.mode_buttons["land"])
    station.wait_until(
        lambda: station.truth["on_ground"] and station.window.status_bar.mode.text() == "disarmed"
    )
    assert "refused" not in station.click(fly.end_button)
    station.wait_until(lambda: station.window.status_bar.state.text() == "ENDED")
    assert station.window.isVisible()
    assert min(plot.box.height() for plot in station.window.pages.page.plots) > 50
    assert not fly.go_button.isEnabled()
    summary = json.loads(station.process.communicate(timeout=HANG_TIMEOUT)[0])
    assert (summary["outcome"], summary["digest"]) == (
        "completed",
        station.recording.summary["digest"],
    )

    actions = [request["action"] for request in rotorloop.load("flight.mcap").requests]
    assert actions == ["take-off", "goto", "nudge", "gains", "fault", "mend", "land", "end"]
    replay = run("replay", "flight.mcap")
    assert replay.returncode == 0, replay.stderr
    assert summary["digest"] in replay.stdout


def test_a_step_is_measured_as_theory_says_and_its_gains_are_saved(start_flight):
    ideal = ["plant.rotors=ideal", "sensors.suite=state", "sensors.noise_scale=0"]
    ideal += ["controller.compensation=false", "initial.position=[0, 0, 2]"]
    ideal += ["mission.autostart=true", "mission.kind=hover", "duration=80000"]
    station = start_flight(
        "--speed", "8", *(argument for key in ideal for argument in ("--set", key))
    )
    station.operator.hold()
    station.operator.gains(position=2, velocity=2)
    station.window.close()
    station.open_window()  # a new window has to ask the plant for the gains
    tune = station.side_panel.tune_tab
    station.wait_until(lambda: tune.gains["velocity"].value() == [2, 2, 2])
    station.come_to_rest()
    tune.axis.setCurrentText("z (m)")
    assert "accepted" in station.click(tune.step_button)
    station.fly_for(5)

    # Two poles at -2/s: 1 - (1 + 2t) exp(-2t) is 0.1, 0.9 and 0.98 at 2t = 0.532, 3.890, 5.834.
    (response,) = StepFinder(station.recording).responses()
    assert response.size == "z +0.2 m"
    assert response.metrics == pytest.approx((3.358 / 2, 0, 5.834 / 2), abs=0.03)
    table = station.window.pages.page.table
    station.wait_until(lambda: table.rowCount() and table.item(0, 3).text().startswith("2.9"))

    station.qtbot.mouseClick(tune.save_button, Qt.MouseButton.LeftButton)
    assert station.result_of(tune.findChild(QFileDialog).accept) == "save: wrote tuned.toml"
    expected = station.recording.scenario
    expected["controller"]["gains"] |= {"position": [2, 2, 2], "velocity": [2, 2, 2]}
    assert rotorloop.simulate("tuned.toml", {"duration": 1}).scenario == expected | {"duration": 1}


def test_the_clock_wind_and_every_fault_obey_and_a_stopped_plant_looks_stale(start_flight):
    station = start_flight("--clock", "lockstep", "--speed", "1")
    fly = station.side_panel.fly_tab
    disturb = station.side_panel.disturb_tab
    status = station.window.status_bar
    station.type(disturb.wind.boxes[1], 3)
    assert "accepted" in station.click(disturb.wind_button)
    station.wait_until(lambda: station.truth["wind"].tolist() == [0, 3, 0])
    assert "accepted" in station.click(disturb.gust_button)

    assert "accepted" in station.click(fly.pause_button)
    station.wait_until(lambda: "PAUSED" in status.state.text())
    paused = station.operator.state()["t"]
    assert "accepted" in station.click(fly.step_button)
    station.wait_until(lambda: station.recording.end == paused)  # the tick that was next
    assert station.operator.state()["t"] == pytest.approx(paused + 1 / 200)
    for index in range(disturb.kind.count()):
        disturb.kind.setCurrentIndex(index)
        assert "accepted" in station.click(disturb.inject_button), disturb.kind.currentText()
    assert "accepted" in station.click(disturb.mend_button)
    assert "accepted" in station.result_of(
        lambda: station.qtbot.keyClick(fly.speed_box, Qt.Key.Key_Down)
    )
    assert "play: accepted" in station.click(fly.pause_button)
    station.wait_until(
        lambda: station.live.health["plant"]["speed"] == 2 and "LIVE" in status.state.text()
    )
    assert not station.window.stale_overlay.isVisible()

    for process in [*psutil.Process(station.process.pid).children(), station.process]:
        process.send_signal(signal.SIGKILL)
    station.wait_until(lambda: status.nodes["plant"].text() == "plant silent")
    station.wait_until(station.window.stale_overlay.isVisible)
    assert "STALE" in status.state.text()
    assert "accepted" not in station.click(fly.mode_buttons["arm"])
