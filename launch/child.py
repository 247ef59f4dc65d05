"""The process of a supervised node: `python -m rotorloop.launch.child NAME FD`.

FD is its line to the supervisor. The line closes if the supervisor dies, however it dies.
"""

import contextlib
import os
import sys
import threading
import time
from multiprocessing.connection import Connection
from typing import Any

from rotorloop.bus.host import Host, NodeError
from rotorloop.geometry.jit import on_compile

_BEAT = 0.2  # s
_ORPHAN_GRACE = 3.0  # s to wind up in once the supervisor has gone


class Supervised(Host):
    patience = 4.0

    def __init__(self, line: Connection) -> None:
        super().__init__()
        self._line, self._lock = line, threading.Lock()
        self._released = threading.Event()
        self.orphaned = False
        threading.Thread(target=self._listen, daemon=True).start()

    def ready(self) -> None:
        self.tell("ready")
        self._released.wait()

    def tell(self, word: str, value: Any = None) -> None:
        with self._lock, contextlib.suppress(OSError):
            self._line.send((word, value))

    def _listen(self) -> None:
        try:
            while True:
                if self._line.poll(_BEAT):
                    word, reason = self._line.recv()
                    if word == "stop":
                        self.stop_reason = self.stop_reason or reason
                    self._released.set()
                self.tell("status", self.status)
        except (EOFError, OSError):
            self.orphaned, self.stop_reason = True, self.stop_reason or "the launcher died"
            self._released.set()
            time.sleep(_ORPHAN_GRACE)
            os._exit(3)


def main() -> None:
    name, line = sys.argv[1], Connection(int(sys.argv[2]))
    try:
        setup = line.recv()
    except (EOFError, OSError):
        sys.exit(3)
    host = Supervised(line)
    on_compile(lambda: host.tell("compiling"))

    from rotorloop.bus.address import remove_if_abandoned
    from rotorloop.launch.nodes import run_node

    try:
        host.tell("done", (run_node(name, setup, host), host.stop_reason if host.failed else None))
    except NodeError as error:
        host.tell("done", (None, f"the {name} stopped: {error}"))
    if host.orphaned:
        remove_if_abandoned(setup.bus)
    sys.stdout.flush()
    os._exit(0)  # everything is closed; tearing down numba or Qt would only take time


if __name__ == "__main__":
    main()
