"""The process of a supervised node: `python -m rotorloop.launch.processes.child NAME LINE BRIEF`.

LINE is the descriptor of its line to the supervisor, which closes however the supervisor dies.
BRIEF is that of a file with its `Setup`.
"""

import contextlib
import gc
import os
import pickle
import select
import sys
import threading
import time
from multiprocessing.connection import Connection
from typing import Any

import psutil

from rotorloop.bus.child_process import dump_stack_on_crash
from rotorloop.bus.node_context import NodeContext, NodeError
from rotorloop.kernels.jit import on_compile

FROZEN = 2.0  # s in a stopped state, after which a process is given up on
_BEAT, _PATIENCE = 0.2, 0.5  # s
_ORPHAN_GRACE = 2.0  # s to wind up in once the supervisor has gone


class SupervisedContext(NodeContext):
    supervised = True

    def __init__(self, line: Connection, brief: int) -> None:
        super().__init__()
        self._line, self._lock, self._brief = line, threading.Lock(), brief
        self._released = threading.Event()
        self._orphaned = False
        self._started = 0.0, 0.0
        self._launcher = psutil.Process(os.getppid())
        self._checked = self._launcher_ran = time.monotonic()
        threading.Thread(target=self._listen, daemon=True).start()

    def setup(self) -> Any:
        return pickle.loads(os.pread(self._brief, os.fstat(self._brief).st_size, 0))

    def ready(self) -> None:
        gc.freeze()
        gc.enable()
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

    def check_in(self) -> None:
        if (now := time.monotonic()) - self._checked < _BEAT:
            return
        self._checked = now
        self.tell_status()
        with contextlib.suppress(psutil.Error):  # if it has died, the line says so
            if self._launcher.status() != psutil.STATUS_STOPPED:
                self._launcher_ran = now

    def _listen(self) -> None:
        """It holds up the node's loop whenever it runs, so it leaves the chores to that loop."""
        cause = "died"
        with contextlib.suppress(EOFError, OSError):
            while self._checked - self._launcher_ran < FROZEN:
                if select.select([self._line], [], [], _PATIENCE)[0]:
                    word, value = self._line.recv()
                    if word == "go":
                        self.may_spin = value
                    elif word == "fail":
                        self.fail(value)
                    else:
                        self.stop_reason = self.stop_reason or value
                    self._released.set()
                if time.monotonic() - self._checked >= 2 * _BEAT:
                    self.check_in()
            cause = "froze"
        self._orphaned = True
        self.tell("abandoned", f"the launcher {cause}")
        self.fail(f"the launcher {cause}")
        self._released.set()
        time.sleep(_ORPHAN_GRACE)
        self.leave()


def main() -> None:
    name, context = sys.argv[1], SupervisedContext(Connection(int(sys.argv[2])), int(sys.argv[3]))
    dump_stack_on_crash()
    on_compile(lambda: context.tell("compiling"))
    on_compile(gc.enable)
    gc.disable()  # until it is ready: imports make many objects and little garbage

    from rotorloop.launch.processes.nodes import run_node
    from rotorloop.scenario.errors import InputError

    summary = failure = None
    try:
        summary = run_node(name, context.setup(), context)
    except (NodeError, InputError) as error:
        failure = f"the {name} stopped: {error}"
    context.tell_status()
    context.tell("done", (summary, failure, context.stop_reason if context.failed else None))
    context.leave()


if __name__ == "__main__":
    main()
