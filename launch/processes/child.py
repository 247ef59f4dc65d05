"""The main program of a supervised node's process.

Usage: `python -m rotorloop.launch.processes.child NAME PIPE_FD SETUP_FD`

PIPE_FD is the descriptor of the pipe to the supervisor, which closes however the supervisor dies.
SETUP_FD is the descriptor of a file that holds the pickled `NodeSetup`.

The pipe carries `(kind, value)` pairs. The supervisor sends:

    start      the node may start; the value is `may_spin`
    stop       shut down cleanly, for this reason
    fail       shut down cleanly, and mark the flight as failed for this reason

The node sends:

    compiling  it has to compile, so its start will be slow
    ready      it waits for `start`
    status     its latest figures, and the fraction of a core that it uses
    orphaned   the launcher died or froze, so the node is shutting down
    refused    its controller does not fit the scenario, for this reason
    done       its summary, its own failure and a peer's failure; each may be None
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

FREEZE_TIMEOUT = 2.0  # s in the stopped state (SIGSTOP), after which a process counts as frozen
_STATUS_PERIOD = 0.2  # s
_POLL = 0.5  # s
_ORPHAN_GRACE = 2.0  # s that a node has to shut down once the supervisor is gone


class SupervisedContext(NodeContext):
    """The context of a supervised node. It talks to the supervisor over a pipe."""

    supervised = True

    def __init__(self, pipe: Connection, setup_fd: int) -> None:
        super().__init__()
        self._pipe = pipe
        self._lock = threading.Lock()  # both threads send on the pipe
        self._setup_fd = setup_fd
        self._may_start = threading.Event()
        self._orphaned = False
        self._started = 0.0, 0.0  # wall time and CPU time
        self._launcher = psutil.Process(os.getppid())
        self._checked_at = self._launcher_running_at = time.monotonic()
        threading.Thread(target=self._listen, daemon=True).start()

    def read_setup(self) -> Any:
        return pickle.loads(os.pread(self._setup_fd, os.fstat(self._setup_fd).st_size, 0))

    def ready(self) -> None:
        gc.freeze()
        gc.enable()
        self.send("ready")
        self._may_start.wait()
        self._started = time.monotonic(), time.process_time()

    def send_status(self) -> None:
        wall, cpu = self._started
        cpu_fraction = (time.process_time() - cpu) / (time.monotonic() - wall)
        self.send("status", (self.status, cpu_fraction))

    def send(self, kind: str, value: Any = None) -> None:
        """Send a message to the supervisor, if it is still there."""
        with self._lock, contextlib.suppress(OSError):
            self._pipe.send((kind, value))

    def exit_process(self) -> None:
        """End this process at once. Without a supervisor, remove the flight's sockets first."""
        if self._orphaned:
            from rotorloop.bus.address import remove_sockets

            remove_sockets(self.read_setup().bus)
        sys.stdout.flush()
        os._exit(0)  # everything is closed; tearing down numba or Qt would only take time

    def housekeeping(self) -> None:
        """Once per period, send the status and check that the launcher is not stopped."""
        if (now := time.monotonic()) - self._checked_at < _STATUS_PERIOD:
            return
        self._checked_at = now
        self.send_status()
        with contextlib.suppress(psutil.Error):  # if it has died, `_listen` finds the pipe closed
            if self._launcher.status() != psutil.STATUS_STOPPED:
                self._launcher_running_at = now

    def _listen(self) -> None:
        """Receive the supervisor's messages, and end the process if the supervisor is lost.

        This thread delays the node's loop when it runs, so it calls `housekeeping` only if the
        loop has not done so for a while.
        """
        cause = "died"
        poller = select.poll()  # select() fails on a descriptor above 1023
        poller.register(self._pipe, select.POLLIN)
        with contextlib.suppress(EOFError, OSError):
            while self._checked_at - self._launcher_running_at < FREEZE_TIMEOUT:
                if poller.poll(1000 * _POLL):
                    kind, value = self._pipe.recv()
                    if kind == "start":
                        self.may_spin = value
                    elif kind == "fail":
                        self.fail(value)
                    else:
                        self.stop_reason = self.stop_reason or value
                    self._may_start.set()
                if time.monotonic() - self._checked_at >= 2 * _STATUS_PERIOD:
                    self.housekeeping()
            cause = "froze"
        self._orphaned = True
        self.send("orphaned", f"the launcher {cause}")
        self.fail(f"the launcher {cause}")
        self._may_start.set()
        time.sleep(_ORPHAN_GRACE)
        self.exit_process()


def main() -> None:
    name, pipe_fd, setup_fd = sys.argv[1:]
    context = SupervisedContext(Connection(int(pipe_fd)), int(setup_fd))
    dump_stack_on_crash()
    sys.stdout = sys.stderr  # the same file, but it escapes what the locale cannot encode
    on_compile(lambda: context.send("compiling"))
    on_compile(gc.enable)
    gc.disable()  # until the node is ready: imports make many objects and little garbage

    from rotorloop.controller.targets.parameters import StartRefused
    from rotorloop.launch.processes.nodes import run_node
    from rotorloop.scenario.errors import InputError

    summary = failure = None
    try:
        summary = run_node(name, context.read_setup(), context)
    except (NodeError, InputError) as error:
        failure = f"the {name} stopped: {error}"
        if isinstance(error, StartRefused):
            context.send("refused", str(error))
    context.send_status()
    peer_failure = context.stop_reason if context.failed else None
    context.send("done", (summary, failure, peer_failure))
    context.exit_process()


if __name__ == "__main__":
    main()
