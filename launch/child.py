"""The process of a supervised node: `python -m rotorloop.launch.child NAME LINE BRIEF`.

LINE is the descriptor of its line to the supervisor, which closes however the supervisor dies.
BRIEF is that of a file with its `Setup`.
"""

import contextlib
import os
import pickle
import sys
import threading
import time
from multiprocessing.connection import Connection
from typing import Any

import psutil

from rotorloop.bus.host import Host, NodeError
from rotorloop.bus.trouble import show_stack_on_trouble
from rotorloop.geometry.jit import on_compile

FROZEN = 2.0  # s in a stopped state, after which a process is given up on
_BEAT = 0.2  # s
_ORPHAN_GRACE = 2.0  # s to wind up in once the supervisor has gone


class Supervised(Host):
    supervised = True

    def __init__(self, line: Connection, brief: int) -> None:
        super().__init__()
        self._line, self._lock, self._brief = line, threading.Lock(), brief
        self._released = threading.Event()
        self._orphaned = False
        self._started = 0.0, 0.0
        threading.Thread(target=self._listen, daemon=True).start()

    def setup(self) -> Any:
        return pickle.loads(os.pread(self._brief, os.fstat(self._brief).st_size, 0))

    def ready(self) -> None:
        self.tell("ready")
        self._released.wait()
        self._started = time.monotonic(), time.process_time()

    def tell_status(self) -> None:
        wall, cpu = self._started
        share = (time.process_time() - cpu) / (time.monotonic() - wall)
        self.tell("status", (self.status, share))

    def tell(self, word: str, value: Any = None) -> None:
        with self._lock, contextlib.suppress(OSError):
            self._line.send((word, value))

    def leave(self) -> None:
        if self._orphaned:
            from rotorloop.bus.address import remove_sockets

            remove_sockets(self.setup().bus)
        sys.stdout.flush()
        os._exit(0)  # everything is closed; tearing down numba or Qt would only take time

    def _listen(self) -> None:
        cause = "died"
        with contextlib.suppress(EOFError, OSError, psutil.Error):
            launcher, running = psutil.Process(os.getppid()), time.monotonic()
            while time.monotonic() - running < FROZEN:
                if self._line.poll(_BEAT):
                    word, reason = self._line.recv()
                    if word == "fail":
                        self.fail(reason)
                    elif word == "stop":
                        self.stop_reason = self.stop_reason or reason
                    self._released.set()
                self.tell_status()
                if launcher.status() != psutil.STATUS_STOPPED:
                    running = time.monotonic()
            cause = "froze"
        self._orphaned = True
        self.tell("abandoned", f"the launcher {cause}")
        self.fail(f"the launcher {cause}")
        self._released.set()
        time.sleep(_ORPHAN_GRACE)
        self.leave()


def main() -> None:
    name, host = sys.argv[1], Supervised(Connection(int(sys.argv[2])), int(sys.argv[3]))
    show_stack_on_trouble()
    on_compile(lambda: host.tell("compiling"))

    from rotorloop.launch.nodes import run_node
    from rotorloop.scenario.errors import InputError

    summary = failure = None
    try:
        summary = run_node(name, host.setup(), host)
    except (NodeError, InputError) as error:
        failure = f"the {name} stopped: {error}"
    host.tell_status()
    host.tell("done", (summary, failure, host.stop_reason if host.failed else None))
    host.leave()


if __name__ == "__main__":
    main()
