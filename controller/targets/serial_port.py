"""Runs the STM32F405 image on a board, over a serial port."""

import os
import select
import sys
import time
from typing import Any, cast

import serial

from rotorloop.bus.messages import AttitudeSetpoint, Command, Sensors, Setpoint, Tuning
from rotorloop.controller.build import build_parameters
from rotorloop.controller.core.parameters import Parameters
from rotorloop.controller.firmware import frames
from rotorloop.controller.firmware.float32_copy import Float32Copy, word_count
from rotorloop.controller.firmware.frames import FrameKind
from rotorloop.controller.firmware.headers import LAYOUT
from rotorloop.controller.targets.base import ControllerError, Target
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.sensors import DEVICES

_BITS_PER_BYTE = 10  # 8N1
_BOARD_TIME = 0.4e-3  # s; to check a frame and run the core's worst tick
_RESEND_DELAY = 0.1  # s, beyond the frames' own time on the line
_TICK_TIMEOUT = 2.5  # s
_START_TIMEOUT = 10.0  # s
_MAX_PENDING = 4096  # bytes that are kept while no frame ends
_TICK_FIELD = slice(4, 8)  # the second word, in both `Sensors` and `Command`


def highest_rate(scenario: Scenario, baud: int) -> float:
    """Return the highest control rate, in Hz, that `baud` can carry.

    The board polls, so the largest sensor frame and its answer must fit in one period.
    """
    readings = sum(
        word_count(Sensors.fields[name].kind) for name in DEVICES[scenario.sensors.suite]
    )
    setpoint = word_count(Setpoint) - word_count(Tuning)
    if scenario.mission.kind != "attitude-180":
        setpoint -= word_count(AttitudeSetpoint)
    nonzero_words = 2 + readings + setpoint  # with `t` and `tick`
    request_size = frames.max_frame_size(word_count(Sensors), nonzero_words)
    answer_size = frames.max_frame_size(word_count(Command), word_count(Command))
    return 1 / ((request_size + answer_size) * _BITS_PER_BYTE / baud + _BOARD_TIME)


def check_real_time(scenario: Scenario, baud: int) -> None:
    """Raise `InputError` if `baud` cannot carry the control rate in real time."""
    max_rate = highest_rate(scenario, baud)
    if scenario.controller.rate > max_rate:
        rates = [rate for rate in range(1, int(max_rate) + 1) if scenario.plant.rate % rate == 0]
        hint = f"set controller.rate = {rates[-1]}, " if rates else ""
        raise InputError(
            f"{baud:,} baud carries at most {int(max_rate)} Hz with the {scenario.sensors.suite} "
            f"sensors, not controller.rate = {scenario.controller.rate}; "
            f"{hint}raise the baud rate, or use --clock lockstep"
        )


class _PolledSerial(serial.Serial):
    """A port that waits with `poll`. pyserial's `select` fails with over 1,024 open files."""

    def read(self, size: int = 1) -> bytes:
        if not self._wait(select.POLLIN, self.timeout):
            return b""
        if not (data := os.read(self.fileno(), size)):
            raise OSError("the device was disconnected")
        return data

    def write(self, data: Any) -> int:
        written = 0
        while written < len(data):
            if not self._wait(select.POLLOUT, self.write_timeout):
                raise OSError("it takes no more data")
            written += os.write(self.fileno(), data[written:])
        return written

    def _wait(self, event: int, timeout: float | None) -> bool:
        poll = select.poll()
        poll.register(self.fileno(), event)
        return bool(poll.poll(timeout and 1000 * timeout))


def _open_port(port: str, baud: int) -> serial.Serial:
    """Open a device, or one of pyserial's URLs. Only Linux can poll a terminal device."""
    opener: Any = (
        _PolledSerial if sys.platform == "linux" and "://" not in port else serial.serial_for_url
    )
    try:
        return cast(serial.Serial, opener(port, baud, timeout=0.02, write_timeout=_START_TIMEOUT))
    except Exception as error:  # each driver and kind of URL raises other types
        raise ControllerError(
            f"cannot open the serial port {port} at {baud:,} baud: {error}"
        ) from None


class SerialBoard(Target):
    """The C core on a board, which gets one frame and answers with one at each tick."""

    def __init__(self, port: str, baud: int, scenario: Scenario) -> None:
        super().__init__()
        self._name, self._baud = port, baud
        self._pending = b""  # received, but not yet decoded
        self._sensors, self._command = Float32Copy(Sensors), Float32Copy(Command)
        self._port = _open_port(port, baud)
        self.resources.callback(self._port.close)
        try:
            layout = self._request(FrameKind.HELLO, b"", 4, _START_TIMEOUT)
            if int.from_bytes(layout, "little") != LAYOUT:
                raise ControllerError(
                    f"the board on {port} has an image from another release; "
                    "flash the one from `rotorloop firmware build`"
                )
            parameters = Float32Copy(Parameters).copy_from(build_parameters(scenario))
            self._request(FrameKind.PARAMETERS, parameters.memory, 0, _START_TIMEOUT)
        except BaseException:
            self.close()
            raise

    def step(self, sensors: Sensors, command: Command) -> None:
        request = self._sensors.copy_from(sensors).memory
        answer = self._command.memory
        answer[:] = self._request(FrameKind.TICK, request, len(answer), _TICK_TIMEOUT)
        self._command.copy_to(command)
        command.t = sensors.t  # in full precision

    def _request(
        self, kind: FrameKind, message: bytes | bytearray, answer_size: int, timeout: float
    ) -> bytes:
        """Send `message` until its answer of `answer_size` bytes comes, and return that.

        Resending is safe, because the board answers a repeated tick without stepping.
        """
        frame = frames.encode(kind, message)
        started = time.monotonic()
        wait = _RESEND_DELAY + 2 * len(frame) * _BITS_PER_BYTE / self._baud
        try:
            while time.monotonic() - started < timeout:
                self._port.write(frame)
                deadline = time.monotonic() + wait
                while body := self._next_frame(deadline):
                    if body[0] == FrameKind.NO_FLIGHT and kind == FrameKind.TICK:
                        raise ControllerError(f"the board on {self._name} was reset in flight")
                    answer = frames.read(body, answer_size) if body[0] == kind else None
                    if answer is None:
                        continue
                    if kind != FrameKind.TICK or answer[_TICK_FIELD] == message[_TICK_FIELD]:
                        return answer
        except (OSError, ValueError) as error:
            raise ControllerError(f"the serial port {self._name} failed: {error}") from None
        raise ControllerError(
            f"the board on {self._name} did not answer for {timeout:g} s; "
            f"check the wiring, and that its image was built for {self._baud:,} baud"
        )

    def _next_frame(self, deadline: float) -> bytes | None:
        """Return the body of the next undamaged frame, or None once `deadline` has passed."""
        while True:
            stuffed, delimiter, rest = self._pending.partition(b"\0")
            if delimiter:
                self._pending = rest
                if body := frames.decode(stuffed):
                    return body
            elif time.monotonic() > deadline:
                return None
            else:
                received = self._port.read(self._port.in_waiting or 1)
                self._pending = self._pending[-_MAX_PENDING:] + received
