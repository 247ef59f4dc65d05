"""The ground station beside a real-time loop at 1 kHz, and then on that flight's log.

The window attaches as `rotorloop gcs` does and goes through all its tabs each minute. A frame
counts when the 3D view has been painted. Without a display it draws offscreen.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import psutil
from PySide6.QtCore import QEvent, QObject, QTimer

import rotorloop
from rotorloop.bus.address import find_bus
from rotorloop.gcs.data.recording import Recording
from rotorloop.gcs.live import LiveConnection
from rotorloop.gcs.window.main import Window
from rotorloop.gcs.window.theme import application

BASELINE_DURATION = 20.0  # s of flight before the window opens, to compare missed deadlines with


class PaintTimer(QObject):
    """Records the wall time and CPU time of each paint event of a widget."""

    def __init__(self, widget):
        super().__init__()
        self.times = []
        widget.installEventFilter(self)

    def eventFilter(self, _, event):
        if event.type() == QEvent.Type.Paint:
            self.times.append((time.perf_counter(), time.process_time()))
        return False


def show(window, size):
    window.showNormal()
    window.setGeometry(0, 0, *size)
    return PaintTimer(window.scene)


def report(name, intervals, extra=""):
    wall, cpu = np.concatenate(intervals).T
    print(
        f"{name:10} {1 / wall.mean():8.1f} {1e3 * np.percentile(wall, 99):9.1f}"
        f" {1e3 * cpu.mean():10.1f} {cpu.sum() / wall.sum():7.0%} {extra}",
        flush=True,
    )


def watch(bus, minutes, size):
    """Attach a window to the flight, cycle through its tabs, and print the frame rates."""
    app = application()
    by_tab = defaultdict(list)
    with LiveConnection(find_bus(bus)) as live:
        window = Window([live.recording], live)
        frames = show(window, size)
        pages = window.pages
        print(f"{'':10} frames/s  p99 (ms)  CPU (ms)  of a core  memory (MB)  missed")
        for minute in range(minutes):
            intervals = []
            missed = live.recording.missed
            for tab in range(pages.count()):
                pages.setCurrentIndex(tab)
                frames.times = frames.times[-1:]
                QTimer.singleShot(60_000 // pages.count(), lambda: app.exit())
                app.exec()
                intervals.append(np.diff(frames.times, axis=0))
                by_tab[pages.tabText(tab)].append(intervals[-1])
            memory = psutil.Process().memory_info().rss / 1e6
            report(
                f"minute {minute + 1}",
                intervals,
                f"{memory:12.0f} {live.recording.missed - missed:8}",
            )
        for name, intervals in by_tab.items():
            report(name, intervals)
        window.close()


def open_log(log, size):
    """Open a log, and print its length once the first frame is drawn."""
    app = application()
    window = Window([Recording.from_flight(rotorloop.load(log))])
    frames = show(window, size)
    while not frames.times or not window.pages.page.plots[0].traces.y_ticks:
        app.processEvents()
    print(f"{window.timeline.last:.0f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=1, help="how long the window watches")
    parser.add_argument("--size", default="1366x768", help="of the window")
    parser.add_argument("--open", help=argparse.SUPPRESS)
    options = parser.parse_args()
    size = [int(side) for side in options.size.split("x")]
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys():
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    if options.open:
        return open_log(options.open, size)

    with tempfile.TemporaryDirectory() as bus:
        log = Path(bus) / "flight.mcap"
        command = [sys.executable, "-m", "rotorloop", "fly", "--headless", "--bus", bus]
        command += ["--log", log, "--set", "controller.rate=1000"]
        command += ["--set", "mission.duration=86000"]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, **quiet) as flight:
            try:
                with rotorloop.connect(bus, timeout=120) as operator:
                    operator.wait(BASELINE_DURATION)
                    print(f"{options.size} on {application().platformName()}")
                    watch(bus, options.minutes, size)
                    operator.end()
                flight.wait()
            finally:
                flight.terminate()
        timing = rotorloop.load(log).tables["timing"]
        baseline = timing["t"] < BASELINE_DURATION
        print(
            f"Deadlines missed: {timing['missed'][baseline].mean():.2%} without the window, "
            f"{timing['missed'][~baseline].mean():.2%} with it"
        )
        started = time.perf_counter()
        command = [sys.executable, __file__, "--size", options.size, "--open", log]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as viewer:
            length = viewer.stdout.readline().strip()
            print(
                f"The log ({length} s, {log.stat().st_size / 1e6:.0f} MB) is on the screen "
                f"{time.perf_counter() - started:.1f} s after its process starts"
            )
    return None


if __name__ == "__main__":
    main()
