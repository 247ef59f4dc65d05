"""Opens the ground station on a running flight or on logs."""

import threading
from collections.abc import Sequence

from rotorloop.bus.address import Bus
from rotorloop.bus.host import Host
from rotorloop.gcs.display import check_display
from rotorloop.gcs.live import Live
from rotorloop.gcs.recording import Recording


def run_window(bus: Bus, host: Host) -> None:
    """Returns when the window is closed or the host is told to stop."""
    check_display()
    with Live(bus) as live:
        _run([live.recording], live, host)


def review(recordings: Sequence[Recording], host: Host) -> None:
    check_display()
    _run(recordings, None, host)


def _run(recordings: Sequence[Recording], live: Live | None, host: Host) -> None:
    from rotorloop.gcs.window.main import Window
    from rotorloop.gcs.window.theme import application

    app = application()
    window = Window(recordings, live)
    window.framed.connect(lambda: host.stop_reason and app.quit())
    window.show()
    # It waits for the other nodes, which may be compiling; the window must not freeze meanwhile.
    threading.Thread(target=host.ready, daemon=True).start()
    app.exec()
