"""A forked process that runs a user's code, so that its crash or hang can be reported."""

import atexit
import contextlib
import ctypes
import faulthandler
import gc
import mmap
import os
import pickle
import select
import signal
import socket
import sys
import time
import traceback
import warnings
import weakref
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

import psutil

from rotorloop.bus.child_process import describe_exit, die_with_parent
from rotorloop.controller.targets.base import ControllerError, describe_time
from rotorloop.controller.targets.choice import START_TIMEOUTS, describe_slow_finish
from rotorloop.controller.targets.finalize import finalize_process, flush_streams
from rotorloop.kernels.structs import Struct
from rotorloop.scenario.errors import InputError, InputWarning

_HEADER_SIZE = 4  # bytes; the length of the pickle that follows
_READ_SIZE = 2**16  # bytes
_SLEEP_STEP = 1e-4  # s; `poll` itself waits only in whole milliseconds
_EXIT_WAIT = 0.1  # s
_TRACE_WAIT = 0.2  # s for a child that hangs to print its stack trace
_WATCH_PERIOD = 0.01  # s between two looks at a child's progress
_PR_SET_PDEATHSIG = 1

S = TypeVar("S", bound=Struct)

Service = tuple[Any, Callable[[Any], Any]]  # a first answer, and what answers each request
SetUp = Callable[[contextlib.ExitStack], Service]  # it runs in the child

_shared_memory: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()


def new_shared(kind: type[S]) -> S:
    """Return a zeroed struct that this process shares with the children that it forks later."""
    memory = mmap.mmap(-1, ctypes.sizeof(kind))  # type: ignore[arg-type]
    _shared_memory.add(memory)
    return kind.from_buffer(memory)  # type: ignore[attr-defined,no-any-return]


class Progress(Struct):
    """How far a child is with a request of many steps."""

    t: float  # s; the simulated time of its latest step
    in_step: bool  # false while it does other work, which has no time-out


class ForkedProcess:
    """A child process that answers one request at a time."""

    def __init__(self, label: str, set_up: SetUp, timeout: float) -> None:
        """`timeout` is in seconds for each request; 0 waits for ever."""
        self._label = label
        self._timeout = timeout or None
        self._long_timeout = START_TIMEOUTS * timeout or None  # s; to start, and to finish
        self._busy = True  # while the child owes an answer
        self._asked_at = 0.0
        self._socket, child_socket = socket.socketpair()
        sys.stdout.flush()
        flush_streams()
        self._pid = os.fork()
        if not self._pid:
            self._socket.close()
            _serve(child_socket, set_up)
        child_socket.close()
        self._poller = select.poll()
        self._poller.register(self._socket, select.POLLIN)
        try:
            self._socket.settimeout(self._long_timeout)
            self.first_answer = self.receive(None)
            self._socket.settimeout(self._timeout)
        except BaseException:
            self.close()
            raise

    def send(self, request: Any) -> None:
        self._busy = True
        self._asked_at = time.monotonic()
        with contextlib.suppress(OSError):  # if the child has died, `receive` reports it
            _send(self._socket, request)

    def has_answer(self, t: float, wait: float) -> bool:
        """Whether `receive` would return at once, waiting up to `wait` seconds for that.

        Raises `ControllerError` once the request, which is for the time `t`, has timed out.
        """
        deadline = time.monotonic() + wait
        while not self._poller.poll(0):
            now = time.monotonic()
            if self._timeout and now - self._asked_at > self._timeout:
                self._report_hang(t)
            if now >= deadline:
                return False
            time.sleep(_SLEEP_STEP)
        return True

    def follow(self, look: Callable[[], Progress]) -> Any:
        """Like `receive`, for a request of many steps. The time-out holds for each of them."""
        t, waited = None, 0.0
        while not self._poller.poll(1000 * _WATCH_PERIOD):
            if os.waitid(os.P_PID, self._pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
                self._socket.shutdown(socket.SHUT_RD)  # a fork in C may keep the other end open
            progress = look()
            # Looks are counted, and not the clock's time, which goes on while a job is suspended.
            waited = waited + _WATCH_PERIOD if progress.in_step and progress.t == t else 0.0
            t = progress.t
            if self._timeout and waited >= self._timeout:
                self._report_hang(t)
        return self.receive(look().t)

    def receive(self, t: float | None) -> Any:
        """Wait for the answer for the simulated time `t`, which is None for the start-up.

        Raises `ControllerError` if the child fails, dies or hangs, or the child's `InputError`.
        """
        try:
            answer = _receive(self._socket)
        except TimeoutError:
            self._report_hang(t)
        except (EOFError, ConnectionError):
            _, status = os.waitpid(self._pid, 0)
            self._pid = 0
            ending = describe_exit(os.waitstatus_to_exitcode(status))
            raise ControllerError(f"{self._label} {ending} {describe_time(t)}") from None
        self._busy = False
        if isinstance(answer, Exception):
            raise answer
        return answer

    def close(self, wait: float = 0.0) -> None:
        """Let the child finish, unless it is still busy after `wait` seconds, and then kill it."""
        try:
            if self._pid and (not self._busy or self._poller.poll(1000 * wait)):
                self._wait_for_exit()
        finally:
            self._socket.close()
            self._kill()

    def _kill(self) -> None:
        if self._pid:
            os.kill(self._pid, signal.SIGKILL)
            os.waitpid(self._pid, 0)
            self._pid = 0

    def _report_hang(self, t: float | None) -> NoReturn:
        """End the child, so that a step that was only slow changes no shared memory afterwards."""
        os.kill(self._pid, signal.SIGUSR1)
        self._poller.poll(1000 * _TRACE_WAIT)
        self._kill()
        raise ControllerError(
            f"{self._label} did not answer for {self._socket.gettimeout():g} s {describe_time(t)}; "
            "it hangs, or needs a longer --timeout"
        ) from None

    def _wait_for_exit(self) -> None:
        """Tell the child that the flight is over, and warn if it does not then end normally."""
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)
        # The socket closes as the child ends. psutil alone would notice only after a sleep.
        self._poller.poll(1000 * _EXIT_WAIT)
        try:
            status = psutil.Process(self._pid).wait(self._long_timeout)
        except psutil.TimeoutExpired as error:
            warnings.warn(
                describe_slow_finish(self._label, error.seconds), InputWarning, stacklevel=2
            )
            return
        self._pid = 0
        if status:
            warning = f"{self._label} {describe_exit(status)} after the flight"
            warnings.warn(warning, InputWarning, stacklevel=2)


