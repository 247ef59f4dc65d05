"""Runs flights with the ground station open, and saves screenshots of it to docs/images."""

import contextlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from PySide6.QtTest import QTest

import rotorloop
from rotorloop.bus.address import find_bus
from rotorloop.gcs.data.recording import Recording
from rotorloop.gcs.live import LiveConnection
from rotorloop.gcs.window.main import Window
from rotorloop.gcs.window.theme import application

IMAGES = Path(__file__).parent / "images"


def show(window):
    window.showNormal()
    window.setGeometry(0, 0, 1366, 768)
    return window


def save(window, name):
    wait(0.5)
    window.grab().toImage().save(str(IMAGES / name), quality=0)  # the smallest, still lossless


def wait(seconds):
    QTest.qWait(round(1000 * seconds))


@contextlib.contextmanager
def live_window(*arguments):
    """Start a flight with these arguments, and yield a window that is attached to it."""
    with tempfile.TemporaryDirectory() as bus:
        command = [
            sys.executable,
            "-m",
            "rotorloop",
            "fly",
            "free-flight",
            "--headless",
            *arguments,
        ]
        command += ["--bus", bus, "--log", f"{bus}/flight.mcap"]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as flight:
            try:
                with (
                    rotorloop.connect(bus, timeout=120) as operator,
                    LiveConnection(find_bus(bus)) as live,
                ):
                    window = show(Window([live.recording], live))
                    wait(1)
                    yield window
                    window.close()
                    operator.end()
                flight.wait()
            finally:
                flight.terminate()


def mission():
    with live_window("--set", "world.wind=[3, 1, 0]", "--set", "world.turbulence=0.3") as window:
        window.side_panel.fly_tab.mode_buttons["resume"].click()
        wait(12)
        window.side_panel.disturb_tab.gust_button.click()
        wait(3.4)
        save(window, "ground-station.png")


def tuning():
    with live_window("--set", "vehicle.preset=hummingbird") as window:
        tune = window.side_panel.tune_tab
        window.side_panel.fly_tab.mode_buttons["take-off"].click()
        wait(7)
        window.side_panel.tabs.setCurrentIndex(1)
        for gain in (1.5, 3, 7):
            tune.gains["position"].set([gain, gain, 3])
            tune.apply_button.click()
            wait(0.5)
            tune.step_button.click()
            wait(4.5)
        window.scene.follow_box.click()
        save(window, "tuning.png")


def overlay():
    windy = {"world.wind": [4, 0, 0]}
    flights = {"compensated": windy, "plain": windy | {"controller.compensation": False}}
    window = show(
        Window(
            [
                Recording.from_flight(rotorloop.simulate("demo", flights[name]), name)
                for name in flights
            ]
        )
    )
    window.pages.open("Errors")
    window.timeline.seek(18.0)
    save(window, "overlay.png")
    window.close()


if __name__ == "__main__":
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    app = application()
    mission()
    tuning()
    overlay()
