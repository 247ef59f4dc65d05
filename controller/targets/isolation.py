"""Runs a user's controller in a forked process, so that its crash or hang can be reported."""

import atexit
import contextlib
import gc
import os
import signal
import socket
import sys
import time
import warnings
from typing import NoReturn

import psutil

from rotorloop.bus.child_process import describe_exit, die_with_parent, dump_stack_on_crash
from rotorloop.bus.messages import Command, Control, Sensors
from rotorloop.controller.targets.base import ControllerError, Target, precompile_for_user_code
from rotorloop.controller.targets.choice import (
    START_TIMEOUTS,
    ControllerSpec,
    describe_slow_finish,
    start,
)
from rotorloop.controller.targets.finalize import finalize_process, flush_c_streams
from rotorloop.kernels.structs import Struct
from rotorloop.scenario.errors import InputWarning
from rotorloop.scenario.model import Scenario

_FAILED = b"!"  # the child sends this and an error message in place of an `_Answer`


class _Request(Struct):
    """What the child process receives for each tick."""

    skip: bool
    sensors: Sensors


class _Answer(Struct):
    """What the child process sends after start-up and after each step."""

    has_control: bool  # comes first, so that the first byte is never _FAILED
    gives_demand: bool
    command: Command
    control: Control


def start_isolated(spec: ControllerSpec, scenario: Scenario, timeout: float) -> Target:
    """Start the controller, in a child process if it is a user's code."""
    return _ForkedTarget(spec, scenario, timeout) if spec.is_user_code else start(spec, scenario)


class _ForkedTarget(Target):
    """A proxy for a target that runs in a child process."""

    def __init__(self, spec: ControllerSpec, scenario: Scenario, timeout: float) -> None:
        """`timeout` is in seconds for each step; 0 waits for ever."""
        super().__init__()
        precompile_for_user_code()
        self._label = spec.label
        self._long_timeout = START_TIMEOUTS * timeout or None  # s; to start, and to finish
        self._busy = True  # while the child owes an answer
        self._request = _Request()
        self._answer = _Answer()
        self._socket, child_socket = socket.socketpair()
        sys.stdout.flush()
        flush_c_streams()
        self._pid = os.fork()
        if not self._pid:
            self._socket.close()
            _serve(child_socket, spec, scenario)
        child_socket.close()
        try:
            self._socket.settimeout(self._long_timeout)
            self._receive_answer("on start-up")
            self._socket.settimeout(timeout or None)
        except BaseException:
            self.close()
            raise
        self.gives_demand = self._answer.gives_demand

    def step(self, sensors: Sensors, command: Command) -> None:
        self._run_tick(sensors, skip=False)
        memoryview(command).cast("B")[:] = bytes(self._answer.command)

    def skip(self, sensors: Sensors) -> None:
        self._run_tick(sensors, skip=True)

    def fill_telemetry(self, sensors: Sensors, control: Control) -> bool:
        memoryview(control).cast("B")[:] = bytes(self._answer.control)
        return self._answer.has_control

    def close(self) -> None:
        """Let the child finish, unless it hangs in a step, and then make sure that it is gone."""
        try:
            if self._pid and not self._busy:
                self._wait_for_exit()
        finally:
            self._socket.close()
            if self._pid:
                os.kill(self._pid, signal.SIGKILL)
                os.waitpid(self._pid, 0)
                self._pid = 0

    def _wait_for_exit(self) -> None:
        """Tell the child that the flight is over, and warn if it does not then end normally."""
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)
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

    def _run_tick(self, sensors: Sensors, skip: bool) -> None:
        self._request.skip = skip
        self._request.sensors = sensors
        self._busy = True
        with contextlib.suppress(OSError):  # if the child has died, `_receive_answer` reports it
            self._socket.sendall(self._request)
        self._receive_answer(f"at {sensors.t:g} s")

    def _receive_answer(self, when: str) -> None:
        """Wait for the child's next answer. Raises `ControllerError` if it fails, dies or hangs."""
        memory = memoryview(self._answer).cast("B")
        try:
            size = self._socket.recv_into(memory)
        except TimeoutError:
            os.kill(self._pid, signal.SIGUSR1)
            time.sleep(0.2)  # for the child to print its stack trace
            raise ControllerError(
                f"{self._label} did not answer for {self._socket.gettimeout():g} s {when}; "
                "it hangs, or needs a longer --timeout"
            ) from None
        except ConnectionError:
            size = 0
        self._busy = False
        if not size:
            _, status = os.waitpid(self._pid, 0)
            self._pid = 0
            raise ControllerError(
                f"{self._label} {describe_exit(os.waitstatus_to_exitcode(status))} {when}"
            )
        if memory[:1] == _FAILED:
            with self._socket.makefile("rb") as rest:
                raise ControllerError(
                    (bytes(memory[1:size]) + rest.read()).decode(errors="replace")
                )


def _serve(parent: socket.socket, spec: ControllerSpec, scenario: Scenario) -> NoReturn:
    """Run the child process: answer each `_Request` until the socket closes, and then finish."""
    try:
        # The parent's open files and exit handlers are not for this process to finalize.
        gc.freeze()
        atexit._clear()
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends the flight cleanly
        os.dup2(2, 1)  # standard output is for the summary alone
        sys.stdout = sys.stderr
        dump_stack_on_crash()
        die_with_parent()
        with contextlib.ExitStack() as stack:
            stack.callback(finalize_process)
            try:
                _answer_requests(parent, stack.enter_context(start(spec, scenario)))
            except Exception as error:
                parent.sendall(_FAILED + str(error).encode(errors="backslashreplace"))
                parent.shutdown(socket.SHUT_WR)
    finally:
        os._exit(0)


def _answer_requests(parent: socket.socket, target: Target) -> None:
    request, answer = _Request(), _Answer(gives_demand=target.gives_demand)
    sensors = request.sensors
    parent.sendall(answer)
    while parent.recv_into(request, 0, socket.MSG_WAITALL):
        if request.skip:
            target.skip(sensors)
        else:
            target.step(sensors, answer.command)
        answer.has_control = target.fill_telemetry(sensors, answer.control)
        parent.sendall(answer)
