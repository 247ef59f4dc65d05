"""Operates the real window against a real flight. It needs Qt."""

import subprocess

import numpy as np
from PySide6.QtCore import Qt
from support import HANG_TIMEOUT, ROTORLOOP

import rotorloop
from rotorloop.bus.address import find_bus
from rotorloop.gcs.live import LiveConnection
from rotorloop.gcs.window.main import Window
from rotorloop.gcs.window.theme import application


class LiveWindow:
    """A running flight with its window open, and helpers that operate the window as a user does."""

    def __init__(self, qtbot, stack, bus, arguments):
        self.qtbot, self.stack, self.bus = qtbot, stack, str(bus)
        command = [*ROTORLOOP, "fly", "free-flight", "--headless", "--json", "--bus", self.bus]
        command += ["--log", "flight.mcap", "--set", "controller.rate=200", *arguments]
        self.process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
        stack.callback(self.process.kill)
        self.wait_until(lambda: (bus / "operator").exists() or self.process.poll() is not None)
        assert self.process.poll() is None
        self.operator = stack.enter_context(rotorloop.connect(self.bus, timeout=HANG_TIMEOUT))
        self.open_window()

    def open_window(self):
        application()
        self.live = self.stack.enter_context(LiveConnection(find_bus(self.bus)))
        self.window = Window([self.live.recording], self.live)
        self.stack.callback(self.window.close)
        self.side_panel = self.window.side_panel
        self.recording = self.live.recording
        self.window.show()
        self.wait_until(lambda: self.side_panel.disturb_tab and self.recording.gain_changes)

    def wait_until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=1000 * HANG_TIMEOUT)

    def result_of(self, action):
        """Call `action`, and return the command's result as the window shows it."""
        self.side_panel.result_label.set_text("")
        action()
        self.wait_until(self.side_panel.result_label.text)
        return self.side_panel.result_label.text()

    def click(self, button):
        tabs = self.side_panel.tabs
        tabs.setCurrentIndex(next(i for i in range(3) if tabs.widget(i).isAncestorOf(button)))
        self.wait_until(button.isEnabled)
        assert button.isVisible()
        return self.result_of(lambda: self.qtbot.mouseClick(button, Qt.MouseButton.LeftButton))

    def type(self, field, text):
        field.selectAll()
        self.qtbot.keyClicks(field, f"{text}\t")

    def fly_for(self, seconds):
        until = self.operator.state()["t"] + seconds
        self.wait_until(lambda: self.recording.end >= until)

    def come_to_rest(self):
        self.wait_until(lambda: self.operator.state()["holding"])
        self.fly_for(1.5)

    @property
    def truth(self):
        return self.recording.row_at("truth", np.inf)