def _send(peer: socket.socket, message: Any) -> None:
    data = pickle.dumps(message)
    peer.sendall(len(data).to_bytes(_HEADER_SIZE) + data)


def _receive(peer: socket.socket) -> Any:
    """Return the peer's message; it sends no other until it gets one. Raises `EOFError`."""
    data = b""
    while len(data) < _HEADER_SIZE + int.from_bytes(data[:_HEADER_SIZE]):
        if not (more := peer.recv(_READ_SIZE)):
            raise EOFError
        data += more
    return pickle.loads(data[_HEADER_SIZE:])


def _dump_stack_and_die_on_signals() -> None:
    """Make this process print its Python stack and end at once, on a crash and on SIGUSR1."""
    faulthandler.enable(2, all_threads=False)
    faulthandler.unregister(signal.SIGUSR1)
    signal.signal(signal.SIGUSR1, signal.SIG_DFL)
    faulthandler.register(signal.SIGUSR1, 2, all_threads=False, chain=True)


def _serve(parent: socket.socket, set_up: SetUp) -> NoReturn:
    """Run the child process: answer each request until the socket closes, and then finish."""
    try:
        # The parent's open files and exit handlers are not for this process to finalize.
        gc.freeze()
        atexit._clear()
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends the flight cleanly
        os.dup2(2, 1)  # standard output is for the summary alone
        sys.stdout = sys.stderr
        _dump_stack_and_die_on_signals()
        die_with_parent()
        if sys.platform == "linux":  # code that hangs with the GIL stops the watching thread too
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL.value, 0, 0, 0)
            for memory in _shared_memory:  # else a fork in the user's code would fly the flight too
                memory.madvise(mmap.MADV_DONTFORK)
            _shared_memory.clear()
        # The parent learns of a crash when the socket closes, so no other process may hold it.
        os.register_at_fork(after_in_child=parent.close)
        with contextlib.ExitStack() as stack:
            stack.callback(finalize_process)
            try:
                answer, handle = set_up(stack)
                while True:
                    _send(parent, answer)
                    answer = handle(_receive(parent))
            except EOFError:
                pass
            except KeyboardInterrupt:  # the signal is ignored, so the user's code has raised it
                trace = traceback.format_exc(-1).rstrip()
                _send(parent, ControllerError(f"the controller raised KeyboardInterrupt\n{trace}"))
            except Exception as error:
                text = str(error).encode(errors="backslashreplace").decode()
                _send(parent, error if isinstance(error, InputError) else ControllerError(text))
    finally:
        os._exit(0)
