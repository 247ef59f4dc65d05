"""Opens the ground station on a running flight or on logs."""

import threading
from collections.abc import Sequence

from rotorloop.bus.address import Bus
from rotorloop.bus.node_context import NodeContext
from rotorloop.gcs.data.recording import Recording
from rotorloop.gcs.display import check_display
from rotorloop.gcs.live import Live


def run_window(bus: Bus, context: NodeContext) -> None:
    """Returns when the window is closed or the host is told to stop."""
    check_display()
    with Live(bus) as live:
        _run([live.recording], live, context)


def review(recordings: Sequence[Recording], context: NodeContext) -> None:
    check_display()
    _run(recordings, None, context)


def _run(recordings: Sequence[Recording], live: Live | None, context: NodeContext) -> None:
    from rotorloop.gcs.window.main import Window
    from rotorloop.gcs.window.theme import application

    app = application()
    window = Window(recordings, live)
    window.framed.connect(lambda: context.stop_reason and app.quit())
    window.show()
    # It waits for the other nodes, which may be compiling; the window must not freeze meanwhile.
    threading.Thread(target=context.ready, daemon=True).start()
    app.exec()
