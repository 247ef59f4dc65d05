"""Opens the ground station on a running flight or on logs."""

import threading
from collections.abc import Sequence

from rotorloop.bus.address import Bus
from rotorloop.bus.node_context import NodeContext
from rotorloop.gcs.data.recording import Recording
from rotorloop.gcs.display import check_display
from rotorloop.gcs.live import LiveConnection


def run_window(bus: Bus, context: NodeContext) -> None:
    """Show a running flight, until the window is closed or `context` is asked to stop."""
    check_display()
    with LiveConnection(bus) as live:
        _run([live.recording], live, context)


def review(recordings: Sequence[Recording], context: NodeContext) -> None:
    """Show one or two logs, until the window is closed or `context` is asked to stop."""
    check_display()
    _run(recordings, None, context)


def _run(
    recordings: Sequence[Recording], live: LiveConnection | None, context: NodeContext
) -> None:
    from rotorloop.gcs.window.main import Window
    from rotorloop.gcs.window.theme import application

    app = application()
    window = Window(recordings, live)

    def quit_if_stopped() -> None:
        if context.stop_reason:
            app.quit()

    window.refreshed.connect(quit_if_stopped)
    window.show()
    # `ready` waits for the other nodes, which may be compiling; the window must not freeze.
    threading.Thread(target=context.ready, daemon=True).start()
    app.exec()
