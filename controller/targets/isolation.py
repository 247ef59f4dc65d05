"""Runs a user's controller in a forked process, so that its crash or hang can be reported."""

import contextlib
import os
import signal
import socket
import sys
import time
from typing import NoReturn

from rotorloop.bus.child_process import describe_exit, die_with_parent, dump_stack_on_crash
from rotorloop.bus.messages import Command, Control, Sensors
from rotorloop.controller.targets.base import ControllerError, Target, precompile_for_user_code
from rotorloop.controller.targets.choice import START_TIMEOUTS, ControllerSpec, start
from rotorloop.kernels.structs import Struct
from rotorloop.scenario.model import Scenario

_FAILED = b"!"  # the child sends this and an error message in place of an `_Answer`


class _Answer(Struct):
    """What the child process sends after start-up and after each step."""

    has_control: bool  # comes first, so that the first byte is never _FAILED
    command: Command
    control: Control


def start_isolated(spec: ControllerSpec, scenario: Scenario, timeout: float) -> Target:
    """Start the controller, in a child process if it is a user's code."""
    return _ForkedTarget(spec, scenario, timeout) if spec.is_user_code else start(spec, scenario)


class _ForkedTarget(Target):
    """A proxy for a target that runs in a child process."""

    def __init__(self, spec: ControllerSpec, scenario: Scenario, timeout: float) -> None:
        """`timeout` is in seconds for each step; 0 waits for ever."""
        precompile_for_user_code()
        self._label = spec.label
        self._answer = _Answer()
        self._socket, child_socket = socket.socketpair()
        sys.stdout.flush()
        self._pid = os.fork()
        if not self._pid:
            self._socket.close()
            _serve(child_socket, spec, scenario)
        child_socket.close()
        try:
            self._socket.settimeout(START_TIMEOUTS * timeout or None)
            self._receive_answer("on start-up")
            self._socket.settimeout(timeout or None)
        except BaseException:
            self.close()
            raise

    def step(self, sensors: Sensors, command: Command) -> None:
        with contextlib.suppress(OSError):  # if the child has died, `_receive_answer` reports it
            self._socket.sendall(sensors)
        self._receive_answer(f"at {sensors.t:g} s")
        memoryview(command).cast("B")[:] = bytes(self._answer.command)

    def fill_telemetry(self, sensors: Sensors, control: Control) -> bool:
        memoryview(control).cast("B")[:] = bytes(self._answer.control)
        return self._answer.has_control

    def close(self) -> None:
        self._socket.close()
        if self._pid:
            os.kill(self._pid, signal.SIGKILL)
            os.waitpid(self._pid, 0)
            self._pid = 0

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
    """Run the child process: answer each `Sensors` from the parent until the socket closes."""
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends the flight cleanly
        os.dup2(2, 1)  # standard output is for the summary alone
        sys.stdout = sys.stderr
        dump_stack_on_crash()
        die_with_parent()
        sensors, answer = Sensors(), _Answer()
        target = start(spec, scenario)
        parent.sendall(answer)
        while parent.recv_into(sensors, 0, socket.MSG_WAITALL):
            target.step(sensors, answer.command)
            answer.has_control = target.fill_telemetry(sensors, answer.control)
            parent.sendall(answer)
    except Exception as error:
        parent.sendall(_FAILED + str(error).encode(errors="backslashreplace"))
    finally:
        os._exit(0)
