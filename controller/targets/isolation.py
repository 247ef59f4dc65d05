"""Runs a user's controller in a forked process, so that a crash or a hang is only its own."""

import contextlib
import os
import signal
import socket
import sys
import time
from typing import NoReturn

from rotorloop.bus.child_process import cause_of_death, die_with_parent, dump_stack_on_crash
from rotorloop.bus.messages import Command, Control, Sensors
from rotorloop.controller.targets.base import ControllerError, Target, compile_around_users
from rotorloop.controller.targets.choice import START_TIMEOUTS, ControllerSpec, start
from rotorloop.kernels.structs import Struct
from rotorloop.scenario.model import Scenario

_FAILED = b"!"


class _Answer(Struct):
    described: bool  # its first byte is therefore never _FAILED
    command: Command
    control: Control


def start_isolated(choice: ControllerSpec, scenario: Scenario, timeout: float) -> Target:
    return _Guarded(choice, scenario, timeout) if choice.is_users else start(choice, scenario)


class _Guarded(Target):
    def __init__(self, choice: ControllerSpec, scenario: Scenario, timeout: float) -> None:
        """`timeout` is in seconds for each step; 0 waits for ever."""
        compile_around_users()
        self._label, self._answer = choice.label, _Answer()
        self._line, theirs = socket.socketpair()
        sys.stdout.flush()
        self._pid = os.fork()
        if not self._pid:
            self._line.close()
            _serve(theirs, choice, scenario)
        theirs.close()
        try:
            self._line.settimeout(START_TIMEOUTS * timeout or None)
            self._hear("on start-up")
            self._line.settimeout(timeout or None)
        except BaseException:
            self.close()
            raise

    def step(self, sensors: Sensors, command: Command) -> None:
        with contextlib.suppress(OSError):  # if it has died, `_hear` says how
            self._line.sendall(sensors)
        self._hear(f"at {sensors.t:g} s")
        memoryview(command).cast("B")[:] = bytes(self._answer.command)

    def describe(self, sensors: Sensors, control: Control) -> bool:
        memoryview(control).cast("B")[:] = bytes(self._answer.control)
        return self._answer.described

    def close(self) -> None:
        self._line.close()
        if self._pid:
            os.kill(self._pid, signal.SIGKILL)
            self._pid, _ = 0, os.waitpid(self._pid, 0)

    def _hear(self, when: str) -> None:
        memory = memoryview(self._answer).cast("B")
        try:
            size = self._line.recv_into(memory)
        except TimeoutError:
            os.kill(self._pid, signal.SIGUSR1)
            time.sleep(0.2)  # for it to print where it is
            raise ControllerError(
                f"{self._label} did not answer for {self._line.gettimeout():g} s {when}; "
                "it hangs, or needs a longer --timeout"
            ) from None
        except ConnectionError:
            size = 0
        if not size:
            self._pid, (_, status) = 0, os.waitpid(self._pid, 0)
            raise ControllerError(
                f"{self._label} {cause_of_death(os.waitstatus_to_exitcode(status))} {when}"
            )
        if memory[:1] == _FAILED:
            with self._line.makefile("rb") as rest:
                raise ControllerError(
                    (bytes(memory[1:size]) + rest.read()).decode(errors="replace")
                )


def _serve(line: socket.socket, choice: ControllerSpec, scenario: Scenario) -> NoReturn:
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends the flight in good order
        os.dup2(2, 1)  # standard output is for the summary alone
        sys.stdout = sys.stderr
        dump_stack_on_crash()
        die_with_parent()
        sensors, answer = Sensors(), _Answer()
        target = start(choice, scenario)
        line.sendall(answer)
        while line.recv_into(sensors, 0, socket.MSG_WAITALL):
            target.step(sensors, answer.command)
            answer.described = target.describe(sensors, answer.control)
            line.sendall(answer)
    except Exception as error:
        line.sendall(_FAILED + str(error).encode(errors="backslashreplace"))
    finally:
        os._exit(0)
